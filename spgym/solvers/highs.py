"""HiGHS, behind an interface that checks its input and never fails silently. Nothing else uses highspy."""

import os
import tempfile
import threading
from copy import deepcopy
from functools import cache
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Mask, Sparse
from ..errors import InputError, SolveError
from ..limits import check_limit
from .interrupts import QUICK, interruptibly
from .program import LinearProgram, Solution

INFINITE = 1e20  # HiGHS reads anything this large as infinity
_EXPLAINED = 20_000  # with more nonzeros, finding a conflict or a ray could take long
_DEFAULTS = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-7}
# On a program with few integers these searches take most of the time, and branching alone is enough.
SMALL_MIP = dict.fromkeys(
    [
        *(f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")),
        "mip_detect_symmetry",
        "mip_allow_restart",
    ],
    False,
)


@cache
def _core() -> Any:
    import highspy

    return highspy._core


def _numbers(
    values: ArrayLike, size: int, what: str, low: float = -INFINITE, high: float = INFINITE
) -> Array:
    """`size` floats between `low` and `high`, where an infinite end is itself allowed."""
    array = np.array(values, dtype=float)
    if array.ndim == 0:
        array = np.full(size, array)
    if array.shape != (size,):
        raise InputError(f"{what}: expected {size} values, got shape {array.shape}")
    if size and not np.abs(array).max() < INFINITE:
        valid = ((array > low) | (low == -np.inf)) & ((array < high) | (high == np.inf)) & ~np.isnan(array)
        if not valid.all():
            raise InputError(f"{what}: entry {valid.argmin()} cannot be {array[valid.argmin()]}")
    return array


def _indices(chosen: ArrayLike | None, size: int, what: str) -> Any:
    """Positions as HiGHS takes them, from positions, a mask, or None for all."""
    if chosen is None:
        return np.arange(size, dtype=np.int32)
    array = np.asarray(chosen).ravel()
    if array.dtype == bool and array.size == size:
        array = np.flatnonzero(array)
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size):
        raise InputError(f"{what} must be whole numbers from 0 to {size - 1}")
    return array.astype(np.int32)


def _mask(values: ArrayLike | None, size: int, what: str) -> Mask:
    return _numbers(0 if values is None else values, size, what) != 0


def _right_sides(rhs: ArrayLike, equal: Mask) -> tuple[Array, Array]:
    """The lower and upper limits of rows."""
    upper = _numbers(rhs, len(equal), "right-hand sides", high=np.inf)
    lower = np.where(equal, upper, -np.inf)
    if len(lower) and lower.max() >= INFINITE:
        raise InputError(f"right-hand sides: entry {lower.argmax()} is an equality's and cannot be infinite")
    return lower, upper


def _rows(matrix: Sparse, columns: int) -> Sparse:
    check_limit("nonzeros", np.size(matrix), "a linear program")
    rows = sparse.csr_array(matrix, dtype=float, copy=True)
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError(f"the matrix has shape {rows.shape}, but there are {columns} columns")
    rows.sum_duplicates()
    _numbers(rows.data, rows.nnz, "matrix coefficients", -1e15, 1e15)
    return rows


class Highs:
    """A program held in HiGHS, to be changed in place and solved again from the last basis.

    Keywords are HiGHS's own options. A `time_limit` applies to each solve.
    """

    def __init__(self, program: LinearProgram, **options: bool | int | float | str) -> None:
        columns = np.size(program.cost)
        self._blocks = [_rows(program.matrix, columns)]
        self._nonzeros = self._blocks[0].nnz
        self._equal = _mask(program.equal, self._blocks[0].shape[0], "equality flags")
        self._rhs = _right_sides(program.rhs, self._equal)[1]
        self._cost = _numbers(program.cost, columns, "costs")
        self._low = _numbers(program.low, columns, "lower bounds", low=-np.inf)
        self._high = _numbers(program.high, columns, "upper bounds", high=np.inf)
        self._integer = _mask(program.integer, columns, "integer flags")
        self._mixed = bool(self._integer.any())
        self._options: dict[str, Any] = _DEFAULTS | options
        self._handle: Any = None
        self._loaded = False  # whether the handle holds the program as it now stands

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_handle": None, "_loaded": False}

    @property
    def program(self) -> LinearProgram:
        """A copy of the program as it now stands."""
        parts = self._cost, self._matrix(), self._rhs, self._equal, self._low, self._high
        return deepcopy(LinearProgram(*parts, self._integer if self._mixed else None))

    def set_rhs(self, rhs: ArrayLike, rows: ArrayLike | None = None) -> None:
        """Change the right-hand sides of `rows`, or of all."""
        at = _indices(rows, len(self._rhs), "rows")
        lower, upper = _right_sides(rhs, self._equal[at])
        self._rhs[at] = upper
        if self._loaded:
            self._sent(self._handle.changeRowsBounds(len(at), at, lower, upper))

    def set_bounds(self, low: ArrayLike, high: ArrayLike, columns: ArrayLike | None = None) -> None:
        """Change the bounds of `columns`, or of all."""
        at = _indices(columns, len(self._cost), "columns")
        low = _numbers(low, len(at), "lower bounds", low=-np.inf)
        high = _numbers(high, len(at), "upper bounds", high=np.inf)
        self._low[at], self._high[at] = low, high
        if self._loaded:
            self._sent(self._handle.changeColsBounds(len(at), at, low, high))

    def set_cost(self, cost: ArrayLike, columns: ArrayLike | None = None) -> None:
        """Change the costs of `columns`, or of all."""
        at = _indices(columns, len(self._cost), "columns")
        self._cost[at] = cost = _numbers(cost, len(at), "costs")
        if self._loaded:
            self._sent(self._handle.changeColsCost(len(at), at, cost))

    def add_rows(self, matrix: Sparse, rhs: ArrayLike, equal: ArrayLike | None = None) -> None:
        """Append the rows matrix·x <= rhs (== where `equal`). The matrix may be dense."""
        new = _rows(matrix, len(self._cost))
        check_limit("nonzeros", self._nonzeros + new.nnz, "a linear program")
        equal = _mask(equal, new.shape[0], "equality flags")
        lower, upper = _right_sides(rhs, equal)
        self._blocks.append(new)
        self._nonzeros += new.nnz
        self._rhs, self._equal = np.append(self._rhs, upper), np.append(self._equal, equal)
        if self._loaded:
            self._sent(
                self._handle.addRows(len(upper), lower, upper, new.nnz, new.indptr, new.indices, new.data)
            )

    def delete_rows(self, rows: ArrayLike) -> None:
        """Remove `rows`. Later rows move up, in order."""
        at = np.unique(_indices(rows, len(self._rhs), "rows"))
        kept = np.delete(np.arange(len(self._rhs)), at)
        self._blocks = [self._matrix()[kept]]
        self._nonzeros = self._blocks[0].nnz
        self._rhs, self._equal = self._rhs[kept], self._equal[kept]
        if self._loaded:
            self._sent(self._handle.deleteRows(len(at), at))

    def forget(self) -> None:
        """Drop the basis, so that the next solve is the same as a fresh object's."""
        self._loaded = False  # clearing the solver alone would keep the old scaling

    def solve(self, duals: bool = False) -> Solution:
        """The optimum, or with integers the best solution found within the limits. Raises SolveError."""
        if not len(self._cost):
            return self._without_columns(duals)
        status = self._run()
        if status != "kOptimal" and not status.endswith("Limit"):
            if status == "error":  # another user of HiGHS may have fixed another thread count
                self._handle.resetGlobalScheduler(True)
            self.forget()
            status = self._run()
        # Presolve can misjudge a badly scaled LP, and cannot tell infeasible from unbounded.
        doubtful = status != "kInfeasible" or self._nonzeros <= _EXPLAINED
        if status != "kOptimal" and not status.endswith("Limit") and doubtful and not self._mixed:
            self.forget()
            status = self._run(presolve="off")
        stopped = (
            self._mixed and status.endswith("Limit") and self._handle.getInfo().primal_solution_status == 2
        )
        if status != "kOptimal" and not stopped:
            self._fail(status)
        found = self._handle.getSolution()
        x = np.array(found.col_value)
        objective: Any = np.float64(self._handle.getObjectiveValue())
        if self._mixed:
            x[self._integer] = x[self._integer].round() + 0.0
            return Solution(x, objective, np.minimum(objective, self._handle.getInfo().mip_dual_bound))
        return Solution(x, objective, objective, np.array(found.row_dual) if duals else None)

    def basis(self) -> tuple[Mask, Mask]:
        """Which columns, and which rows' slacks, are basic after a solve."""
        basis, basic = self._handle.getBasis(), _core().HighsBasisStatus.kBasic
        return (
            np.array([status == basic for status in basis.col_status], dtype=bool),
            np.array([status == basic for status in basis.row_status], dtype=bool),
        )

    def _sent(self, status: Any) -> None:
        """If HiGHS refused a change, as it does repeated indices, pass it the whole program next time."""
        if status.value < 0:
            self._loaded = False

    def _matrix(self) -> Sparse:
        if len(self._blocks) > 1:
            self._blocks = [sparse.vstack(self._blocks, format="csr")]
        return self._blocks[0]

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            if self._handle.setOptionValue(name, value).value < 0:
                self._handle, self._loaded = None, False
                raise InputError(f"HiGHS does not accept the option {name}={value!r}")

    def _load(self) -> None:
        if self._handle is None:
            self._handle = _core()._Highs()
            self._set(self._options)
        matrix = self._matrix()
        sizes = len(self._cost), len(self._rhs), matrix.nnz
        form = int(_core().MatrixFormat.kRowwise), int(_core().ObjSense.kMinimize), 0.0
        limits = self._low, self._high, np.where(self._equal, self._rhs, -np.inf), self._rhs
        entries = matrix.indptr, matrix.indices, matrix.data
        status = self._handle.passModel(
            *sizes, *form, self._cost, *limits, *entries, self._integer.astype(np.int32)
        )
        if status.value < 0:
            raise SolveError("HiGHS refused the linear program")
        self._loaded = True

    def _run(self, **once: Any) -> str:
        """Run HiGHS, with extra options for this run only, and name the outcome."""
        if not self._loaded:
            self._load()
        handle = self._handle
        if "time_limit" in self._options and not self._mixed:  # an LP's clock runs for the handle's life
            self._set({"time_limit": handle.getRunTime() + self._options["time_limit"]})
        usual = {name: handle.getOptionValue(name)[1] for name in once}
        self._set(once)
        quick = not self._mixed and self._nonzeros < QUICK
        outcome = handle.run() if quick else self._run_interruptibly()
        self._set(usual)
        return "error" if outcome.value < 0 else handle.getModelStatus().name

    def _run_interruptibly(self) -> Any:
        handle = self._handle

        def run(stop: threading.Event) -> Any:
            def poll(kind: int, message: str, output: Any, reply: Any, data: Any) -> None:
                reply.user_interrupt = stop.is_set()

            handle.setCallback(poll, None)
            for phase in ("Simplex", "Ipm", "Mip"):
                handle.startCallback(getattr(_core().cb.HighsCallbackType, f"kCallback{phase}Interrupt"))
            return handle.run()

        try:
            return interruptibly(run)
        except BaseException:
            self._handle, self._loaded = None, False  # the thread keeps it until HiGHS notices
            raise

    def _without_columns(self, duals: bool) -> Solution:
        """HiGHS calls such a program empty without looking at its rows."""
        broken = np.flatnonzero(np.where(self._equal, np.abs(self._rhs), -self._rhs) > 1e-7)
        if broken.size:
            raise SolveError("the linear program is infeasible", "infeasible", rows=broken[:1].tolist())
        zero: Any = np.float64(0)
        return Solution(np.zeros(0), zero, zero, np.zeros(len(self._rhs)) if duals else None)

    def _fail(self, status: str) -> NoReturn:
        self.forget()
        if status == "kUnboundedOrInfeasible":
            status = "kUnbounded" if self._variant(self._integer)._run() == "kOptimal" else "kInfeasible"
        small = self._nonzeros <= _EXPLAINED
        if status == "kInfeasible":
            crossed = np.flatnonzero(self._low > self._high).tolist()
            rows = self._conflict() if small and not crossed else []
            raise SolveError("the linear program is infeasible", "infeasible", rows, crossed)
        if status == "kUnbounded":
            raise SolveError(
                "the linear program is unbounded", "unbounded", columns=self._ray() if small else []
            )
        reason = self._handle.modelStatusToString(self._handle.getModelStatus()).lower()
        descriptor, path = tempfile.mkstemp(prefix="spgym-", suffix=".mps")
        os.close(descriptor)
        self._handle.writeModel(path)
        raise SolveError(f"HiGHS found no optimum ({reason}); the linear program is saved in {path}")

    def _variant(self, integer: Mask | None = None) -> "Highs":
        """The same constraints without costs."""
        rest = self._matrix(), self._rhs, self._equal, self._low, self._high, integer
        return Highs(LinearProgram(np.zeros_like(self._cost), *rest))

    def _conflict(self) -> list[int]:
        """Rows that cannot all hold; none if only integrality is at fault."""
        relaxed = self._variant()
        if relaxed._run() != "kInfeasible":
            return []
        relaxed._set({"iis_strategy": 6, "iis_time_limit": 2.0})
        return sorted(relaxed._handle.getIis()[1].row_index_)

    def _ray(self) -> list[int]:
        """Columns that move along a direction of endless descent: a shortest one, for a short message."""
        matrix, open_rows = self._matrix(), self._rhs >= INFINITE
        rows = sparse.vstack([matrix, sparse.csr_array(self._cost[None])], format="csr")
        rhs = np.append(np.where(open_rows, np.inf, 0.0), -np.abs(self._cost).max())
        high = np.where(np.append(self._high, -self._low) >= INFINITE, np.inf, 0.0)
        ones = np.ones(len(high))
        both_ways = sparse.hstack([rows, -rows], format="csr")
        search = Highs(LinearProgram(ones, both_ways, rhs, np.append(self._equal, False), 0 * ones, high))
        if search._run() != "kOptimal":
            return []
        moves = np.reshape(search._handle.getSolution().col_value, (2, -1)).sum(axis=0)
        return np.flatnonzero(moves > 1e-9 * moves.max()).tolist()


def solve(program: LinearProgram, duals: bool = False, **options: bool | int | float | str) -> Solution:
    """Solve `program` once."""
    return Highs(program, **options).solve(duals)
