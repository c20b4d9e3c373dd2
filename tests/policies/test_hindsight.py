"""The perfect-information bound, against what can be worked out by hand."""

import numpy as np
import pytest

import spgym


def totals(problem, spec, paths):
    return spgym.evaluate(problem, spec, paths=paths, jobs=1).totals().iloc[:, 0].to_numpy()


def test_stock_from_the_warm_up_is_not_free():
    problem = spgym.make_problem("replenishment", unit_cost=6, warmup=15, horizon=10)
    paths = problem.model.noise.episodes(0, 0, 5).noise
    assert totals(problem, "hindsight", paths) == pytest.approx(6 * paths[:, 15:].sum(axis=(1, 2)))


def wagner_whitin(demand, setup, holding):
    """The least cost of meeting `demand`, by the period of the last order."""
    best = [0.0]
    for end in range(1, len(demand) + 1):
        lots = [demand[start:end] for start in range(end)]
        costs = [setup * lot.any() + holding * np.arange(len(lot)) @ lot for lot in lots]
        best.append(min(np.add(best, costs)))
    return best[-1]


def test_set_ups_give_the_lot_sizing_optimum_or_a_bound_below_it():
    problem = spgym.make_problem("replenishment", long_run=False, horizon=12, setup_cost=20, shortage_cost=99)
    paths = problem.model.noise.episodes(0, 0, 3).noise
    optima = np.array([wagner_whitin(path[:, 0], 20, 1) for path in paths])
    assert totals(problem, "hindsight", paths) == pytest.approx(optima, rel=1e-4)
    assert (totals(problem, "hindsight:nodes=1", paths) <= optima + 1e-6).all()
