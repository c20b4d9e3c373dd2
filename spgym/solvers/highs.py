"""HiGHS, behind an interface that checks its input and never fails silently. Nothing else uses highspy."""

import os
import tempfile
import threading
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Mask, Sparse
from ..errors import InputError, SolveError
from ..limits import check_limit
from .interrupts import QUICK, interruptibly
from .program import INFINITE, LinearProgram, Solution
from .residuals import ACCURATE, TOLERABLE, relative_error
from .scaling import Scale, find_scale
from .validation import (
    checked_indices,
    checked_mask,
    checked_numbers,
    checked_program,
    checked_rows,
    row_limits,
)

_FEASIBLE = 1e-7  # HiGHS's own tolerance
_HEADROOM = 128  # the size that typical numbers are given, so that HiGHS's 1e-7 is about 1e-9 of them
# For a second attempt: near the 1e-10 that HiGHS takes at the least.
_TIGHT = {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("primal", "dual", "mip")}
_PROOFS = ("kInfeasible", "kUnbounded", "kUnboundedOrInfeasible")  # that there is no optimum
_EXPLAINED = 20_000  # with more nonzeros, finding a conflict or a ray could take long
_DEFAULTS = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-7}  # a gap as small as its tolerances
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


def _suits_highs(scale: Scale) -> bool:
    """Whether sizes and prices are well above HiGHS's tolerances, and below the 1e6 that it warns of."""
    sizes, prices = np.append(scale.row, scale.column), scale.objective / scale.column
    return bool(sizes.min() > 0.1 and prices.min() > 1e-3 and max(sizes.max(), prices.max()) < 1e6)


class Highs:
    """A program held in HiGHS, to be changed in place and solved again from the last basis.

    HiGHS sees the program scaled, unless its units already suit. Every answer is checked in the program as
    stated, and one that fails is sought again in other ways.

    Args:
        program: What to solve.
        scale: Its units, if they are known already and hold whatever is changed.
        **options: HiGHS's own. A `time_limit` applies to each solve.

    Raises:
        InputError: The program holds NaN, or its parts differ in size.
    """

    def __init__(
        self, program: LinearProgram, scale: Scale | None = None, /, **options: bool | int | float | str
    ) -> None:
        program = checked_program(program)
        self._blocks, self._nonzeros = [program.matrix], program.matrix.nnz
        self._rhs, self._equal = program.rhs, program.equal
        self._cost, self._low, self._high = program.cost, program.low, program.high
        self._integer, self._mixed = program.integer, program.integer is not None
        self._options: dict[str, Any] = _DEFAULTS | options
        self._handle: Any = None
        self._loaded = False  # whether the handle holds the program as it now stands
        self._given = scale
        self._scale: Scale  # the program's units when it was loaded
        self._held: Scale  # the units in which the handle holds it

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_handle": None, "_loaded": False}

    @property
    def program(self) -> LinearProgram:
        """A copy of the program as it now stands."""
        return deepcopy(self._program())

    def set_rhs(self, rhs: ArrayLike, rows: ArrayLike | None = None) -> None:
        """Change the right-hand sides of `rows`, or of all."""
        at = checked_indices(rows, len(self._rhs), "rows")
        lower, upper = row_limits(rhs, self._equal[at])
        self._rhs[at] = upper
        if self._loaded:
            unit = self._held.row[at]
            self._sent(self._handle.changeRowsBounds(len(at), at, lower / unit, upper / unit))

    def set_bounds(self, low: ArrayLike, high: ArrayLike, columns: ArrayLike | None = None) -> None:
        """Change the bounds of `columns`, or of all."""
        at = checked_indices(columns, len(self._cost), "columns")
        low = checked_numbers(low, len(at), "lower bounds", low=-np.inf)
        high = checked_numbers(high, len(at), "upper bounds", high=np.inf)
        self._low[at], self._high[at] = low, high
        if self._loaded:
            unit = self._held.column[at]
            self._sent(self._handle.changeColsBounds(len(at), at, low / unit, high / unit))

    def set_cost(self, cost: ArrayLike, columns: ArrayLike | None = None) -> None:
        """Change the costs of `columns`, or of all."""
        at = checked_indices(columns, len(self._cost), "columns")
        self._cost[at] = cost = checked_numbers(cost, len(at), "costs")
        if self._loaded:
            unit = self._held.objective / self._held.column[at]
            self._sent(self._handle.changeColsCost(len(at), at, cost / unit))

    def add_rows(self, matrix: Sparse, rhs: ArrayLike, equal: ArrayLike | None = None) -> None:
        """Append the rows matrix·x <= rhs (== where `equal`). The matrix may be dense."""
        new = checked_rows(matrix, len(self._cost))
        check_limit("nonzeros", self._nonzeros + new.nnz, "a linear program")
        equal = checked_mask(equal, new.shape[0], "equality flags")
        lower, upper = row_limits(rhs, equal)
        self._blocks.append(new)
        self._nonzeros += new.nnz
        self._rhs, self._equal = np.append(self._rhs, upper), np.append(self._equal, equal)
        self._given = None
        natural = self._scale.of_rows(new) if self._loaded else None
        if natural is None:
            self.forget()
            return
        unit = np.ones_like(natural) if (self._held.column == 1).all() else natural / _HEADROOM
        self._scale = replace(self._scale, row=np.append(self._scale.row, natural))
        self._held = replace(self._held, row=np.append(self._held.row, unit))
        entries = new.indptr, new.indices, self._held.matrix(new, unit).data
        self._sent(self._handle.addRows(len(upper), lower / unit, upper / unit, new.nnz, *entries))

    def delete_rows(self, rows: ArrayLike) -> None:
        """Remove `rows`. Later rows move up, in order."""
        at = np.unique(checked_indices(rows, len(self._rhs), "rows"))
        kept = np.delete(np.arange(len(self._rhs)), at)
        self._blocks = [self._matrix()[kept]]
        self._nonzeros = self._blocks[0].nnz
        self._rhs, self._equal = self._rhs[kept], self._equal[kept]
        self._given = None
        if self._loaded:
            self._scale, self._held = (
                replace(each, row=each.row[kept]) for each in (self._scale, self._held)
            )
            self._sent(self._handle.deleteRows(len(at), at))

    def forget(self) -> None:
        """Drop the basis, so that the next solve is the same as a fresh object's."""
        self._loaded = False  # clearing the solver alone would keep the old scaling

    def solve(self, duals: bool = False) -> Solution:
        """The optimum, or with integers the best solution found within the limits.

        Args:
            duals: Whether to return the objective's slope in each right-hand side.

        Returns:
            The solution, in the program's own units.

        Raises:
            SolveError: There is no optimum, or none was found that holds in the program as stated.
        """
        if not len(self._cost):
            return self._without_columns(duals)
        found = self._checked_optimum()
        return found if duals else replace(found, duals=None)

    def _checked_optimum(self) -> Solution:
        """The first accurate answer of the attempts, or else the best tolerable one."""
        program, verdict = self._program(), "inaccurate"
        doubtful: list[Solution] = []
        for status in self._attempts(doubtful):
            stopped = status.endswith("Limit")
            if status == "kOptimal" or (stopped and self._has_incumbent()):
                found = self._answer()
                if self._is_accurate(program, found):
                    return found
                doubtful.append(found)
            elif stopped:
                self._fail(status)
            elif verdict not in _PROOFS:
                verdict = status
        scale = self._given or find_scale(program)
        errors = [relative_error(program, scale, each.x, each.duals, typical=True) for each in doubtful]
        if min(errors, default=np.inf) > TOLERABLE:
            self._fail(verdict)
        self.forget()
        return doubtful[int(np.argmin(errors))]

    def _is_accurate(self, program: LinearProgram, found: Solution) -> bool:
        error = relative_error(program, self._scale, found.x, found.duals)
        if not self._mixed:
            return error <= ACCURATE
        # There is no duality gap, so the tolerance on money must have been small beside what was spent.
        spent = np.abs(program.cost) @ np.abs(found.x)
        return error <= TOLERABLE and not 0 < spent < self._held.objective / _HEADROOM

    def _attempts(self, doubtful: list[Solution]) -> Iterator[str]:
        """Run HiGHS in one way after another. The caller adds the answers that fail to `doubtful`."""
        if self._mixed:  # there is no basis to keep, and no duality gap to show that units are out of date
            self.forget()
        status = self._run()
        yield status
        if status == "error":  # another user of HiGHS may have fixed another thread count
            self._handle.resetGlobalScheduler(True)
        program = self._program()
        self._scale = find_scale(program, near=doubtful[-1].x if doubtful else None)
        self._load(self._scale.magnified(_HEADROOM))
        status = self._run(**(_TIGHT if doubtful else {}))
        yield status
        if status == "kInfeasible" and self._nonzeros > _EXPLAINED:
            return
        # Presolve can misjudge a program, and cannot tell infeasible from unbounded.
        for held in self._held, self._scale.neutral():
            self._load(held)
            yield self._run(presolve="choose" if self._mixed else "off")

    def _has_incumbent(self) -> bool:
        feasible = int(_core().SolutionStatus.kSolutionStatusFeasible)
        return self._mixed and self._handle.getInfo().primal_solution_status == feasible

    def _answer(self) -> Solution:
        """HiGHS's last solution, in the program's own units."""
        found, held = self._handle.getSolution(), self._held
        x = np.array(found.col_value) * held.column
        objective: Any = np.float64(self._handle.getObjectiveValue() * held.objective)
        if not self._mixed:
            return Solution(x, objective, objective, np.array(found.row_dual) * held.objective / held.row)
        x[self._integer] = x[self._integer].round() + 0.0
        bound = self._handle.getInfo().mip_dual_bound * held.objective
        return Solution(x, objective, np.minimum(objective, bound))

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

    def _program(self) -> LinearProgram:
        parts = self._cost, self._matrix(), self._rhs, self._equal, self._low, self._high
        return LinearProgram(*parts, self._integer)

    def _matrix(self) -> Sparse:
        if len(self._blocks) > 1:
            self._blocks = [sparse.vstack(self._blocks, format="csr")]
        return self._blocks[0]

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            if self._handle.setOptionValue(name, value).value < 0:
                self._handle, self._loaded = None, False
                raise InputError(f"HiGHS does not accept the option {name}={value!r}")

    def _load(self, held: Scale) -> None:
        """Pass HiGHS the whole program, in the units `held`."""
        if self._handle is None:
            self._handle = _core()._Highs()
            self._set(self._options)
        scaled = held.apply(self._program())
        sizes = len(self._cost), len(self._rhs), scaled.matrix.nnz
        form = int(_core().MatrixFormat.kRowwise), int(_core().ObjSense.kMinimize), 0.0
        limits = scaled.low, scaled.high, np.where(self._equal, scaled.rhs, -np.inf), scaled.rhs
        entries = scaled.matrix.indptr, scaled.matrix.indices, scaled.matrix.data
        status = self._handle.passModel(
            *sizes, *form, scaled.cost, *limits, *entries, held.whole.astype(np.int32)
        )
        self._held, self._loaded = held, status.value >= 0

    def _run(self, **once: Any) -> str:
        """Run HiGHS, with extra options for this run only, and name the outcome."""
        if not self._loaded:
            scale = self._scale = self._given or find_scale(self._program())
            self._load(scale.neutral() if _suits_highs(scale) else scale.magnified(_HEADROOM))
        if not self._loaded:
            return "error"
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
        broken = np.flatnonzero(np.where(self._equal, np.abs(self._rhs), -self._rhs) > _FEASIBLE)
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
        if status == "inaccurate" or reason == "optimal":
            reason = (
                "its answers do not hold in the program as stated, whose numbers may differ too much in size"
            )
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
        # From an elastic program, reduced until irreducible; in a time that an error message can wait for.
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
        moves = search._answer().x.reshape(2, -1).sum(axis=0)
        return np.flatnonzero(moves > 1e-9 * moves.max()).tolist()


def solve(program: LinearProgram, duals: bool = False, **options: bool | int | float | str) -> Solution:
    """Solve a program with HiGHS, in units that suit it, and check the answer in the program as stated.

    Args:
        program: A `LinearProgram`.
        duals: Whether to find the objective's slope in each right-hand side.
        **options: HiGHS's own, such as `time_limit`.

    Returns:
        The optimum, with attributes `x`, `objective`, `duals`, and `bound`, a proven lower bound.

    Raises:
        InputError: If the program holds NaN, or its parts differ in size.
        SolveError: If there is no optimum.
    """
    return Highs(program, **options).solve(duals)
