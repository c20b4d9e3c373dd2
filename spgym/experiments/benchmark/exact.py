"""Exact dynamic programming against DynaPlex, a peer that is used only if you have installed it."""

import importlib
import importlib.util
from typing import Any

from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...registry import make_problem
from .measure import Comparison, in_turns, isolated, require_equal, timed

MEAN, HOLDING, SHORTAGE = 5.0, 1.0, 9.0  # Zipkin's (2008) lost sales, with Poisson demand
MEMORY = 4e9  # bytes that a million states may take


def lost_sales(quick: bool) -> list[Comparison]:
    """From the problem's parameters to its optimal policy and cost."""
    lead_time, target = (2, 1.0) if quick else (4, 3.0)
    work, baseline = f"dp on lost sales, lead time {lead_time}", "DynaPlex's ExactSolver"
    _solved(1)  # so that nothing below is timed on its imports
    policy, ours = timed(lambda: _solved(lead_time))
    if importlib.util.find_spec("dynaplex") is None:
        return [Comparison(work, baseline, ours, None, target, "DynaPlex is missing: pip install dynaplex")]
    require_equal(work, policy.predicted, _dynaplex(lead_time) * policy.model.counted, 1e-5)
    ours, theirs = in_turns([lambda: _solved(lead_time), lambda: _dynaplex(lead_time)], 2)
    note = "DynaPlex's model is given Morton's limits on orders and stock; dp finds its own"
    return [Comparison(work, baseline, ours, theirs, target, note)]


def memory(quick: bool) -> list[Comparison]:
    """The peak memory of a process that solves lost sales with over a million states."""
    (count, seconds), peak = isolated(_states_and_seconds, 3 if quick else 5)
    work, note = f"dp on {count:,} states", f"solved in {seconds:.3g} s"
    return [Comparison(work, "an allowance of 4 GB", peak, MEMORY, 1, note, "B")]


def _solved(lead_time: int, mean: float = MEAN) -> Policy:
    costs: dict[str, Any] = {"holding_cost": HOLDING, "shortage_cost": SHORTAGE}
    problem = make_problem("replenishment", lead_time=lead_time, demand={"mean": mean}, **costs)
    return make_policy("dp").fit(problem)


def _states_and_seconds(lead_time: int) -> tuple[int, float]:
    policy, seconds = timed(lambda: _solved(lead_time, MEAN + 1))  # the mean of 5 needs under a million
    return policy.learnt["searched"], seconds


def _dynaplex(lead_time: int) -> float:
    demand = importlib.import_module("dynaplex.modelling").DiscreteDist.poisson(MEAN)
    model = importlib.import_module("dynaplex.models.lost_sales").LostSalesMDP
    solver = importlib.import_module("dynaplex").ExactSolver(model(SHORTAGE, HOLDING, lead_time, demand))
    return float(solver.solve().cost)
