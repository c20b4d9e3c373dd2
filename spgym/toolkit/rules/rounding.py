"""Integers in sampled programs that are too large for branch and bound."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Mask
from ...errors import SolveError
from ..deterministic import PathPlanner
from .features import Span

NOTE = "set-ups are those of the plan for mean demand, and other integers are rounded"


def planned_setups(span: Span, state: Array, mean: Array) -> Array:
    """The set-ups of the best plan for the `mean` noise, period after period."""
    size = span.model.action_fields.size
    if not any(len(stage.setup_of) for stage in span.stages):
        return np.zeros(0)
    planner = PathPlanner(span.model, span.start, mean, state)
    plan = planner.solve(state[None], mean[None])[0][0]
    return np.round(np.concatenate([plan[level[0, size:]] for level in planner.form.decisions]))


def solve_rounded(
    solve: Callable[[Array, Array], tuple[Array, float]],
    low: Array,
    high: Array,
    integer: Mask,
) -> tuple[Array, float]:
    """`solve(low, high)`, and again with the `integer` columns fixed at their rounded values."""
    low, high = low.copy(), high.copy()
    x, value = solve(low, high)
    if np.abs(x - np.round(x))[integer].max(initial=0.0) <= 1e-6:
        return x, value
    least, most = np.ceil(low[integer]), np.floor(high[integer])
    for whole in (np.round(x), np.floor(x + 1e-6), np.ceil(x - 1e-6)):
        low[integer] = high[integer] = np.clip(whole[integer], least, most)
        try:
            return solve(low, high)
        except SolveError as error:
            if error.status != "infeasible":
                raise
    return x, value  # every rounding breaks a limit: the simulator repairs and counts it
