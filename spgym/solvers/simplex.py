"""A dense bounded dual simplex method, compiled by numba, for one tableau at many right-hand sides.

`Tableau` describes the arguments. The start tableau is never changed or copied: a pivot subtracts a
rank-one matrix from it, whose two factors are stored, and rows and columns are rebuilt when needed.

Right-hand sides only move bounds, so the start basis is dual feasible for all of them. For each:

1. Put each nonbasic variable at the bound that its reduced cost points at.
2. Choose the basic variable that is furthest out of bounds, by Devex weights (Harris, 1973), if any is.
3. Choose the entering variable by the ratio test, flipping boxed variables to their other bound for as long
   as the row stays violated (the long-step rule; Koberstein, 2005). Pivot, and go to 2.
4. Check feasibility and the duality gap against the matrix itself.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..arrays import Array, Indices, Mask
from .compiling import compiled, kernel_part
from .program import INFINITE

_LOW, _HIGH, _COST, _UNIT, _REDUCED, _WEIGHT = range(6)  # the rows of `Tableau.data`
_PIVOT = 1e-9  # smaller entries of the scaled tableau count as zero, as in HiGHS
_CHECK = 1e-9  # relative error allowed in an answer: what HiGHS reaches on a scaled program
_ROUNDING = 1e-13  # of the largest value met: what some hundreds of operations leave of a zero
_START: Any = np.intp(0)  # a literal 0 is a type of its own, for which `_subtract` would be compiled again


def _choice(comparison: str) -> Any:
    """`max` or `min` of two floats as one instruction. The built-in ones take a third of the compile time."""

    def choose(typing: Any, a: Any, b: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(
                builder.fcmp_ordered(comparison, values[1], values[0]), values[1], values[0]
            )

        return numba.float64(numba.float64, numba.float64), write

    return intrinsic(choose)


_max, _min = _choice(">"), _choice("<")


@kernel_part()
def _set_bounds(
    rhs: Array, data: Array, links: Indices, factor: Array, floor: float, box: Array, source: Indices
) -> bool:
    """Turn right-hand sides into the bounds `box`, noting which row is the `source` of each."""
    for j in range(box.shape[1]):
        box[0, j], box[1, j] = data[_LOW, j], data[_HIGH, j]
        source[0, j] = source[1, j] = -1
    valid = True
    for i in range(len(rhs)):
        v, sides, limit = np.uintp(links[i, 0]), links[i, 1], rhs[i] * factor[i]
        valid &= (rhs[i] > -INFINITE) & ((rhs[i] < INFINITE) | ((rhs[i] == np.inf) & (sides != 3)))
        if sides & 1 and limit >= box[0, v]:
            box[0, v], source[0, v] = limit, i
        if sides & 2 and limit <= box[1, v]:
            box[1, v], source[1, v] = limit, i
    for j in range(box.shape[1]):
        if box[0, j] > box[1, j]:  # forgive rounding, in favour of the column's own bounds
            valid &= box[0, j] - box[1, j] <= _CHECK * (floor + abs(box[0, j]))
            box[0, j] = box[1, j] = _min(box[0, j], data[_HIGH, j])
    return valid


@kernel_part()
def _subtract(target: Array, weight: float, rows: Array, k: int, start: int, size: int) -> None:
    """target -= weight * rows[k], over `size` entries from `start`."""
    if weight != 0:
        for i in range(size):
            at = np.uintp(start + i)
            target[at] -= weight * rows[k, at]


@kernel_part()
def _largest(scores: Array, size: int) -> int:
    """The position of the largest of the first `size` scores; -1 if none is positive."""
    where, best = -1, 0.0
    for i in range(size):
        if scores[i] > best:
            where, best = i, scores[i]
    return where


@kernel_part()
def _iterate(
    by_row: Array,
    by_column: Array,
    order: Indices,
    data: Array,
    box: Array,
    tolerance: float,
    floor: float,
    left: Array,
    right: Array,
    down: Array,
    across: Array,
    held: Indices,
    point: Array,
) -> int:
    """Pivot from the start basis to an optimum, and count the pivots; -1 on failure.

    Leaves the values of all variables in point[0] and their reduced costs in point[1].
    """
    all_columns, all_rows = by_column.shape
    m, n = left.shape[1], right.shape[1]
    value, low, high, weight, column = down[0], down[1], down[2], down[3], down[4]
    reduced, sense, span, row, key, at = across[0], across[1], across[2], across[3], across[4], across[5]
    basic, nonbasic = held[0], held[1]

    largest = 0.0
    for i in range(m):
        basic[i] = v = order[all_columns + i]
        value[i], low[i], high[i], weight[i] = 0.0, box[0, v], box[1, v], data[_WEIGHT, v]
    for j in range(all_columns):
        nonbasic[j] = v = order[j]
        reduced[j] = d = data[_REDUCED, v]
        upper = d < 0 or (d == 0 and box[0, v] == -np.inf)
        at[j], sense[j], span[j] = box[np.uintp(upper), v], -1.0 if upper else 1.0, box[1, v] - box[0, v]
        if abs(at[j]) == np.inf:
            if d != 0:
                return -1
            at[j], sense[j] = 0.0, 0.0  # free to move either way
        largest = _max(largest, abs(at[j]))
        _subtract(value, -at[j], by_column, j, _START, m)
    slack = 1e-11 * floor + _ROUNDING * largest

    pivots = 0
    while True:
        for i in range(m):
            excess = _max(low[i] - value[i], value[i] - high[i])
            column[i] = excess * excess / weight[i] if excess > slack else 0.0
        r = _largest(column, m)
        if r < 0:
            break
        if pivots == len(left):
            return -1
        sign = 1.0 if value[r] < low[r] else -1.0
        target = low[r] if sign > 0 else high[r]
        slack = _max(slack, _ROUNDING * abs(target))
        for j in range(n):
            row[j] = by_row[r, j]
        for k in range(pivots):
            _subtract(row, left[k, r], right, k, _START, n)

        # Harris's tolerance favours large pivots among ties. Bounds flip while that leaves row r violated.
        for j in range(n):
            push = sign * sense[j] * row[j] if sense[j] != 0 else abs(row[j])
            usable = (push > _PIVOT) & (span[j] > 0)
            key[j] = push / (_max(sense[j] * reduced[j], 0.0) + tolerance) if usable else 0.0
        excess = sign * (target - value[r])
        while True:
            q = _largest(key, n)
            if q < 0:
                return -1
            for i in range(m):
                column[i] = by_column[q, i]
            for k in range(pivots):
                _subtract(column, right[k, q], left, k, _START, m)
            excess -= abs(row[q]) * span[q]
            if excess <= slack:
                break
            step = sense[q] * span[q]
            at[q], sense[q], key[q] = box[np.uintp(sense[q] > 0), nonbasic[q]], -sense[q], 0.0
            for i in range(m):
                value[i] += step * column[i]

        inverse = 1 / row[q]
        step, price, edge = (target - value[r]) * inverse, reduced[q] * inverse, weight[r] * inverse * inverse
        for i in range(m):
            value[i] += step * column[i]
            weight[i] = _max(weight[i], edge * column[i] * column[i])  # Devex
            left[pivots, i] = column[i]
        for j in range(n):
            reduced[j] -= price * row[j]
            right[pivots, j] = row[j] * inverse
        left[pivots, r] += 1
        right[pivots, q] -= inverse
        pivots += 1
        basic[r], nonbasic[q] = nonbasic[q], basic[r]
        value[r], weight[r] = at[q] + step, _max(edge, 1.0)
        at[q], sense[q], span[q], reduced[q] = target, sign, high[r] - low[r], price
        low[r], high[r] = box[0, basic[r]], box[1, basic[r]]

    for i in range(m):
        point[0, basic[i]], point[1, basic[i]] = value[i], 0.0
    for j in range(all_columns):
        point[0, nonbasic[j]], point[1, nonbasic[j]] = at[j], reduced[j]
    # Free basic variables and fixed nonbasic ones sat out the pivots; the start tableau gives them back.
    if all_rows > m:
        for i in range(m, all_rows):
            value[i] = 0.0
        for j in range(all_columns):
            _subtract(value, -point[0, order[j]], by_column, j, m, all_rows - m)
        for i in range(m, all_rows):
            point[0, order[all_columns + i]], point[1, order[all_columns + i]] = value[i], 0.0
    if all_columns > n:
        for i in range(m):
            _subtract(reduced, point[1, order[all_columns + i]], by_row, i, n, all_columns - n)
        for j in range(n, all_columns):
            point[1, order[j]] = reduced[j]
    return pivots


@kernel_part()
def _is_optimal(
    starts: Indices,
    columns: Indices,
    entries: Array,
    data: Array,
    box: Array,
    tolerance: float,
    floor: float,
    point: Array,
) -> bool:
    """Check `point` against the program itself: feasible, and within rounding of its duals' bound."""
    m = len(starts) - 1
    n = box.shape[1] - m
    value, reduced, size = point[0], point[1], point[2]
    for j in range(n):
        value[j] = _min(_max(value[j], box[0, j]), box[1, j])
        reduced[j], size[j] = data[_COST, j], abs(data[_COST, j])
        floor = _max(floor, _min(abs(value[j]), 1.0))
    valid = True
    for i in range(m):
        total, terms, dual = 0.0, floor, reduced[n + i]
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            term = entries[k] * value[np.uintp(columns[k])]
            total += term
            terms += abs(term)
        if dual != 0:
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                reduced[np.uintp(columns[k])] -= dual * entries[k]
                size[np.uintp(columns[k])] += abs(dual * entries[k])
        valid &= _max(box[0, n + i] - total, total - box[1, n + i]) <= _CHECK * terms
        value[n + i], size[n + i] = total, 0.0
    gap, scale = 0.0, 0.0
    for j in range(n + m):
        if abs(reduced[j]) > 1e-11 * size[j] + 10 * tolerance:
            gap += abs(reduced[j] * (value[j] - box[np.uintp(reduced[j] < 0), j]))
        else:
            reduced[j] = 0.0 if j < n else reduced[j]
        scale += (abs(data[_COST, j]) + abs(reduced[j])) * (floor + abs(value[j]))
    return valid and gap <= 1e-11 * scale


@compiled(nogil=True, error_model="numpy")
def solve_all(
    by_row: Array,
    by_column: Array,
    order: Indices,
    data: Array,
    links: Indices,
    factor: Array,
    starts: Indices,
    columns: Indices,
    entries: Array,
    m: int,
    n: int,
    tolerance: float,
    rhs: Array,
    x: Array,
    objective: Array,
    duals: Array,
    binding: Mask,
) -> tuple[int, int]:
    """Fill `x`, `objective` and, unless empty, `duals` and `binding`. Count failures (NaN) and pivots.

    `binding` gets the final basis: which columns are held at their own bounds, then which rows hold.
    """
    all_columns, all_rows = by_column.shape
    variables, most = len(order), 4 * (m if m < n else n) + 30
    box, point = np.empty((2, variables)), np.empty((3, variables))
    left, right = np.empty((most, m)), np.empty((most, n))
    down, across = np.empty((5, all_rows)), np.empty((6, all_columns))
    source, held = np.empty((2, variables), np.intp), np.empty((2, variables), np.intp)
    failures, total = 0, 0
    for b in range(len(rhs)):
        # First with tolerances relative to the member alone, however small it is. Then with a `floor` of one
        # typical unit under them, which forgives rounding in the data, such as a stock of -1e-15.
        pivots = -1
        for floor in (0.0, 1.0):
            if _set_bounds(rhs[b], data, links, factor, floor, box, source):
                pivots = _iterate(
                    by_row,
                    by_column,
                    order,
                    data,
                    box,
                    tolerance,
                    floor,
                    left,
                    right,
                    down,
                    across,
                    held,
                    point,
                )
            if pivots >= 0 and _is_optimal(starts, columns, entries, data, box, tolerance, floor, point):
                break
            pivots = -1
        if pivots < 0:
            objective[b] = np.nan
            failures += 1
            continue
        total += pivots
        if len(binding):
            for j in range(all_columns):
                v = held[1, j]
                # Where the two bounds meet, it is the one that the reduced cost points at.
                side = np.intp(point[1, v] < 0 if box[0, v] == box[1, v] else across[1, j] < 0)
                if v >= all_columns and source[side, v] < 0:
                    side = 1 - side
                binding[b, v if source[side, v] < 0 else all_columns + source[side, v]] = True
        cost = 0.0
        for j in range(all_columns):
            cost += data[_COST, j] * point[0, j]
            x[b, j] = point[0, j] * data[_UNIT, j] + 0.0
        objective[b] = cost
        if len(duals):
            for i in range(len(factor)):
                j = links[i, 0]
                duals[b, i] = (
                    point[1, j] * factor[i] + 0.0 if source[np.uintp(point[1, j] < 0), j] == i else 0.0
                )
    return failures, total
