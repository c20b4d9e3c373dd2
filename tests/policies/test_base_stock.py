"""base-stock, against closed forms and dynamic programming."""

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.errors import UnsupportedError
from spgym.simulation.episodes import play
from spgym.toolkit.inventory.level_tuning import Usage, gradient, planned_rule


def test_a_single_period_orders_up_to_the_critical_fractile():
    policy = spgym.make_policy("base-stock").fit(spgym.make_problem("newsvendor", horizon=1))
    # A shortage costs 0.2 + 1.4 - 1, and a leftover 1 + 0.1.
    assert policy.learnt["level"][0, 0] == pytest.approx(stats.norm(15, 2).ppf(0.6 / 1.7), abs=0.08)


def test_levels_follow_the_forecast_of_a_process_with_memory():
    problem = spgym.make_problem("newsvendor", preset="correlated")
    result = spgym.evaluate(problem, "base-stock", episodes=20_000, jobs=1).summary().iloc[0]
    assert result["mean"] == pytest.approx(16.3005, abs=3 * result["stderr"])


def test_set_ups_come_near_the_optimum_of_dynamic_programming():
    demands, horizon, setup = np.array([2, 4, 6]), 6, 4.0
    costs = {"price": 2.0, "unit_cost": 1.0, "holding_cost": 0.3, "backlog_cost": 1.5, "salvage": 0.0}
    demand = {"kind": "discrete", "values": demands.tolist()}
    problem = spgym.make_problem("life-cycle", horizon=horizon, setup_cost=setup, demand=demand, **costs)
    stocks = np.arange(-40, 41)
    value = np.zeros(len(stocks))
    for t in reversed(range(horizon)):
        left = stocks[:, None] - demands
        shortage = 1.5 + 2.0 * (t == horizon - 1)
        after = 2.0 * demands - np.maximum(0.3 * left, -shortage * left) + np.interp(left, stocks, value)
        kept = after.mean(axis=1) - stocks
        value = stocks + np.maximum(kept, np.maximum.accumulate(kept[::-1])[::-1] - setup)

    policy = spgym.make_policy("base-stock").fit(problem)
    every_path = np.stack(np.meshgrid(*[demands] * horizon), axis=-1).reshape(-1, horizon, 1)
    mean = play(problem.model, policy.act, problem.model.noise.observed(every_path)).totals.mean()
    assert value[40] - 0.1 * setup < mean <= value[40] + 1e-9


def test_the_gradient_is_the_slope_of_the_simulated_mean():
    model = spgym.make_problem("conwip-yield", horizon=4).model
    rng = np.random.default_rng(0)
    paths = model.noise.sample(400, rng)
    rule, directions = planned_rule(model, paths), [Usage(model, t).directions for t in range(4)]
    rule.level += 30
    slopes, before = gradient(rule, paths, directions, rng), rule.totals(paths).mean()
    for t in range(4):
        rule.level[t] += 1e-4 * directions[t][0]
        assert slopes[t] == pytest.approx((rule.totals(paths).mean() - before) / 1e-4, rel=0.05, abs=2.0)
        rule.level[t] -= 1e-4 * directions[t][0]


def test_shared_capacity_needs_no_repair():
    problem = spgym.make_problem("substitution", preset="5-wide-low-capacity")
    policy = spgym.make_policy("base-stock", iterations=10, scenarios=300).fit(problem)
    outcomes = play(problem.model, policy.act, problem.model.noise.episodes(0, 0, 20), traced=1)
    assert outcomes.actions.sum() <= problem.capacity * (1 + 1e-9)
    assert not outcomes.repairs.any()


def test_a_problem_without_stocks_is_refused():
    with pytest.raises(UnsupportedError, match="declared stocks"):
        spgym.make_policy("base-stock").fit(spgym.make_problem("fleet-mix"))


@pytest.mark.parametrize("preset", ["10p1000n500", "10s1000n1000"])
def test_levels_are_tuned_where_the_state_sits_on_a_limit(preset):
    def fill(now):  # capacity is so short that no policy can gain much on starting all that fits
        return problem.capacity - now["wip"]

    problem = spgym.make_problem("conwip-yield", preset=preset)
    result = spgym.evaluate(problem, ["base-stock", "base-stock:iterations=0", fill], 1000)
    tuned, untuned, filled = result.summary()["mean"]
    assert tuned == pytest.approx(filled, rel=1e-4)
    assert untuned < filled * (1 - 5e-4)


def test_an_infinite_variance_is_refused():
    problem = spgym.make_problem("newsvendor", demand=stats.pareto(1.5))
    with pytest.raises(spgym.UnsupportedError, match="finite variance"):
        spgym.make_policy("base-stock").fit(problem)
