"""Lagrangian cuts, against value iteration on a grid of stocks."""

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.policies.sddp import lagrangian
from spgym.policies.sddp.options import Options
from spgym.simulation.mending import Projection

SHORTAGE, MOST = 10, 300


def convex_envelope(costs):
    hull = []
    for i, cost in enumerate(costs):
        while len(hull) > 1 and (costs[hull[-1]] - costs[hull[-2]]) * (i - hull[-1]) >= (
            cost - costs[hull[-1]]
        ) * (hull[-1] - hull[-2]):
            hull.pop()
        hull.append(i)
    return np.interp(np.arange(len(costs)), hull, costs[hull])


def least_cost(means, setup, later=np.copy):
    """From no stock, with lost sales. `later` is applied to the cost of each period that follows."""
    stock, costs = np.arange(MOST + 1), np.zeros(MOST + 1)
    left = stock[:, None] - stock
    for mean in reversed(means):
        stocked = np.maximum(left, -SHORTAGE * left) + later(costs)[np.maximum(left, 0)]
        stocked = stocked @ stats.poisson(mean).pmf(stock)
        costs = np.minimum(stocked, setup + np.minimum.accumulate(stocked[::-1])[::-1])
    return costs[0]


def lost_sales(money=1.0, **settings):
    costs = {"holding_cost": money, "shortage_cost": SHORTAGE * money}
    return spgym.make_problem("replenishment", max_order=MOST, **costs, **settings)


@pytest.mark.parametrize("money", [1e-5, 1.0, 1e6])
def test_the_bound_reaches_that_of_convex_envelopes(money):
    means = [20, 40, 60, 40]
    problem = lost_sales(money, demand={"mean": means}, setup_cost=100 * money, long_run=False, horizon=4)
    policy = spgym.make_policy("sddp", trust_region=False).fit(problem)
    limit = least_cost(means, 100, convex_envelope)
    assert 0.995 * limit <= policy.bound / money <= limit * (1 + 1e-6) <= least_cost(means, 100)
    assert policy.bound_confidence is None


def test_two_passes_nearly_reach_it_over_many_periods():
    problem = lost_sales(demand={"mean": 10}, setup_cost=64, long_run=False, horizon=12)
    policy = spgym.make_policy("sddp", trust_region=False, iterations=3, tolerance=0).fit(problem)
    assert policy.notes[0] == "3 iterations, ended by the iteration limit, with Lagrangian cuts"
    limit = least_cost([10] * 12, 64, convex_envelope)
    assert 0.97 * limit <= policy.bound <= limit * (1 + 1e-6)


class Workshop(spgym.Problem):
    """Makes each item, in lots of at least 6, to meet a demand that it has seen."""

    sense = "cost"
    horizon: int = 3
    items: int = 1
    demand: spgym.Process = spgym.Discrete(values=[0, 5])

    def period(self, m):
        make = m.action("make", self.items, high=14, after_noise=True)
        left = m.next("stock", m.state("stock", self.items) + make - m.noise("demand"))
        m.require("met", left >= 0)
        m.require("lot", make >= 6 * m.setup(make))
        m.pay("cost", left + 20 * m.setup(make))


class Depot(spgym.Problem):
    """Orders arrive in the next period, and unmet demand is lost."""

    sense = "cost"
    horizon: int = 8
    setup: float
    pack: float = 0
    lot: float = 1
    money: float = 1
    demand: spgym.Process

    def period(self, m):
        order = m.action("order", high=17 * self.lot, multiple=self.pack * self.lot or None)
        there, demand = m.state("stock") + m.pipeline("coming", order, 1).arriving, m.noise("demand")
        sold = m.serve(demand, there)
        m.pay("stock", self.money / self.lot * (1.4 * m.next("stock", there - sold) + 4 * (demand - sold)))
        m.pay("set-up", self.money * self.setup * m.setup(order))


@pytest.mark.parametrize(("setup", "pack"), [(28, 0), (0.01, 16.5)])
def test_the_bound_is_exact_where_no_order_pays(setup, pack):
    """The policy then stays in a corner of the box. In the second case, only the pack's size deters it."""
    problem = Depot(setup=setup, pack=pack, demand=spgym.Discrete(values=[0, 2, 4]))
    assert spgym.make_policy("sddp", work=2).fit(problem).bound == pytest.approx(8 * 2 * 4, rel=1e-3)


def test_packs_are_whole_in_any_units():
    def bound(lot, money):
        problem = Depot(
            horizon=4, setup=4, pack=6, lot=lot, money=money, demand=spgym.Discrete(values=[0, 5 * lot])
        )
        return spgym.make_policy("sddp", work=2).fit(problem).bound / money

    assert bound(1e-5, 1e6) == pytest.approx(bound(1.0, 1.0), rel=1e-3)


def test_given_paths_may_leave_the_range_of_the_process():
    problem, paths = Workshop(demand=spgym.Discrete(values=[0, 1])), np.full((2, 3, 1), 7.0)
    policy = spgym.make_policy("sddp", iterations=8).fit(problem, paths=paths)
    assert policy.predicted <= 2 * 20 + 7 + 1e-6  # two lots, of which one lasts for two periods


def test_trial_points_need_no_integer_repair(monkeypatch):
    whole, project = [], Projection.__call__

    def counted(self, room, action):
        whole.append(self.limits.setups_count)
        return project(self, room, action)

    monkeypatch.setattr(Projection, "__call__", counted)
    monkeypatch.setattr("spgym.policies.sddp.claims.Claims.can_bound", lambda *_: False)  # nothing is played
    spgym.make_policy("sddp", iterations=1).fit(Workshop())
    assert whole and not any(whole)


def test_a_pass_without_work_to_spare_prices_few_states(monkeypatch):
    periods, priced = [], lagrangian.Envelope._priced

    def counted(self, *arguments):
        periods.append(self.t)
        return priced(self, *arguments)

    monkeypatch.setattr(lagrangian.Envelope, "_priced", counted)
    monkeypatch.setattr(Options, "allowed_work", 0.0)
    spgym.make_policy("sddp", iterations=2).fit(Workshop(items=3))
    assert np.bincount(periods).max() == lagrangian.PRICED


@pytest.mark.full
def test_so_it_does_in_the_long_run():
    problem = lost_sales(demand={"mean": 10}, setup_cost=64)
    policy = spgym.make_policy("sddp", work=8).fit(problem)
    limit = (least_cost([10] * 80, 64, convex_envelope) - least_cost([10] * 40, 64, convex_envelope)) / 40
    assert 0.98 * limit <= policy.bound / problem.model.counted <= limit
