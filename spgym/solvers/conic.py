"""Second-order cone programs, by Clarabel, with a small branch and bound for their integers."""

import heapq
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..errors import SolveError
from ..limits import check_limit
from . import highs
from .interrupts import QUICK, interruptibly
from .program import LinearProgram, Solution
from .residuals import ACCURATE, ROUNDING, TOLERABLE, relative_error
from .scaling import NEGLIGIBLE, Scale, find_scale

WHOLE = 1e-6  # an integer's tolerance, as in HiGHS
GAP = 1e-7  # relative, at which branching stops, as asked of HiGHS
RIDGES = (1e-8, 1e-7, 1e-6)  # larger ones help where there is no strict interior, as when a set touches zero


@dataclass(frozen=True)
class Cones:
    """`matrix @ x + offsets`, in pieces of these `sizes`. A piece's first entry bounds the rest's norm."""

    matrix: Sparse
    offsets: Array
    sizes: Indices


def solve_conic(program: LinearProgram, cones: Cones, nodes: int = 1000) -> Solution:
    """The optimum of a linear program within second-order cones.

    Args:
        program: The objective, the linear constraints and the integers.
        cones: The further constraints.
        nodes: With integers, about how many nodes of branch and bound to solve.

    Returns:
        The optimum, or the best whole solution found and a bound on it. It has no duals.

    Raises:
        SolveError: There is no optimum, or none was found that holds in the program as stated.
    """
    check_limit("nonzeros", program.matrix.nnz + cones.matrix.nnz, "a cone program")
    best: Solution | None = None
    if program.integer is None or not program.integer.any():
        return _relaxed(program, cones)
    integer = np.flatnonzero(program.integer)
    low, high = program.low.copy(), program.high.copy()
    low[integer], high[integer] = np.ceil(low[integer]), np.floor(high[integer])
    waiting, solved = [(-np.inf, 0, low, high)], 0

    def may_improve(bound: float) -> bool:
        return best is None or bool(bound < best.objective - GAP * abs(best.objective))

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
    interior-point method. HiGHS takes over if Clarabel's answers do not hold.
    """
    none = Cones(sparse.csr_array((0, len(program.cost))), np.zeros(0), np.zeros(0, dtype=np.intp))
    try:
        return _relaxed(program, none, refined=False)
    except SolveError as error:
        if error.status != "failed":
            raise
    return highs.solve(program)


def _relaxed(program: LinearProgram, cones: Cones, refined: bool = True) -> Solution:
    """Clarabel's optimum without integers, once it holds in the program as stated."""
    height = len(program.rhs)
    stacked = LinearProgram(
        program.cost,
        sparse.vstack([program.matrix, -cones.matrix], format="csr"),
        np.r_[program.rhs, cones.offsets],
        np.r_[program.equal, ~_heads(cones)],  # for the scale: a norm's entries force x as equalities do
        program.low,
        program.high,
    )
    shared = np.r_[np.arange(height), height + _owners(cones)]
    scale = first = find_scale(stacked, shared)
    best, least, far = None, TOLERABLE, 2.0**NEGLIGIBLE
    for ridge in RIDGES:
        try:
            x, duals = _clarabel(scale.apply(stacked), cones.sizes, ridge, refined, far)
        except SolveError as error:
            if scale is first:  # else an answer was found, which belies any proof that there is none
                if error.status == "infeasible":
                    raise
                failure = error
            far = np.inf
            continue
        failure = SolveError("Clarabel found no optimum that holds in the program as stated")
        x, duals = np.clip(x * scale.column, program.low, program.high), duals * scale.objective / scale.row
        if _error(program, cones, scale, x, duals, False) <= ACCURATE:
            best = x
            break
        if (error_size := _error(program, cones, first, x, duals, True)) < least:
            best, least = x, error_size
        scale = find_scale(stacked, shared, near=x)
    if best is None:
        raise failure
    objective = np.asarray(program.cost @ best)
    return Solution(best, objective, objective)


def _clarabel(
    stacked: LinearProgram, sizes: Indices, ridge: float, refined: bool, far: float
) -> tuple[Array, Array]:
    """x and the rows' duals, for a scaled program whose last rows lie in cones of these `sizes`.

    Limits beyond `far` are left out: Clarabel's tolerances are relative to the largest.
    """
    import clarabel

    size, height = len(stacked.cost), len(stacked.rhs) - int(sizes.sum())
    eye, fixed, equal = (
        sparse.eye_array(size, format="csr"),
        stacked.low == stacked.high,
        stacked.equal[:height],
    )
    floor, ceiling = (stacked.low > -far) & ~fixed, (stacked.high < far) & ~fixed
    linear = np.r_[np.flatnonzero(equal), np.flatnonzero(~equal & (stacked.rhs[:height] < far))]
    conic = np.arange(height, len(stacked.rhs))
    matrix = sparse.vstack(
        [eye[fixed], stacked.matrix[linear], -eye[floor], eye[ceiling], stacked.matrix[conic]]
    )
    rhs = np.r_[
        stacked.low[fixed],
        stacked.rhs[linear],
        -stacked.low[floor],
        stacked.high[ceiling],
        stacked.rhs[conic],
    ]
    equalities = int(fixed.sum() + equal.sum())
    kinds = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rhs) - len(conic) - equalities)]
    kinds += [clarabel.SecondOrderConeT(length) for length in sizes.tolist()]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.iterative_refinement_enable = False, 1, refined
    settings.static_regularization_constant = ridge
    if ridge > RIDGES[0]:  # a further attempt goes on for as long as it gains
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = ROUNDING
        settings.iterative_refinement_enable = True
    data = sparse.csc_matrix((size, size)), stacked.cost, sparse.csc_matrix(matrix), rhs

    def run(stop: threading.Event | None = None) -> Any:
        solver = clarabel.DefaultSolver(*data, kinds, settings)
        if stop is not None:
            solver.set_termination_callback(lambda _: stop.is_set())
        return solver.solve()

    found = run() if matrix.nnz < QUICK else interruptibly(run)
    status, z, duals = str(found.status).removeprefix("Almost"), np.array(found.z), np.zeros(len(stacked.rhs))
    duals[linear], duals[conic] = -z[fixed.sum() :][: len(linear)], -z[len(z) - len(conic) :]
    if status == "PrimalInfeasible":
        proof = np.abs(duals[:height])
        # An interior proof gives every row some weight; those in the conflict have far more.
        conflict = np.flatnonzero(proof > 1e-3 * proof.max(initial=0.0)).tolist()
        raise SolveError("the cone program is infeasible", "infeasible", rows=conflict)
    if status == "DualInfeasible":
        raise SolveError("the cone program is unbounded", "unbounded")
    if not np.isfinite(found.x).all():
        raise SolveError(f"Clarabel found no optimum ({found.status})")
    return np.array(found.x), duals


@np.errstate(over="ignore", invalid="ignore")  # an answer that diverged gets an infinite error
def _error(
    program: LinearProgram, cones: Cones, scale: Scale, x: Array, duals: Array, typical: bool
) -> float:
    """The relative error of an answer, in the linear program that has two tangents in place of each cone.

    The tangent nearest x measures infeasibility. The one that the duals point at proves optimality.
    """
    height, heads, owner = len(program.rhs), _heads(cones), _owners(cones)
    tangents: list[Sparse] = []
    for direction in -(cones.matrix @ x + cones.offsets), -duals[height:]:
        norm = np.sqrt(np.bincount(owner, np.where(heads, 0.0, direction) ** 2, len(cones.sizes)))
        length = np.maximum(norm, -duals[height:][heads] if tangents else 0.0).clip(np.finfo(float).tiny)
        weights = np.where(heads, 1.0, direction) / np.where(heads, 1.0, length[owner])
        tangents.append(sparse.csr_array((weights, (owner, np.arange(len(owner)))), (len(norm), len(owner))))
    both, unit = sparse.vstack(tangents), scale.row[height:][heads]
    linear = replace(
        program,
        matrix=sparse.vstack([program.matrix, -both @ cones.matrix], format="csr"),
        rhs=np.r_[program.rhs, both @ cones.offsets],
        equal=np.r_[program.equal, np.zeros(2 * len(unit), bool)],
    )
    scale = replace(scale, row=np.r_[scale.row[:height], unit, unit])
    return relative_error(linear, scale, x, np.r_[duals[:height], 0 * length, -length], typical)


def _owners(cones: Cones) -> Indices:
    """The cone of each row."""
    return np.repeat(np.arange(len(cones.sizes)), cones.sizes)


def _heads(cones: Cones) -> Mask:
    """Which rows are the first of their cone."""
    return np.diff(_owners(cones), prepend=-1) > 0
