"""The affine robust counterpart against RSOME, a GPL peer that is used only if you have installed it."""

import importlib
import importlib.util
from typing import Any

import numpy as np

from ...policy.catalogue import make_policy
from ...registry import make_problem
from .measure import Comparison, in_turns, require_equal, timed


def affine_counterpart(quick: bool) -> list[Comparison]:
    """Building and solving flexible-commitment's counterpart, to its guarantee."""
    sizes = [(12, 3.0, 25)] + ([] if quick else [(52, 1.0, 2)])
    return [_compare(horizon, target, repeats) for horizon, target, repeats in sizes]


def _compare(horizon: int, target: float, repeats: int) -> Comparison:
    work, baseline = f"aarc on w12, {horizon} periods", "RSOME on HiGHS"
    small, problem = (make_problem("flexible-commitment", horizon=each) for each in (2, horizon))
    make_policy("aarc").fit(small)  # so that nothing below is timed on its imports
    _, compiling = timed(lambda: problem.model)

    def guarantee() -> float | None:
        return make_policy("aarc").fit(problem).guarantee

    if importlib.util.find_spec("rsome") is None:
        ours = timed(guarantee, repeats)[1]
        return Comparison(work, baseline, ours, None, target, "RSOME is missing: pip install rsome")
    require_equal(work, guarantee(), _rsome(problem))
    ours, theirs = in_turns([guarantee, lambda: _rsome(problem)], repeats)
    note = f"ours leaves out {compiling:.2f} s to compile the statement, which all methods share"
    return Comparison(work, baseline, ours, theirs, target, note)


def _rsome(p: Any) -> float:
    """The same counterpart, with whole vectors at a time, which is its quick way."""
    model, periods = importlib.import_module("rsome.ro").Model(), p.horizon
    demand = model.rvar(periods)
    box = (demand >= p.demand.low, demand <= p.demand.high)
    commit, change = model.dvar(periods), model.dvar(periods)
    order, inventory, deviation = (model.ldr(periods) for _ in range(3))
    for t in range(periods):
        inventory[t].adapt(demand[: t + 1])
        if t:
            order[t].adapt(demand[:t])
            deviation[t].adapt(demand[:t])
    last = np.eye(periods)[-1]
    left = p.initial_stock + np.tri(periods) @ (order - demand)
    up = (np.eye(periods) - np.eye(periods, k=-1)) @ commit - p.last_commitment * last[::-1]
    model.minmax(p.unit_cost @ order + inventory.sum() + deviation.sum() + change.sum(), box)
    model.st(commit >= 0, order >= p.min_order, order <= p.max_order)
    model.st(inventory >= (p.holding_cost - p.salvage * last) * left, inventory >= -p.backlog_cost * left)
    model.st(deviation >= p.order_above_penalty * (order - commit))
    model.st(deviation >= p.order_below_penalty * (commit - order))
    model.st(change >= p.commitment_up_penalty * up, change >= -p.commitment_down_penalty * up)
    model.solve(display=False)
    return float(model.get())
