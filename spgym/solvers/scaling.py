"""The one scaling of programs, which makes every solver's absolute tolerances relative.

A scale gives each row, each column and the objective a unit, in which its numbers are near one:

1. The matrix fixes units relative to each other, by geometric scaling (Curtis and Reid, 1972)::

       minimise  sum over entries of (log|a[i, j]| + log column[j] - log row[i])²

2. That leaves one factor free in each connected block of the matrix, which right-hand sides and bounds fix.
   Tiny entries are left out as residue, unless these sizes show that they count; then 1 and 2 are redone.
3. The objective's unit is the median of |cost[j]| × column[j].

Units are powers of two, so scaling loses no digits. Whole columns keep the unit 1. All sizes in this module
are logarithms to base 2, and NaN is an unknown size.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Array, Indices, Mask, Sparse
from .program import INFINITE, LinearProgram

RESIDUE = 43  # 1e-13 of its neighbours: what cancellation leaves of a zero, in double precision
SUSPECT = 30  # 1e-9 of its neighbours, where HiGHS drops entries: more likely the error of a sum than a unit
NEGLIGIBLE = 20  # 1e-6 of its neighbours, once units agree: too small to say anything about a size
ROUNDS = 20  # more would let units drift along a chain of periods, as with stock that decays


@dataclass(frozen=True)
class Scale:
    """Units of a program.

    Attributes:
        row: A typical size of each row's terms.
        column: A typical size of each column; 1 where `whole`.
        objective: A typical size of a term of the objective.
        whole: The integer columns.
        block: The connected block of each column.
    """

    row: Array
    column: Array
    objective: float
    whole: Mask
    block: Indices

    def apply(self, program: LinearProgram) -> LinearProgram:
        """`program` in these units: its x times `column` is the original's."""
        if self.objective == 1 and (self.column == 1).all() and (self.row == 1).all():
            return program
        return replace(
            program,
            cost=program.cost * self.column / self.objective,
            matrix=self.matrix(program.matrix, self.row),
            rhs=program.rhs / self.row,
            low=program.low / self.column,
            high=program.high / self.column,
        )

    def matrix(self, rows: Sparse, unit: Array) -> Sparse:
        """Compressed `rows` over the scaled columns, each in its own `unit`."""
        data = rows.data * self.column[rows.indices] / unit[row_numbers(rows)]
        return sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)

    def magnified(self, factor: float) -> "Scale":
        """The units in which typical quantities and costs are `factor`, a power of two, instead of one."""
        column = np.where(self.whole, 1.0, self.column / factor)
        return replace(self, row=self.row / factor, column=column, objective=self.objective / factor**2)

    def neutral(self) -> "Scale":
        """The scale that changes nothing."""
        return replace(self, row=np.ones_like(self.row), column=np.ones_like(self.column), objective=1.0)

    def of_rows(self, rows: Sparse) -> Array | None:
        """Units for further compressed `rows`; None if one is empty or joins blocks, whose units it ties."""
        row, block = row_numbers(rows), self.block[rows.indices]
        largest = _largest(row, _log(rows.data * self.column[rows.indices]), rows.shape[0])
        if np.isnan(largest).any() or (block != block[rows.indptr[row]]).any():
            return None
        return np.exp2(largest.round())


def find_scale(program: LinearProgram, shared: Indices | None = None, near: Array | None = None) -> Scale:
    """The units of `program`.

    Args:
        program: Its matrix is in compressed rows.
        shared: A number for each row, if rows with the same number must share a unit, as in a cone.
        near: A rough answer, which is a better guide to sizes than limits and costs are.

    Returns:
        A unit for each row, each column and the objective.
    """
    matrix, width = program.matrix, len(program.cost)
    group = np.arange(matrix.shape[0]) if shared is None else shared
    height = int(group.max(initial=-1)) + 1
    whole = np.zeros(width, bool) if program.integer is None else program.integer
    row, column, entry = group[row_numbers(matrix)], matrix.indices.astype(np.intp), _log(matrix.data)
    sides = _log(program.rhs)

    # A whole column's unit is given, so its entries act as right-hand sides do.
    # A row of such columns alone has no other guide, so there only what is plainly residue is left out.
    only_whole = np.bincount(row, ~whole[column], height) == 0
    notable = entry > _largest(column, entry, width)[column] - np.where(only_whole[row], RESIDUE, SUSPECT)
    step = _largest(row, np.where(whole[column] & notable, entry, np.nan), height)
    sided = ~np.isnan(step) | (_largest(group, sides, height) > _median(sides) - RESIDUE)
    entry[whole[column]] = np.nan
    kept = (entry > _largest(row, entry, height)[row] - SUSPECT) & (notable | sided[row])
    kept |= entry == 0  # exactly 1 is no sum's error: it may hold an amount of money, beside large prices
    forced = np.concatenate(
        [program.equal | (program.rhs < 0), program.low > 0, program.high < 0, np.zeros(height, bool)]
    )
    by_column = np.zeros(width)
    for may_join in (True, False):
        by_row, by_column, kept = _relative_units(row, column, entry, kept, by_column, height)
        count, row_block, block = _blocks(row[kept], column[kept], height, width)
        step_size = step - by_row
        limit = np.concatenate(
            [sides - by_row[group], _log(program.low) - by_column, _log(program.high) - by_column, step_size]
        )
        owner = np.concatenate([row_block[group], block, block, row_block])
        size = _block_sizes(owner, limit, forced, count)
        if not may_join or kept.all():
            break
        rates, reached = _rates(row_block[row], block[column], entry + by_column[column] - by_row[row], size)
        if not (rates & ~kept).any():
            break
        kept, by_column = kept | rates, by_column + np.nan_to_num(reached)[block]
    if near is not None:
        seen = _largest(block, np.where(whole, np.nan, _log(near) - by_column), count)
        seen = np.fmax(seen, _largest(owner, np.where(forced, limit, np.nan), count))
        size = np.where(np.isnan(seen), size, seen)
    if whole.any():  # one whole unit must stay well above the tolerances
        size = np.fmin(size, _medians(row_block, step_size, count) + NEGLIGIBLE / 2)
    linked = np.bincount(column[kept], minlength=width) > 0
    size, objective = _priced(size, block, by_column, _log(program.cost), linked, whole)
    if near is not None and (spent := np.abs(program.cost * near)).any():
        objective = float(np.log2(spent.sum() / np.count_nonzero(spent)))

    by_row = np.where(np.isnan(by_row), step, by_row + size[row_block])
    by_row[np.isnan(by_row)] = _median(by_row, 0.0)  # rows of nothing, or of residue alone
    by_column = np.where(whole, 0.0, by_column + size[block])
    return Scale(
        np.exp2(by_row.round())[group], np.exp2(by_column.round()), 2.0 ** round(objective), whole, block
    )


def _relative_units(
    row: Indices, column: Indices, entry: Array, kept: Mask, start: Array, height: int
) -> tuple[Array, Array, Mask]:
    """Step 1 on the `kept` entries: the units of rows and of columns, and the entries they rest on."""
    by_row, by_column = _geometric(row[kept], column[kept], entry[kept], start, height)
    term = np.where(kept, entry + by_column[column], np.nan)
    notable = term > _largest(row, term, height)[row] - NEGLIGIBLE
    if (notable != kept).any():
        by_row, by_column = _geometric(row[notable], column[notable], entry[notable], start, height)
    by_row[np.bincount(row[notable], minlength=height) == 0] = np.nan
    return by_row, by_column, notable


def _geometric(row: Indices, column: Indices, entry: Array, start: Array, height: int) -> tuple[Array, Array]:
    """By turns for rows and columns, from the columns' `start`, until no unit moves by a quarter doubling."""
    by_column, width = start, len(start)
    in_row, in_column = (
        np.maximum(np.bincount(at, minlength=n), 1) for at, n in ((row, height), (column, width))
    )
    for _ in range(ROUNDS):
        by_row = np.bincount(row, entry + by_column[column], height) / in_row
        before, by_column = by_column, np.bincount(column, by_row[row] - entry, width) / in_column
        if np.abs(by_column - before).max(initial=0.0) < 0.25:
            break
    return by_row, by_column


def _blocks(row: Indices, column: Indices, height: int, width: int) -> tuple[int, Indices, Indices]:
    """How many connected blocks there are, and that of each row and of each column. `row` ascends."""
    nodes = height + width
    graph = sparse.csr_array(
        (np.ones(len(row)), height + column, np.searchsorted(row, np.arange(nodes + 1))), (nodes, nodes)
    )
    count, block = csgraph.connected_components(graph, connection="weak")
    return count, block[:height].astype(np.intp), block[height:].astype(np.intp)


def _block_sizes(block: Indices, limit: Array, forced: Mask, count: int) -> Array:
    """Step 2. Limits that force x away from zero count first, since others may be huge stand-ins for none."""
    kind = 2 * block + forced
    limit = np.where(limit > _largest(kind, limit, 2 * count)[kind] - RESIDUE, limit, np.nan)
    allowed, needed = _medians(kind, limit, 2 * count).reshape(count, 2).T
    return np.where(
        np.isnan(needed) | (needed < allowed - RESIDUE), allowed, np.fmax(needed, allowed - NEGLIGIBLE)
    )


def _rates(target: Indices, source: Indices, term: Array, size: Array) -> tuple[Mask, Array]:
    """Which entries between blocks are rates of exchange, such as a tiny price, and not residue.

    They are those whose terms count in their rows. A block whose limits give it no size takes the one at
    which they do.

    Args:
        target: The block of each entry's row.
        source: That of its column.
        term: Its size in its row, if all blocks had the size one.
        size: Of each block.

    Returns:
        Those entries, and the blocks' sizes.
    """
    term, count = np.where(target == source, np.nan, term), len(size)
    size = np.where(np.isnan(size), _largest(target, term + size[source], count), size)
    credible = np.where(term > -RESIDUE, term, np.nan)  # any residue counts, on a column that is large enough
    size = np.where(np.isnan(size), -_largest(source, credible - size[target], count), size)
    return term + size[source] > size[target] - NEGLIGIBLE / 2, size


def _priced(
    size: Array, block: Indices, by_column: Array, cost: Array, linked: Mask, whole: Mask
) -> tuple[Array, float]:
    """Step 3, and sizes for the blocks whose limits say nothing credible: they cost as much as the others."""
    cost[cost < np.fmax.reduce(cost, initial=-np.inf) - RESIDUE] = np.nan
    cost[cost + by_column < _largest(block, cost + by_column, len(size))[block] - SUSPECT] = np.nan
    price = _medians(block, cost + by_column, len(size))
    price = np.where(np.isnan(price), _medians(block, by_column, len(size)) + _median(cost, 0.0), price)
    spent = np.where(whole, cost, cost + by_column + size[block])
    objective = _median(spent[linked | whole])
    if np.isnan(objective):
        objective = _median((price + size)[block], _median(cost, 0.0))
    usual = np.nan_to_num(objective - price)
    return np.where(size > usual - SUSPECT, np.minimum(size, usual + NEGLIGIBLE), usual), objective


def row_numbers(matrix: Sparse) -> Indices:
    """The row of each entry of a matrix in compressed rows."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _log(values: Array) -> Array:
    """The size of each value; unknown for zero and infinity."""
    values = np.abs(values)
    return np.log2(np.where((values > 0) & (values < INFINITE), values, np.nan))


def _largest(group: Indices, sizes: Array, groups: int) -> Array:
    largest = np.full(groups, np.nan)
    np.fmax.at(largest, group, sizes)
    return largest


def _median(sizes: Array, default: float = np.nan) -> float:
    """The lower median of the known sizes."""
    known = np.sort(sizes[~np.isnan(sizes)])
    return float(known[(len(known) - 1) // 2]) if len(known) else default


def _medians(group: Indices, sizes: Array, groups: int) -> Array:
    """The lower median of each group's known sizes."""
    known = ~np.isnan(sizes)
    group, sizes = group[known], sizes[known]
    count, medians = np.bincount(group, minlength=groups), np.full(groups, np.nan)
    middle = np.cumsum(count) - count // 2 - 1
    medians[count > 0] = sizes[np.lexsort((sizes, group))[middle[count > 0]]]
    return medians
