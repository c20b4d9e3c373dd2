"""Statistical bounds miss a known optimum no more often than they state."""

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.toolkit import dual_bound

SEEDS, SD, SHORTAGE = 60, np.array([2.0, 4.0, 6.0, 8.0]), 9


def newsvendors(horizon):
    """Four items with backlog, too many for a grid, and their least cost: each period is a newsvendor's."""
    problem = spgym.make_problem(
        "replenishment",
        items=list("abcd"),
        demand={"kind": "normal", "mean": 10 * SD, "sd": SD},
        backlog=True,
        whole_units=False,
        long_run=False,
        shortage_cost=SHORTAGE,
        horizon=horizon,
    )
    return problem, horizon * (1 + SHORTAGE) * SD.sum() * stats.norm.pdf(stats.norm.ppf(0.9))


def by_sddp(problem, seed):
    return spgym.make_policy("sddp", iterations=3, trust_region=False).fit(problem, seed=seed).bound


def by_dual_bound(problem, seed):
    policy = spgym.make_policy("chance-constrained").fit(problem)
    return dual_bound(policy, spgym.Training(problem.model, seed), work=0.5).value


@pytest.mark.full
@pytest.mark.parametrize(("bound", "horizon"), [(by_sddp, 1), (by_sddp, 3), (by_dual_bound, 3)])
def test_misses_are_rare(bound, horizon):
    problem, optimum = newsvendors(horizon)
    bounds = np.array([bound(problem, seed) for seed in range(SEEDS)])
    misses = int((bounds > optimum).sum())
    print(f"{misses} of {SEEDS} missed; the median is {np.median(bounds) / optimum:.2%} of the optimum")
    assert stats.binomtest(misses, SEEDS, 0.05, "greater").pvalue > 0.01
    assert np.median(bounds) > 0.9 * optimum  # a loose bound would pass for nothing
