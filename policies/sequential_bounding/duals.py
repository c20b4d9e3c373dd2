"""Bounds on the slopes of the recourse cost within one cell (Gose 2013, §3.4.1 and §3.5.2 to §3.5.4).

Each method narrows ranges that are already known to hold, so that none is looser than the global ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spgym.arrays import Array, Indices, Mask
from spgym.errors import SolveError
from spgym.solvers.highs import Highs

from .standard import ROUNDING, Range, box_range, intersect, lp_range, polyhedron, vertex_bounds

RELAXED_SHOCKS = 6  # in a block with more, the relaxation is too weak to be worth its solves
POSITIVE = 1e-7  # the solvers' tolerance on feasibility; programs here are scaled to numbers near one


@dataclass(frozen=True, eq=False)
class RecourseProgram:
    """Q(w) = min cost·y subject to matrix·y = base + by_noise·w and y >= 0, at a fixed decision.

    It is in the units of a scaled stage.
    """

    matrix: Array
    cost: Array
    base: Array
    by_noise: Array

    @cached_property
    def box(self) -> Range:
        return vertex_bounds(self.matrix, self.cost)

    @cached_property
    def slopes(self) -> Range:
        return box_range(self.box, self.by_noise)

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """Results that other cells can use."""
        return {}

    def duals(self, tight: Mask | None = None) -> Highs:
        return polyhedron(self.matrix.T, self.cost, self.box, tight)


@dataclass(frozen=True)
class PrimalDual:
    """The recourse and its multipliers at the point that stands for a cell."""

    y: Array
    duals: Array

    @property
    def positive(self) -> Mask:
        return self.y > POSITIVE * max(1.0, self.y.max(initial=0.0))


# (the recourse, the cell's box, the optimum within it, known ranges of the slopes) -> narrower ranges
DualBounds = Callable[[RecourseProgram, Range, PrimalDual, Range], Range]


def global_range(recourse: RecourseProgram, cell: Range, optimum: PrimalDual, outer: Range) -> Range:
    """§3.5.1: the range over all feasible duals, which `marginal` has already found."""
    return outer


def relaxation(recourse: RecourseProgram, cell: Range, optimum: PrimalDual | None, outer: Range) -> Range:
    """Over all y, π and w that satisfy strong duality, with McCormick's bounds on slope × noise."""
    (m, n), count = recourse.matrix.shape, recourse.by_noise.shape[1]
    y, pi, w, v = slice(n), slice(n, n + m), n + m + np.arange(count), n + m + count + np.arange(count)
    rows = np.zeros((m + n + 1 + 2 * count, n + m + 2 * count))
    rhs = np.r_[recourse.base, recourse.cost, np.full(1 + 2 * count, np.inf)]
    rows[:m, y], rows[:m, w], rows[m : m + n, pi] = recourse.matrix, -recourse.by_noise, recourse.matrix.T
    rows[m + n, y], rows[m + n, pi], rows[m + n, v], rhs[m + n] = recourse.cost, -recourse.base, -1.0, 0.0
    for top, slope, corner in ((m + n + 1, outer[1], cell[0]), (m + n + 1 + count, outer[0], cell[1])):
        for j in np.flatnonzero(np.isfinite(slope) & np.isfinite(corner)):
            row = rows[top + j]
            row[v[j]], row[w[j]], row[pi] = 1.0, -slope[j], -corner[j] * recourse.by_noise[:, j]
            rhs[top + j] = -slope[j] * corner[j]
    endless = np.full(count, np.inf)
    low = np.r_[np.zeros(n), recourse.box[0], cell[0], -endless]
    high = np.r_[np.full(n, np.inf), recourse.box[1], cell[1], endless]
    directions = np.zeros((len(low), count))
    directions[pi] = recourse.by_noise
    try:
        return lp_range(polyhedron(rows, rhs, (low, high), np.arange(len(rhs)) < m), directions, outer)
    except SolveError:  # the region can be a single point, which rounding may lose
        return outer


def slackness(recourse: RecourseProgram, cell: Range, optimum: PrimalDual, outer: Range) -> Range:
    """Algorithm 3: a variable that is positive throughout the cell makes its dual constraint tight."""
    (m, n), count = recourse.matrix.shape, recourse.by_noise.shape[1]
    rows = np.hstack([recourse.matrix, -recourse.by_noise])
    low, high = np.r_[np.zeros(n), cell[0]], np.r_[np.full(n, np.inf), cell[1]]
    primal = polyhedron(rows, recourse.base, (low, high), np.ones(m, dtype=bool))
    tight = np.zeros(n, dtype=bool)
    while True:
        key = "tight", tight.tobytes()
        if key not in recourse.cache:
            directions = np.hstack([np.eye(m), recourse.by_noise])
            recourse.cache[key] = lp_range(
                recourse.duals(tight), directions, box_range(recourse.box, directions)
            )
        least, most = recourse.cache[key]
        reach = box_range((least[:m], most[:m]), recourse.matrix)[1]
        idle = (reach < recourse.cost - POSITIVE * (1 + np.abs(recourse.cost))) & ~optimum.positive
        primal.set_bounds(0.0, 0.0, np.flatnonzero(idle))
        doubtful, found = optimum.positive & ~tight, False
        for j in range(n):
            if doubtful[j]:
                primal.set_cost(np.eye(1, n + count, j)[0])
                doubtful &= PrimalDual(primal.solve().x[:n], optimum.duals).positive
                tight[j] = doubtful[j]
                found |= bool(doubtful[j])
        if not found:
            return intersect(outer, (least[m:], most[m:]))


def disjunctive(recourse: RecourseProgram, cell: Range, optimum: PrimalDual, outer: Range) -> Range:
    """An optimal π is no worse than the cell's own along some edge of a simplicial cone around the cell.

    Each term of the disjunction is a linear program, so no large constant is needed.
    """
    widths = cell[1] - cell[0]
    corner, finite = recourse.base + recourse.by_noise @ cell[0], np.isfinite(widths)
    steps = recourse.by_noise * np.where(finite, widths, 1.0) * max(int(np.count_nonzero(widths[finite])), 1)
    edges = [corner, *(steps + corner[:, None] * finite).T[widths > 0]]
    own = optimum.duals @ recourse.by_noise
    found, duals = intersect(outer, (own, own)), recourse.duals()
    for edge in edges:
        if (found[0] == outer[0]).all() and (found[1] == outer[1]).all():
            break
        level = optimum.duals @ edge
        duals.add_rows(-edge[None], [ROUNDING * (1 + abs(level)) - level])
        try:
            found = lp_range(duals, recourse.by_noise, outer, found)
        except SolveError as error:
            if error.status != "infeasible":
                raise
        duals.delete_rows([len(recourse.cost)])
    return found


def restricted(recourse: RecourseProgram, cell: Range, optimum: PrimalDual, outer: Range) -> Range:
    """Corollary 2: forbid the idle variables that link otherwise separate blocks, and bound each block.

    The restricted recourse costs the same at the cell's point, and no less elsewhere.
    """
    blocks = _blocks(recourse, optimum.positive) if _slack_is_feasible(recourse, cell) else []
    if len(blocks) > 1:
        low, high = np.zeros((2, len(outer[0])))
        for shocks, block in blocks:
            least, most = _relaxed(block, (cell[0][shocks], cell[1][shocks]), block.slopes)
            low[shocks] += least
            high[shocks] += most
        near = ROUNDING * (1 + np.abs(np.nan_to_num(outer, posinf=0.0, neginf=0.0)).max(initial=0.0))
        if (low >= outer[0] - near).all() and (high <= outer[1] + near).all():
            return intersect(outer, (low, high))
    return _relaxed(recourse, cell, outer)


def _relaxed(recourse: RecourseProgram, cell: Range, outer: Range) -> Range:
    if not 0 < np.count_nonzero(cell[0] < cell[1]) <= RELAXED_SHOCKS:
        return outer
    key = "relaxed", np.concatenate(cell).tobytes()
    if key not in recourse.cache:
        recourse.cache[key] = relaxation(recourse, cell, None, outer)
    return recourse.cache[key]


def _slack_is_feasible(recourse: RecourseProgram, cell: Range) -> bool:
    """Whether columns that touch one row each satisfy all rows throughout the cell. No block loses those."""
    if "singles" not in recourse.cache:
        singles = recourse.matrix[:, np.count_nonzero(recourse.matrix, axis=0) == 1]
        recourse.cache["singles"] = (singles < 0).any(axis=1), (singles > 0).any(axis=1)
    falls, rises = recourse.cache["singles"]
    least, most = (recourse.base + end for end in box_range(cell, recourse.by_noise.T))
    return bool((falls | (least >= -POSITIVE)).all() and (rises | (most <= POSITIVE)).all())


def _blocks(recourse: RecourseProgram, positive: Mask) -> list[tuple[Indices, RecourseProgram]]:
    """The groups of rows that positive variables join, each with its shocks and the columns inside it."""
    key = "blocks", positive.tobytes()
    if key not in recourse.cache:
        touches = recourse.matrix != 0
        links = touches[:, positive].astype(float)
        count, labels = connected_components(sparse.csr_array(links @ links.T), directed=False)
        recourse.cache[key] = [_block(recourse, touches, labels == label) for label in range(count)]
    return recourse.cache[key]


def _block(recourse: RecourseProgram, touches: Mask, rows: Mask) -> tuple[Indices, RecourseProgram]:
    key = "block", rows.tobytes()
    if key not in recourse.cache:
        inside = touches[rows].any(axis=0) & ~touches[~rows].any(axis=0)
        shocks = np.flatnonzero(recourse.by_noise[rows].any(axis=0))
        parts = recourse.cost[inside], recourse.base[rows], recourse.by_noise[rows][:, shocks]
        recourse.cache[key] = shocks, RecourseProgram(recourse.matrix[rows][:, inside], *parts)
    return recourse.cache[key]
