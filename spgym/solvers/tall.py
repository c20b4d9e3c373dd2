"""Solve a tall program by an interior-point method, and explain one that has no optimum."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import SolveError
from ..limits import check_limit
from ..threads import one_blas_thread
from . import highs
from .interior import minimise
from .presolve import reduce
from .program import Solution
from .residuals import ACCURATE
from .tall_program import TallLP as TallLP

logger = logging.getLogger(__name__)

FEASIBILITY = 1e-7  # relative to the size of a constraint's terms; HiGHS's own tolerance
_AT_ZERO = 0.01  # of its unit, the size of something at zero: with FEASIBILITY, what the method reaches
LARGE = 200_000  # nonzeros from which HiGHS takes seconds


def solve_tall(lp: TallLP) -> Solution:
    """An optimum, whose objective includes the penalties.

    The interior-point method's answer is used only if it passes its checks; otherwise HiGHS solves the
    expanded program. The `rows` of a SolveError are constraints, and its `columns` are those of x.

    Args:
        lp: The program.

    Returns:
        The solution, without duals.

    Raises:
        LimitError: The program is too large.
        SolveError: It has no optimum.
    """
    bounds = int(np.isfinite(lp.low).sum() + np.isfinite(lp.high).sum())
    check_limit("array_cells", len(lp.cost) ** 2, "the normal equations of a decision-rule program")
    check_limit("array_cells", (len(lp.equal) + bounds) * len(lp.features), "a decision-rule program's rows")
    optimum = _interior(lp)
    if optimum is None and lp.nonzeros() > LARGE:
        if not (lp.low > lp.high).any() and _prove_feasible(lp):
            _rule_out_rays(lp)
        logger.warning("the interior-point method fell short on a large program; HiGHS may take minutes")
    x = _by_highs(lp) if optimum is None else optimum.x
    objective = np.asarray(lp.objective(x))
    return Solution(x, objective, objective)


@dataclass(frozen=True)
class _Optimum:
    x: Array
    unit: Array  # the typical size of each column
    multipliers: Array  # the sum of each constraint's scaled multipliers


def _interior(lp: TallLP) -> _Optimum | None:
    """The interior-point method's optimum, if it reaches one that holds in the original program."""
    with one_blas_thread():  # most products are also too small to share out
        reduction = reduce(lp)
        program, multipliers = reduction.program, np.zeros(len(lp.equal))
        x, bound = reduction.origin, program.constant
        if len(program.rhs):
            point = minimise(program)
            if point is None:
                return None
            x = x + reduction.basis @ point.x
            bound -= float(program.rhs @ point.dual[: len(program.rhs)])
            totals = np.add.reduceat(point.dual[: len(program.rhs)], program.matrix.first_row[:-1])
            stated = reduction.owner < len(multipliers)
            multipliers[reduction.owner[stated]] = totals[stated]
        elif program.cost.any():
            return None
        x = np.clip(x, lp.low, lp.high)
        holds = _holds(lp, x, bound * reduction.cost_unit, reduction.unit)
        return _Optimum(x, reduction.unit, multipliers) if holds else None


def _holds(lp: TallLP, x: Array, bound: float, unit: Array) -> bool:
    """Whether `x` is feasible in the program as stated, and costs no more than the proven `bound`."""
    extent = np.abs(x / unit).max(initial=0.0)
    forced = (lp.low > 0).any() or (lp.high < 0).any() or (_violations(lp, 0 * x, unit) > 0).any()
    if forced or extent > FEASIBILITY:  # else x is zero; here it shows if the units were far too large
        unit = unit * min(extent, 1.0)
    if (lp.low > lp.high).any() or not np.all(_violations(lp, x, unit) <= FEASIBILITY):
        return False
    objective, prices = (
        lp.objective(x),
        np.r_[np.abs(lp.cost) * unit, (lp.penalty * _sizes(lp, unit))[lp.soft]],
    )
    money = abs(objective) + np.abs(lp.cost) @ np.abs(x) + prices[prices > 0].min(initial=np.inf)
    return bool(objective - bound <= ACCURATE * money)


def _sizes(lp: TallLP, x: Array) -> Array:
    """The mean size of each constraint's terms at `x`, or 1 if it has none."""
    terms = (abs(lp.coefficients) @ np.abs(x)).reshape(lp.offsets.shape) + np.abs(lp.offsets)
    sizes = terms @ np.abs(lp.features).mean(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _violations(lp: TallLP, x: Array, unit: Array) -> Array:
    """Each hard constraint's worst violation relative to its size, which counts a column at 0 as small."""
    values = lp.values(x)
    worst = np.where(lp.equal[:, None], np.abs(values), values).max(axis=1)
    return np.where(lp.soft, 0, worst / _sizes(lp, np.abs(x) + _AT_ZERO * unit))


def _prove_feasible(lp: TallLP) -> bool:
    """Minimise the violations. Raises if they cannot vanish; False means that the question is still open."""
    count, width = lp.offsets.shape
    source = np.concatenate([np.flatnonzero(~lp.soft), np.flatnonzero(lp.equal)])
    sign = np.where(np.arange(len(source)) < np.count_nonzero(~lp.soft), 1.0, -1.0)
    pick = sparse.csr_array((sign, (np.arange(len(source)), source)), (len(source), count))
    elastic = replace(
        lp,
        coefficients=sparse.kron(pick, sparse.eye_array(width), format="csr") @ lp.coefficients,
        offsets=pick @ lp.offsets,
        equal=np.zeros(len(source), bool),
        penalty=1 / _sizes(lp, reduce(lp).unit)[source],
        cost=np.zeros_like(lp.cost),
    )
    optimum = _interior(elastic)
    if optimum is None:
        return False
    violations = _violations(lp, optimum.x, optimum.unit)
    broken = violations > 10 * FEASIBILITY
    if broken.any():
        # Multipliers that cancel, as on the two sides of an equality that holds, are no part of the conflict.
        multipliers = np.abs(pick.T @ optimum.multipliers)
        order = np.lexsort((-multipliers, ~broken))
        rows = order[(broken | (multipliers > 1e-6 * optimum.multipliers.max()))[order]].tolist()
        raise SolveError("the linear program is infeasible", "infeasible", rows=rows)
    return bool(np.all(violations <= FEASIBILITY))


def _rule_out_rays(lp: TallLP) -> None:
    """Raise if the cost of a feasible program falls for ever along some direction."""
    unit = reduce(lp).unit
    cone = replace(
        lp,
        offsets=np.zeros_like(lp.offsets),
        low=np.where(np.isfinite(lp.low), 0, -unit),
        high=np.where(np.isfinite(lp.high), 0, unit),
    )
    ray = _interior(cone)
    if ray is not None and cone.objective(ray.x) < -1e-6 * (np.abs(lp.cost) @ unit):
        gain = -lp.cost * ray.x
        columns = np.flatnonzero(gain > 1e-6 * gain.max()).tolist()
        raise SolveError("the linear program is unbounded", "unbounded", columns=columns)


def _by_highs(lp: TallLP) -> Array:
    try:
        return highs.solve(lp.expanded()).x[: len(lp.cost)]
    except SolveError as error:
        rows = list(dict.fromkeys(row // len(lp.features) for row in error.rows))
        columns = [column for column in error.columns if column < len(lp.cost)]
        raise SolveError(str(error), error.status, rows, columns) from None
