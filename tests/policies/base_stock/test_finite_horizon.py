"""base-stock over a finite horizon, against closed forms and dynamic programming."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.errors import UnsupportedError
from spgym.simulation.episodes import play

PROBLEMS = Path(__file__).parents[2] / "data" / "problems"


class Undeclared(spgym.Problem):
    """The problem of reorder.py, whose `m.stock` names no costs."""

    sense = "cost"
    horizon: int = 30
    setup: float = 5
    holding: float = 1
    backlog: float = 4
    demand: spgym.Process = spgym.Poisson(mean=6)

    def period(self, m):
        level, order, demand = m.state("level"), m.action("order"), m.noise("demand")
        end = m.next("level", level + order - demand)
        m.pay("setup", self.setup * m.setup(order))
        m.pay("stock", m.maximum(self.holding * end, -self.backlog * end))
        m.stock(level, refill=order, usage=demand)


def exact_cost(policy, means, setup, holding, backlog, most=np.inf):
    """Of the policy's pairs under Poisson demand with backlog, by a recursion on positions a tenth apart."""
    x, demand = np.arange(-1500, 1500) / 10, np.arange(2 * max(means) + 20)
    value = np.zeros(len(x))
    for t in reversed(range(len(means))):
        order = np.clip(policy.learnt["level"][t, 0] - x, 0, most) * (x < policy.learnt["reorder"][t, 0])
        end = (x + order)[:, None] - demand
        later = np.maximum(holding * end, -backlog * end) + np.interp(end, x, value)
        value = setup * (order > 1e-9) + later @ stats.poisson(means[t]).pmf(demand)
    return value[1500]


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


def test_shared_capacity_needs_no_repair():
    problem = spgym.make_problem("substitution", preset="5-wide-low-capacity")
    policy = spgym.make_policy("base-stock", iterations=10, scenarios=300).fit(problem)
    outcomes = play(problem.model, policy.act, problem.model.noise.episodes(0, 0, 20), traced=1)
    assert outcomes.actions.sum() <= problem.capacity * (1 + 1e-9)
    assert not outcomes.repairs.any()


def test_a_problem_without_stocks_is_refused():
    with pytest.raises(UnsupportedError, match="declared stocks"):
        spgym.make_policy("base-stock").fit(spgym.make_problem("fleet-mix"))


@pytest.mark.parametrize("preset", ["10p1000n500", pytest.param("10s1000n1000", marks=pytest.mark.full)])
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


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.full)])
def test_equal_periods_get_the_published_pair_until_near_the_end(whole):
    policy = spgym.make_policy("base-stock").fit(
        spgym.make_problem(f"{PROBLEMS}/reorder.py:Reorder", whole=whole)
    )
    assert policy.learnt["level"][:55, 0] == pytest.approx(10)
    assert np.floor(policy.learnt["reorder"][:55, 0]).tolist() == [4] * 55
    assert exact_cost(policy, [6] * 60, 5, 1, 4) == pytest.approx(482.44, abs=0.01)
    assert policy.predicted == pytest.approx(482.44, abs=1.3)  # four standard errors
    assert not policy.warnings


@pytest.mark.full
def test_pairs_are_found_without_declared_costs():
    policy = spgym.make_policy("base-stock").fit(Undeclared())
    best = spgym.make_policy("base-stock").fit(
        spgym.make_problem(f"{PROBLEMS}/reorder.py:Reorder", horizon=30)
    )
    found, optimum = (exact_cost(each, [6] * 30, 5, 1, 4) for each in (policy, best))
    assert optimum <= found < 1.003 * optimum
    assert policy.learnt["level"][:25, 0] == pytest.approx(10, abs=1.1)  # 9 costs only 0.1% more


@pytest.mark.parametrize(("most", "optimum", "loss"), [(np.inf, 332.177, 1e-5), (65, 395.372, 0.002)])
def test_lot_sizing_meets_its_exact_value(most, optimum, loss):
    """Under a largest order, the best policy is not quite of the form (s, S)."""
    problem = spgym.make_problem("replenishment", preset="lot-sizing", max_order=most)
    cost = exact_cost(spgym.make_policy("base-stock").fit(problem), [20, 40, 60, 40], 100, 1, 10, most)
    assert optimum - 1e-3 < cost < optimum * (1 + loss)


@pytest.mark.parametrize("setup", [0, 5])
def test_units_change_nothing(setup):
    def predicted(money, quantity):
        demand = {"kind": "normal", "mean": 6 * quantity, "sd": 2 * quantity}
        costs = {
            "holding_cost": money / quantity,
            "shortage_cost": 4 * money / quantity,
            "setup_cost": setup * money,
        }
        problem = spgym.make_problem(
            "replenishment", long_run=False, horizon=6, lead_time=1, whole_units=False, demand=demand, **costs
        )
        return spgym.make_policy("base-stock", scenarios=500, iterations=30).fit(problem).predicted / money

    assert [predicted(1e-6, 1e6), predicted(1e6, 1e-6)] == pytest.approx([predicted(1, 1)] * 2, rel=1e-3)


def test_the_prediction_is_not_flattered_by_a_small_sample():
    problem = spgym.make_problem("newsvendor")
    policy = spgym.make_policy("base-stock", scenarios=3).fit(problem)
    totals = play(problem.model, policy.act, problem.model.noise.episodes(0, 0, 8000)).totals
    assert policy.predicted == pytest.approx(totals.mean(), abs=5 * totals.std() / 8000**0.5)


def test_a_tuning_that_is_cut_short_warns_and_one_that_goes_on_arrives():
    """Shortage is so dear, and demand so skewed, that the best level is far above every start."""
    demand = stats.lognorm(1.0, scale=10)
    problem = spgym.make_problem(
        "replenishment", long_run=False, horizon=1, whole_units=False, shortage_cost=499, demand=demand
    )
    assert "raise `iterations`" in spgym.make_policy("base-stock", iterations=2).fit(problem).warnings[0]
    policy = spgym.make_policy("base-stock").fit(problem)
    assert not policy.warnings
    assert demand.sf(policy.learnt["level"][0, 0]) == pytest.approx(1 / 500, rel=0.6)


def test_with_no_capacity_nothing_is_started():
    problem = spgym.make_problem("conwip-yield", capacity=0, horizon=2)
    policy = spgym.make_policy("base-stock").fit(problem)
    assert not play(problem.model, policy.act, problem.model.noise.episodes(0, 0, 5), traced=5).actions.any()
    assert not policy.warnings


def test_a_saved_rule_with_too_few_periods_is_refused(tmp_path):
    policy = spgym.make_policy("base-stock", iterations=0).fit(spgym.make_problem("newsvendor"))
    policy.learnt["level"] = policy.learnt["level"][:1]
    policy.save(tmp_path / "short.spgym")
    with pytest.raises(spgym.InputError, match="'level' must be 3 × 1"):
        spgym.load_policy(tmp_path / "short.spgym")


class NeverShort(spgym.Problem):
    sense = "cost"
    horizon: int = 3
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        stock, order, demand = m.state("stock"), m.action("order"), m.noise("demand")
        rushed = m.recourse("rushed", high=1)
        left = m.next("stock", stock + order + rushed - demand)
        m.require("served", left >= 0)
        m.pay("costs", left + 2 * rushed)
        m.stock(stock, refill=order, usage=demand)


def test_levels_that_break_a_hard_constraint_are_passed_over_with_a_warning():
    policy = spgym.make_policy("base-stock").fit(NeverShort())
    assert (policy.learnt["level"] >= 9).all() and (policy.learnt["level"] < 11).all()
    assert "give that constraint a penalty" in policy.warnings[0]


def test_it_is_tuned_to_the_size_of_given_paths_and_not_of_the_process():
    problem = spgym.make_problem("replenishment", long_run=False, horizon=3, backlog=True, whole_units=False)
    paths = np.random.default_rng(0).uniform(0, 0.01, (200, 3, 1))
    policy = spgym.make_policy("base-stock").fit(problem, paths=paths)
    assert policy.predicted == pytest.approx(3 * 0.0045, rel=0.05)  # up to the 90% quantile in each period
