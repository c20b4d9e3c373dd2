"""How far a solver's answer is from feasible and from optimal, in the program as it was stated."""

import numpy as np

from ..arrays import Array
from .program import LinearProgram
from .scaling import Scale, row_numbers

ACCURATE = 1e-6  # the relative error at which an answer is taken at once: ten times HiGHS's own tolerances
TOLERABLE = 1e-5  # the same with integers, whose tolerance is ten times wider, and when no attempt is better
ROUNDING = 1e-12  # of the largest term in a sum: some thousands of roundings in double precision


def _extent(program: LinearProgram, scale: Scale, x: Array) -> float:
    """The size of `x`, or of what the program forces on it, in the units of `scale`."""
    forced = np.where(program.equal, np.abs(program.rhs), -program.rhs) / scale.row
    columns = np.maximum(np.abs(x), np.maximum(program.low, -program.high)) / scale.column
    return float(max(forced.max(initial=0.0), columns[~scale.whole].max(initial=0.0)))


@np.errstate(over="ignore", invalid="ignore")  # an answer that diverged gets an infinite error
def relative_error(
    program: LinearProgram, scale: Scale, x: Array, duals: Array | None, typical: bool = False
) -> float:
    """The larger of the relative infeasibility of `x` and, given `duals`, its relative duality gap.

    With y the duals and d = cost - matrixᵀ·y the reduced costs::

        infeasibility = max over rows of  excess[i] / (|matrix[i]|·|x| + size × row unit)
        gap = (|y|·slack + |d|·distance) / (|cost|·|x| + |y|·|matrix|·|x|)

    Bounds count as rows. `size` is that of x in the scale's units, up to 1. Unless `typical`, size × row unit
    is at most the largest |matrix[i]|·|x|.
    `distance` is from x to the bound that d points at, up to |x| + `size` units, so that the gap is finite.

    Args:
        program: Its matrix is in compressed rows.
        scale: Its units.
        x: The answer.
        duals: The objective's slope in each right-hand side, or None to check feasibility alone.
        typical: Measure against the scale's sizes even if x is far smaller. This forgives rounding in the
            data, such as a stock of -1e-15 and nothing else, but trusts the scale.

    Returns:
        The error, which is infinite if the answer holds NaN.
    """
    matrix, height, width = program.matrix, len(program.rhs), len(x)
    row, size = row_numbers(matrix), 1.0 if typical else min(1.0, _extent(program, scale, x) or 1.0)
    terms = matrix.data * x[matrix.indices]
    slack, magnitude = program.rhs - np.bincount(row, terms, height), np.bincount(row, np.abs(terms), height)
    reach = np.abs(x) + size * scale.column
    floor = size * scale.row
    if not typical:  # a unit far above every row's terms, as residue can cause, would forgive anything
        floor = np.minimum(floor, magnitude.max(initial=0.0) or np.inf)
    rows = np.where(program.equal, np.abs(slack), -slack) / (magnitude + floor)
    bounds = np.maximum(program.low - x, x - program.high) / reach
    error = np.maximum(rows.max(initial=0.0), bounds.max(initial=0.0))
    if duals is not None:
        duals = np.where(program.equal, duals, np.minimum(duals, 0.0)) * np.isfinite(slack)
        terms = matrix.data * duals[row]
        reduced = program.cost - np.bincount(matrix.indices, terms, width)
        distance = np.minimum(np.where(reduced > 0, x - program.low, program.high - x), reach)
        rounding = ROUNDING * (np.abs(program.cost) + np.bincount(matrix.indices, np.abs(terms), width))
        gap = np.maximum(np.abs(reduced) - rounding, 0.0) @ np.abs(distance)
        gap += np.abs(duals) @ np.abs(np.where(duals != 0, slack, 0.0))
        money = np.abs(program.cost) @ np.abs(x) + np.abs(duals) @ magnitude
        if not np.isfinite(money):
            return np.inf
        if typical:  # the least term, since the typical one may be a prohibitive penalty
            money += (np.abs(program.cost) * scale.column)[program.cost != 0].min(initial=np.inf)
        error = np.maximum(error, gap / max(money, np.finfo(float).tiny ** 0.5))
    return float(np.nan_to_num(error, nan=np.inf))
