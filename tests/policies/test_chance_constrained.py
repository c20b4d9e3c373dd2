import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.errors import UnsupportedError

# The long-run optimal cost per period, from dynamic programming, and how near the plan must come.
OPTIMA = {
    **dict(zip((1, 2, 3, 4), (5140, 5326, 5611, 6229), strict=True)),
    **dict(zip((9, 10, 11, 12), (4886, 5018, 5221, 5671), strict=True)),
    **dict(zip((13, 14, 15, 16), (4572.5, 4631.8, 4714.7, 4871.5), strict=True)),
}


def run(env, policy, episodes, **settings):
    return spgym.evaluate(spgym.make_problem(env, **settings), policy, episodes, jobs=1).to_dict()[
        "policies"
    ][0]


@pytest.mark.parametrize(
    "case", [case if case == 16 else pytest.param(case, marks=pytest.mark.full) for case in OPTIMA]
)
def test_the_plan_is_near_the_optimum_of_the_clearing_function(case):
    found = run("clearing-function", "chance-constrained", 400, preset=f"case{case}")
    assert found["per_period"] == pytest.approx(OPTIMA[case], rel=0.01 if case > 12 else 0.03)


def test_one_period_orders_the_critical_fractile():
    found = run("newsvendor", "chance-constrained", 1, horizon=1, price=3)
    assert found["first_action"]["order"] == pytest.approx([stats.norm(15, 2).ppf(2.2 / 3.3)], abs=0.1)


@pytest.mark.parametrize(
    ("env", "settings"), [("newsvendor", {"preset": "correlated"}), ("clearing-function", {"horizon": 40})]
)
def test_the_service_level_asked_for_is_reached(env, settings):
    found = run(env, "chance-constrained:service=0.9", 2000, **settings)
    assert found["measures"]["service_level"] == pytest.approx(0.9, abs=0.015)


def test_given_paths_set_the_quantile():
    paths = np.arange(10.0, 21.0)[:, None, None]
    policy = spgym.make_policy("chance-constrained", service=0.8).fit(
        spgym.make_problem("newsvendor", horizon=1), paths=paths
    )
    assert policy(np.zeros(policy.model.observation_fields.size)) == pytest.approx([18])


def test_constant_demand_needs_no_safety_stock():
    assert run("newsvendor", "chance-constrained", 2, demand={"sd": 0})["mean"] == pytest.approx(3 * 15 * 0.4)


def test_a_problem_without_stocks_is_refused():
    with pytest.raises(UnsupportedError, match="declared stocks"):
        run("fleet-mix", "chance-constrained", 1)


@pytest.mark.parametrize("method", ["chance-constrained", "expected-value"])
def test_a_plan_on_the_forecast_warns_of_given_paths_with_another_mean(method):
    problem = spgym.make_problem("newsvendor", horizon=2)
    paths = problem.model.noise.episodes(0, 0, 50).noise
    assert spgym.make_policy(method).fit(problem, paths=paths).warnings == []
    assert "not on the given paths" in spgym.make_policy(method).fit(problem, paths=paths / 2).warnings[0]
