"""A dual simplex method for few columns and many rows, compiled by numba. `parametric.py` prepares its input.

It minimises c·x subject to A x + G u <= 0, with n columns, for one input u after another. A basis is n rows
that hold with equality, and whose multipliers λ >= 0 satisfy c + Σ λ_k A_k = 0. That does not involve u, so
the basis of one member is a start for the next. With W the inverse of those rows, each step is:

1. Of the rows that x = -W G u breaks, take r with the most excess² / γ_r, where γ_i = |A_i W|². This is the
   steepest edge (Forrest and Goldfarb 1992). If no row is broken, x is optimal.
2. Write it in the basis, α = A_r W. The row l that leaves is the first whose λ_l - t α_l falls to zero.
3. Update W and λ. With v = α - e_l, and ρ_i the fall in row i's excess over that in row r's, update
   γ_i to γ_i - 2 ρ_i A_i W v + ρ_i² |v|².

A step costs one pass over A and n² for W, so thousands of rows need no tableau.
"""

import numpy as np

from ..arrays import Array, Indices
from .compiling import compiled, kernel_part

OPTIMAL, INFEASIBLE, FAILED = range(3)
_TOLERANCE = 1e-9  # of a pivot, and of an answer's errors, where typical numbers are 1
_ROUNDING = 1e-13  # of the largest value met
_LONGEST = 1e100  # γ stays finite, or a broken row could go unseen
_ARITHMETIC = {"reassoc", "contract", "nsz"}  # lets sums use vector instructions


@kernel_part(fastmath=_ARITHMETIC)
def _add_products(columns: Array, x: Array, y: Array, of_x: Array, of_y: Array) -> None:
    """Add A x and A y in one pass, four columns at a time: reading and writing are most of the work."""
    n, m = columns.shape
    for j in range(0, n - 3, 4):
        a, b, c, d = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
        xa, xb, xc, xd = x[j], x[j + 1], x[j + 2], x[j + 3]
        ya, yb, yc, yd = y[j], y[j + 1], y[j + 2], y[j + 3]
        for i in range(m):
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            of_x[i] += xa * ai + xb * bi + xc * ci + xd * di
            of_y[i] += ya * ai + yb * bi + yc * ci + yd * di
    for j in range(n - n % 4, n):
        a, xa, ya = columns[j], x[j], y[j]
        for i in range(m):
            ai = a[i]
            of_x[i] += xa * ai
            of_y[i] += ya * ai


@kernel_part()
def _largest(scores: Array, size: int) -> int:
    """The position of the largest of these, which are not negative; -1 if all are zero."""
    bits, most = scores.view(np.int64), 0  # they are ordered as the floats are, and compare in vectors
    for i in range(size):
        most = max(most, bits[i])
    if most:
        for i in range(size):
            if bits[i] == most:
                return i
    return -1


@kernel_part(fastmath=_ARITHMETIC)
def _iterate(
    rows: Array,
    columns: Array,
    offset: Array,
    basis: Indices,
    inverse: Array,
    duals: Array,
    edges: Array,
    x: Array,
    down: Array,
    across: Array,
) -> int:
    """Pivot from `basis` to an optimum `x`, and return the status. `down` and `across` are room to work."""
    m, n = rows.shape
    excess, before, along, score = down[0], down[1], down[2], down[3]
    alpha, pivot, moved = across[0], across[1], across[2]  # the last is W v
    r, length = -1, 0.0
    for _ in range(20 * n + 100):
        for j in range(n):
            x[j] = 0.0
        for k in range(n):
            side, edge = offset[basis[k]], inverse[k]
            for j in range(n):
                x[j] -= side * edge[j]
        excess, before = before, excess
        for i in range(m):
            excess[i], along[i] = offset[i], 0.0
        _add_products(columns, x, moved, excess, along)
        largest, drift = 0.0, 0.0
        for k in range(n):
            largest, drift = max(largest, abs(x[k])), max(drift, abs(excess[basis[k]]))
            excess[basis[k]] = 0.0
        if r >= 0:
            fall = 1 / before[r]
            for i in range(m):
                ratio = (before[i] - excess[i]) * fall
                new, least = edges[i] + ratio * (ratio * length - 2 * along[i]), ratio * ratio + _ROUNDING
                new = new if new > least else least
                edges[i] = new if new < _LONGEST else _LONGEST
            for k in range(n):
                edges[basis[k]] = 1.0

        allowed = _TOLERANCE + _ROUNDING * largest
        for i in range(m):
            score[i] = excess[i] * excess[i] / edges[i] if excess[i] > allowed else 0.0
        r = _largest(score, m)
        if r < 0:
            return OPTIMAL if drift <= 10 * allowed else FAILED

        # Harris's tolerance favours large pivots among ties.
        leaving, best, row = -1, 0.0, rows[r]
        for k in range(n):
            total, edge = 0.0, inverse[k]
            for j in range(n):
                total += row[j] * edge[j]
            alpha[k] = total
            if total > _TOLERANCE and total > best * (duals[k] + _ROUNDING):
                leaving, best = k, total / (duals[k] + _ROUNDING)
        if leaving < 0:
            return INFEASIBLE
        step, length = duals[leaving] / alpha[leaving], 0.0
        for j in range(n):
            pivot[j], moved[j] = inverse[leaving, j] / alpha[leaving], 0.0
        alpha[leaving] -= 1.0
        for k in range(n):
            weight, edge = alpha[k], inverse[k]
            duals[k], length = max(duals[k] - step * weight, 0.0), length + weight * weight
            for j in range(n):
                moved[j] += weight * edge[j]
                edge[j] -= weight * pivot[j]
        for j in range(n):
            inverse[leaving, j] = pivot[j]
        basis[leaving], duals[leaving] = r, step
    return FAILED


@compiled(nogil=True, error_model="numpy", fastmath=_ARITHMETIC)
def solve_all(
    cost: Array,
    rows: Array,
    columns: Array,
    input_rows: Array,
    input_columns: Array,
    real: int,
    start: Indices,
    start_inverse: Array,
    start_duals: Array,
    start_edges: Array,
    inputs: Array,
    warm: bool,
    solutions: Array,
    slopes: Array,
    status: Indices,
) -> tuple[Indices, Array, Array]:
    """Fill `solutions`, the optimum's `slopes` in the inputs, and `status`. Returns the last basis.

    A and G are each given by rows and by columns. Rows from `real` on stand in for infinite bounds. An
    inverse is held transposed, and `start_edges` are γ. Unless `warm`, each member begins at `start`.
    """
    (m, n), width = rows.shape, inputs.shape[1]
    basis, inverse, duals, edges = start.copy(), start_inverse.copy(), start_duals.copy(), start_edges.copy()
    offset, down, across = np.zeros(m), np.zeros((4, m)), np.zeros((5, n))
    priced, size, fresh = across[3], across[4], True
    for member in range(len(inputs)):
        u, x = inputs[member], solutions[member]
        # Neighbours often differ in a few inputs, such as the noise.
        changed = 0
        for j in range(width):
            changed += not warm or member == 0 or u[j] != inputs[member - 1, j]
        anew = 2 * changed > width
        if anew:
            for i in range(m):
                offset[i] = 0.0
        for j in range(width):
            step = u[j] if anew else u[j] - inputs[member - 1, j]
            if step != 0:
                for i in range(m):
                    offset[i] += step * input_columns[j, i]

        for _ in range(2):  # again from the start, if errors have gathered in the inverse
            outcome = _iterate(rows, columns, offset, basis, inverse, duals, edges, x, down, across)

            # The multipliers must price the costs, in the rows themselves: they are what makes a cut valid.
            for j in range(n):
                priced[j], size[j] = cost[j], abs(cost[j])
            for k in range(n):
                if basis[k] >= real:
                    outcome = FAILED
                for j in range(n):
                    term = duals[k] * rows[basis[k], j]
                    priced[j], size[j] = priced[j] + term, size[j] + abs(term)
            for j in range(n):
                if not (abs(priced[j]) <= _TOLERANCE * size[j] + 100 * _ROUNDING and abs(x[j]) < np.inf):
                    outcome = FAILED

            status[member] = outcome
            for j in range(width):
                slopes[member, j] = 0.0
            for k in range(n):
                weight, row = duals[k], basis[k]
                for j in range(width):
                    slopes[member, j] += weight * input_rows[row, j]
            done, fresh = fresh or outcome == OPTIMAL, not warm or outcome != OPTIMAL
            if fresh:
                for k in range(n):
                    basis[k], duals[k] = start[k], start_duals[k]
                    for j in range(n):
                        inverse[k, j] = start_inverse[k, j]
                for i in range(m):
                    edges[i] = start_edges[i]
            if done:
                break
    return basis, inverse, duals
