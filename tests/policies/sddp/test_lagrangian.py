"""Lagrangian cuts, against value iteration on a grid of stocks."""

import numpy as np
import pytest
from scipy import stats

import spgym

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


@pytest.mark.full
def test_so_it_does_in_the_long_run():
    problem = lost_sales(demand={"mean": 10}, setup_cost=64)
    policy = spgym.make_policy("sddp", work=8).fit(problem)
    limit = (least_cost([10] * 80, 64, convex_envelope) - least_cost([10] * 40, 64, convex_envelope)) / 40
    assert 0.98 * limit <= policy.bound / problem.model.counted <= limit
