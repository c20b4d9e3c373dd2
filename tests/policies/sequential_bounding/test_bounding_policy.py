import numpy as np
import pytest

import spgym
from spgym.errors import InputError, UnsupportedError

MEAN_VALUE = {"10s5000u": 23_440, "10p1000n1000": -21_779}


def fitted(env, settings=None, **options):
    return spgym.make_policy("sequential-bounding", **options).fit(spgym.make_problem(env, **settings or {}))


def figures(problem, policies, episodes):
    return spgym.evaluate(problem, policies, episodes, jobs=1).to_dict()["policies"]


@pytest.mark.full
def test_five_products_are_certified_to_two_percent():
    policy = fitted("substitution", {"preset": "5-normal-low"}, tolerance=0.02)
    last, (run,) = policy.history().iloc[-1], figures(policy.problem, policy, 40_000)
    assert last.gap < 0.02
    assert last.lower == policy.bound < run["ci95"][0] < run["ci95"][1] < last.upper
    assert "within the tolerance" in policy.notes[0]
    assert policy.warnings == []


@pytest.mark.parametrize("preset", MEAN_VALUE)
def test_the_bound_on_conwip_is_between_the_policies_and_the_mean_value(preset):
    policy = fitted("conwip-yield", {"preset": preset}, iterations=12, later_iterations=3)
    upper = policy.history()["upper"]
    assert upper.iloc[0] == pytest.approx(MEAN_VALUE[preset], abs=1)
    assert policy.bound == upper.iloc[-1] < upper.iloc[0]
    for run in figures(policy.problem, [policy, "expected-value"], 200):
        assert run["ci95"][0] < policy.bound


def test_the_newsvendors_policy_is_nearly_optimal():
    problem = spgym.make_problem("newsvendor", preset="correlated")
    ours, forecast = figures(
        problem, ["sequential-bounding:iterations=64,later_iterations=12", "expected-value"], 4000
    )
    assert ours["mean"] == pytest.approx(16.3005, abs=0.1)
    assert ours["mean"] > forecast["mean"]


def test_a_window_plans_but_the_bound_is_for_the_whole_horizon():
    policy = fitted(
        "clearing-function", {"horizon": 30, "preset": "case13"}, iterations=3, later_iterations=4
    )
    (run,) = figures(policy.problem, policy, 50)
    assert policy.predicted is None
    assert 25 * 4000 < policy.bound < run["mean"]
    assert "plans 4 periods ahead, and values what a plan leaves" in policy.notes


def test_given_paths_are_bounded_exactly_but_make_no_claim():
    problem = spgym.make_problem("substitution", n_products=3)
    paths = problem.model.noise.sample(12, np.random.default_rng(0)).noise
    policy = spgym.make_policy("sequential-bounding", tolerance=0).fit(problem, paths=paths)
    optimum = spgym.make_policy("two-stage").fit(problem, paths=paths).predicted
    assert policy.history().iloc[-1][["lower", "upper"]].tolist() == pytest.approx([optimum] * 2, rel=1e-4)
    assert policy.bound is None


def test_ignoring_the_memory_makes_no_claim():
    assert (
        fitted(
            "newsvendor", {"preset": "correlated"}, iterations=2, later_iterations=2, independent=True
        ).bound
        is None
    )


@pytest.mark.parametrize("env", ["substitution", "newsvendor"])
def test_each_stop_keeps_the_bounds_so_far(env):
    assert list(fitted(env, iterations=4, growth=0, later_iterations=1).history()["iteration"]) == [
        1,
        2,
        3,
        4,
    ]
    timed = fitted(env, time_limit=1e-9, later_iterations=1)
    assert len(timed.history()) == 1
    assert "the time is up" in timed.notes[0]
    assert "stopped unconverged, because the time is up" in timed.warnings[0]


def test_constant_demand_is_solved_at_once():
    policy = fitted("newsvendor", {"demand": {"sd": 0}})
    assert policy.history().to_numpy().tolist() == [pytest.approx([1, 1, 18, 18, 0])]


def test_later_setups_keep_to_the_limits():
    policy = fitted("life-cycle", {"setup_cost": 3, "horizon": 5}, iterations=4, later_iterations=3)
    ours, hindsight = figures(policy.problem, [policy, "hindsight"], 5)
    assert ours["repairs"] == 0
    assert 0 < ours["mean"] <= hindsight["mean"] < policy.bound


def test_a_saved_policy_keeps_its_history_and_its_actions(tmp_path):
    policy = fitted("conwip-yield", {"horizon": 4}, iterations=5, later_iterations=3, selection="random")
    policy.save(tmp_path / "bounding.spgym")
    loaded = spgym.make_policy(tmp_path / "bounding.spgym")
    assert loaded.history().equals(policy.history())
    assert len({run["mean"] for run in figures(policy.problem, [policy, loaded], 10)}) == 1
    assert [line.get_label() for line in loaded.plot().axes[0].lines] == ["upper bound", "lower bound"]


def test_refusals_name_their_cause():
    with pytest.raises(UnsupportedError, match="needs a single period"):
        fitted("newsvendor", duals="disjunctive")
    with pytest.raises(UnsupportedError, match="triangular recourse"):
        fitted("substitution", duals="triangular")
    with pytest.raises(UnsupportedError, match="independent shocks"):
        fitted("substitution", {"demand": {"correlation": 0.5}})
    with pytest.raises(InputError, match="not fitted"):
        spgym.make_policy("sequential-bounding").history()
