"""Programs in the standard form that the dual bounds are stated in, and bounds on their multipliers."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices, Mask, Sparse
from spgym.errors import SolveError
from spgym.limits import check_limit
from spgym.model import Model, Rows, Stage
from spgym.solvers.highs import Highs
from spgym.solvers.program import LinearProgram

from .cells import times

Range = tuple[Array, Array]  # the least and the most of each entry

ROUNDS = 30  # of propagation, which can creep for ever; its bounds are valid after any number
ROUNDING = 1e-10  # what arithmetic can leave of zero among numbers near one, as a scaled stage's are


@dataclass(frozen=True)
class ScaledStage:
    """A stage in which column j is counted in units of `size[j]`, and rewards in units of `money`.

    Its numbers are near one, so that tolerances on them do not depend on the user's units. The units are
    powers of two, so that converting rounds nothing.
    """

    stage: Stage
    size: Array
    money: float


def scaled_stage(model: Model, stage: Stage) -> ScaledStage:
    """One of the model's stages in its typical units, made once."""
    kept = model.shared(_scaled_stages)
    if stage not in kept:
        columns, height = stage.columns, len(stage.rows) + stage.columns.width
        check_limit("array_cells", float(height) ** 2, "bounds on a period's duals")
        size, money = _power_of_two(model.units.columns[stage]), float(_power_of_two(model.units.money))
        size[columns.product] = size[stage.product_noise] * size[stage.product_factor]
        scaled = dataclasses.replace(
            stage,
            low=stage.low / size[columns.decision],
            high=stage.high / size[columns.decision],
            recourse_low=stage.recourse_low / size[columns.recourse],
            recourse_high=stage.recourse_high / size[columns.recourse],
            limits=_scaled_rows(stage.limits, size),
            rows=_scaled_rows(stage.rows, size),
            reward=stage.reward * size / money,
            next_state=_scaled(stage.next_state, size[columns.state], size),
        )
        kept[stage] = ScaledStage(scaled, size, money)
    return kept[stage]


@dataclass(frozen=True)
class StandardForm:
    """Minimise direct·k + cost·y subject to matrix·y = rhs·k and y >= 0, for known values k."""

    matrix: Array
    cost: Array
    rhs: Array
    direct: Array

    @classmethod
    def of(
        cls, rows: Array, equal: Mask, objective: Array, known: int, limits: Range, carried: Array
    ) -> Self:
        """From `rows @ [k | x] <= 0` with x within `limits`, where k[0] is one.

        The rows `carried` define free quantities, such as the next state. They come last in the result, and
        their multipliers are what a unit of each quantity costs.
        """
        low, high = limits
        table = np.vstack([rows, carried, objective])
        anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        table[:, 0] += table[:, known:] @ anchor
        table[:, known:] *= np.where(np.isinf(low) & np.isfinite(high), -1.0, 1.0)
        capped = np.flatnonzero(np.isfinite(high - low) & (low < high))
        caps = np.zeros((len(capped), table.shape[1]))
        caps[np.arange(len(capped)), known + capped], caps[:, 0] = 1.0, (low - high)[capped]
        table, height = np.vstack([caps, table]), len(capped) + len(rows)
        slack = np.r_[np.arange(len(capped)), len(capped) + np.flatnonzero(~equal)]
        table = np.hstack([table, np.eye(len(table))[:, slack]])

        kept = np.r_[np.ones(known, dtype=bool), low < high, np.ones(len(slack), dtype=bool)]
        for column in known + np.flatnonzero(np.isinf(low) & np.isinf(high)):
            holders = np.flatnonzero(table[:height, column])
            if len(holders):  # solve the sparsest row for the free variable
                pivot = holders[np.count_nonzero(table[holders, known:], axis=1).argmin()]
                table = np.delete(
                    table - np.outer(table[:, column], table[pivot] / table[pivot, column]), pivot, 0
                )
                table[np.abs(table) < ROUNDING * np.abs(table).max(axis=0).clip(max=1.0)] = 0.0
                height, kept[column] = height - 1, False
            else:
                table, kept = np.hstack([table, -table[:, [column]]]), np.append(kept, True)
        table = table[:, kept]
        table[height:-1] *= -1.0
        return cls(table[:-1, known:], table[-1, known:], -table[:-1, :known], table[-1, :known])

    @classmethod
    def settling(cls, stage: Stage, carry: bool) -> Self:
        """A period's recourse, for the columns of z before it."""
        width, rows = stage.columns.width, stage.rows
        carried = stage.next_state.toarray() if carry else np.zeros((0, width))
        limits, known = (stage.recourse_low, stage.recourse_high), stage.columns.recourse.start
        return cls.of(rows.matrix.toarray(), rows.equal, -stage.reward, known, limits, carried)


def vertex_bounds(matrix: Array, cost: Array, given: Range | None = None) -> Range:
    """A box that holds every vertex of {π: π·matrix <= cost}, whose last entries lie within `given`.

    The set itself is seldom bounded. But at a vertex each multiplier is in some constraint that is tight,
    and that limits it as far as the others in that constraint are limited.
    """
    size, (i, k) = len(matrix), np.nonzero(matrix)
    entry, low, high = matrix[i, k], np.full(size, -np.inf), np.full(size, np.inf)
    own = size - (0 if given is None else len(given[0]))
    unused = ~matrix.any(axis=1)
    low[unused] = high[unused] = 0.0
    if given is not None:
        low[own:], high[own:] = given
    for _ in range(ROUNDS):
        ends = entry * low[i], entry * high[i]
        loosest = (cost[k] - _others(np.minimum(*ends), k, -np.inf)) / entry
        tightest = (cost[k] - _others(np.maximum(*ends), k, np.inf)) / entry
        least, most = np.where(unused, -np.inf, np.inf), np.where(unused, np.inf, -np.inf)
        np.minimum.at(least, i, np.minimum(loosest, tightest))
        np.maximum.at(most, i, np.maximum(loosest, tightest))
        np.maximum.at(least, i[entry < 0], loosest[entry < 0])
        np.minimum.at(most, i[entry > 0], loosest[entry > 0])
        least, most = np.maximum(least, low)[:own], np.minimum(most, high)[:own]
        if (least == low[:own]).all() and (most == high[:own]).all():
            break
        low[:own], high[:own] = least, most
    return np.minimum(low, high), np.maximum(low, high)  # rounding can cross bounds that meet


def box_range(box: Range, directions: Array) -> Range:
    """The range of π·directions over a box."""
    ends = times(box[0][:, None], directions), times(box[1][:, None], directions)
    return np.minimum(*ends).sum(axis=0), np.maximum(*ends).sum(axis=0)


def polyhedron(matrix: Array, rhs: Array, limits: Range, equal: Mask | None = None) -> Highs:
    """{x within `limits`: matrix·x <= rhs}, ready to be searched in many directions."""
    equal = np.zeros(len(rhs), dtype=bool) if equal is None else equal
    program = LinearProgram(np.zeros(matrix.shape[1]), sparse.csr_array(matrix), rhs, equal, *limits)
    return Highs(program, presolve="off")


def lp_range(region: Highs, directions: Array, outer: Range, inner: Range | None = None) -> Range:
    """The range of x·directions over a region, within the known range `outer`, and joined with `inner`."""
    ends = np.array([outer[0], -outer[1]])
    reached = np.full(ends.shape, np.inf) if inner is None else np.array([inner[0], -inner[1]])
    for side, j in np.ndindex(ends.shape):
        if reached[side, j] - ROUNDING <= ends[side, j] or outer[0][j] == outer[1][j]:
            continue
        region.set_cost(directions[:, j] * (1 - 2 * side))
        try:
            values = region.solve().x @ directions
        except SolveError as error:
            if error.status != "unbounded":
                raise
            continue
        reached = np.minimum(reached, [values, -values])
        ends[side, j] = max(ends[side, j], reached[side, j])
    return intersect(outer, (ends[0], -ends[1]))


def intersect(outer: Range, other: Range) -> Range:
    """The part of `other` within `outer`."""
    low = np.clip(other[0], *outer)
    return low, np.clip(other[1], low, outer[1])


def _scaled_stages(model: Model) -> dict[Stage, ScaledStage]:
    return {}


def _power_of_two(size: Array | float) -> Array:
    return np.exp2(np.round(np.log2(size)))


def _scaled_rows(rows: Rows, size: Array) -> Rows:
    largest = np.abs(rows.matrix.toarray() * size)[:, 1:].max(axis=1, initial=0.0)
    row_size = _power_of_two(np.where(largest > 0, largest, 1.0))
    return dataclasses.replace(rows, matrix=_scaled(rows.matrix, row_size, size))


def _scaled(matrix: Sparse, row_size: Array, column_size: Array) -> Sparse:
    return sparse.csr_array(matrix.toarray() * column_size / row_size[:, None])


def _others(terms: Array, group: Indices, infinity: float) -> Array:
    """For each term, the sum of the others in its group."""
    endless = np.isinf(terms)
    finite = np.where(endless, 0.0, terms)
    rest = np.bincount(group, finite)[group] - finite
    return np.where(np.bincount(group, endless)[group] > endless, infinity, rest)
