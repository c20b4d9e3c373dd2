"""Second-order cone programs, by Clarabel, with a small branch and bound for their integers."""

import heapq
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Sparse
from ..errors import SolveError
from ..limits import check_limit
from .interrupts import QUICK, interruptibly
from .program import LinearProgram, Solution
from .scaling import log_units

WHOLE = 1e-6  # an integer's tolerance
GAP = 1e-7
REDUCED = 1e-6  # the tolerances of an answer that Clarabel calls almost solved
RIDGES = (1e-8, 1e-7, 1e-6)  # larger ones help where there is no strict interior, as when a set touches zero


@dataclass(frozen=True)
class Cones:
    """`matrix @ x + offsets`, in pieces of these `sizes`. A piece's first entry bounds the rest's norm."""

    matrix: Sparse
    offsets: Array
    sizes: Indices


def solve_conic(program: LinearProgram, cones: Cones, nodes: int = 1000) -> Solution:
    """The optimum of `program` within the cones, or with integers the best found in about so many `nodes`."""
    check_limit("nonzeros", program.matrix.nnz + cones.matrix.nnz, "a cone program")
    best: Solution | None = None
    if program.integer is None or not program.integer.any():
        return _relaxed(program, cones)
    integer = np.flatnonzero(program.integer)
    low, high = program.low.copy(), program.high.copy()
    low[integer], high[integer] = np.ceil(low[integer]), np.floor(high[integer])
    waiting, solved = [(-np.inf, 0, low, high)], 0

    def may_improve(bound: float) -> bool:
        return best is None or bool(bound < best.objective - GAP * (1 + abs(best.objective)))

    # Dive from the most promising node, and leave the other branches for later.
    while waiting and may_improve(waiting[0][0]) and (best is None or solved < nodes):
        _, _, low, high = heapq.heappop(waiting)
        while True:
            solved += 1
            try:
                found = _relaxed(replace(program, low=low, high=high), cones)
            except SolveError as error:
                if error.status != "infeasible" or solved == 1:
                    raise
                break
            if not may_improve(float(found.objective)):
                break
            distance = np.abs(found.x - np.round(found.x))[integer]
            if distance.max() <= WHOLE:
                found.x[integer] = np.round(found.x[integer])
                best = found
                break
            column = integer[distance.argmax()]
            below, above = high.copy(), low.copy()
            below[column], above[column] = np.floor(found.x[column]), np.ceil(found.x[column])
            heapq.heappush(waiting, (float(found.objective), solved, low, below))
            low = above
    if best is None:
        raise SolveError("the cone program has no whole solution", "infeasible")
    return replace(best, bound=np.minimum(best.objective, waiting[0][0] if waiting else np.inf))


def solve_linear(program: LinearProgram) -> Solution:
    """An optimum without cones or integers, inside the optimal face.

    A few columns that couple many scenarios do not fill Clarabel's factors, as they do those of HiGHS's own
    interior-point method.
    """
    none = Cones(sparse.csr_array((0, len(program.cost))), np.zeros(0), np.zeros(0, dtype=np.intp))
    return _relaxed(program, none, refined=False)


def _relaxed(program: LinearProgram, cones: Cones, refined: bool = True) -> Solution:
    import clarabel

    size = len(program.cost)
    eye, fixed = sparse.eye_array(size, format="csr"), program.low == program.high
    floor, ceiling = np.isfinite(program.low) & ~fixed, np.isfinite(program.high) & ~fixed
    order = np.argsort(~program.equal, kind="stable")
    rows = [eye[fixed], sparse.csr_array(program.matrix)[order], -eye[floor], eye[ceiling]]
    linear = np.r_[program.low[fixed], program.rhs[order], -program.low[floor], program.high[ceiling]]
    equalities = int(fixed.sum() + program.equal.sum())
    kinds = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(linear) - equalities)]
    kinds += [clarabel.SecondOrderConeT(length) for length in cones.sizes.tolist()]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.iterative_refinement_enable = False, 1, refined
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = REDUCED
    matrix, rhs = sparse.vstack([*rows, -cones.matrix]), np.r_[linear, cones.offsets]
    row_unit, unit = _units(matrix, rhs, np.r_[np.ones(len(linear), np.intp), cones.sizes])
    matrix, cost = sparse.csc_matrix(matrix * unit / row_unit[:, None]), program.cost * unit
    data = sparse.csc_matrix((size, size)), cost / (np.abs(cost).max() or 1.0), matrix, rhs / row_unit

    def run(stop: threading.Event | None = None) -> Any:
        solver = clarabel.DefaultSolver(*data, kinds, settings)
        if stop is not None:
            solver.set_termination_callback(lambda _: stop.is_set())
        return solver.solve()

    for ridge in RIDGES:
        settings.static_regularization_constant = ridge
        found = run() if matrix.nnz < QUICK else interruptibly(run)
        status = str(found.status).removeprefix("Almost")
        if status in ("Solved", "PrimalInfeasible", "DualInfeasible"):
            break

    if status == "PrimalInfeasible":
        proof = np.abs(found.z)[fixed.sum() :][: len(order)]
        conflict = np.sort(order[proof > 1e-3 * proof.max(initial=0.0)]).tolist()
        raise SolveError("the cone program is infeasible", "infeasible", rows=conflict)
    if status == "DualInfeasible":
        raise SolveError("the cone program is unbounded", "unbounded")
    if status != "Solved":
        raise SolveError(f"Clarabel found no optimum ({found.status})")
    x = np.clip(unit * found.x, program.low, program.high)
    objective = np.asarray(program.cost @ x)
    return Solution(x, objective, objective)


def _units(matrix: Sparse, rhs: Array, sizes: Indices) -> tuple[Array, Array]:
    """A unit for each row and column. The rows of a cone, which come in these `sizes`, share theirs.

    Clarabel's own scaling is limited and ignores the right-hand sides. Left to that, it can call a poor rule
    optimal when demand is in the hundred thousands, since constants are then far larger than slopes.
    """
    entries = sparse.hstack([matrix, sparse.csr_array(rhs[:, None])], format="coo")
    entries.eliminate_zeros()
    cone, shape = np.repeat(np.arange(len(sizes)), sizes), (len(sizes), entries.shape[1])
    row, column = log_units(cone[entries.row], entries.col, np.log(np.abs(entries.data)), shape, 20)
    return np.exp(row - column[-1])[cone], np.exp(column[:-1] - column[-1])
