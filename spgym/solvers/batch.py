"""One linear program, solved at many right-hand sides."""

import numpy as np

from ..arrays import Array
from ..errors import InputError, SolveError
from ..limits import check_limit
from .highs import Highs
from .program import LinearProgram, Solution
from .tableau import BoundedForm, Tableau

_DENSE_CELLS = 600_000  # rows × (rows + columns), beyond which warm-started HiGHS wins
_UNCHECKED_CELLS = 100_000  # so small an answer is not worth the time of reading a limit
_NO_DUALS = np.empty((0, 0))


class BatchLP:
    """Solves `program` at many right-hand sides, of which `program.rhs` should be typical.

    State a bound that varies as a row with one entry. Small programs without integers are `dense`: a
    compiled simplex method solves them, and each answer depends on its own right-hand side alone.
    `fallbacks` counts the members that it had to leave to HiGHS.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._highs = Highs(program)
        self.program = self._highs.program
        self._tableau = _start(self.program)
        self.dense = self._tableau is not None
        self.fallbacks = 0

    def solve(self, rhs: Array, duals: bool = False) -> Solution:
        """An optimum for each row of `rhs`. A SolveError's `index` is the first member without one."""
        rhs, m, n = np.ascontiguousarray(rhs, dtype=float), len(self.program.rhs), len(self.program.cost)
        if rhs.ndim != 2 or rhs.shape[1] != m:
            raise InputError(f"right-hand sides must have shape (batch, {m}), not {rhs.shape}")
        size, duals = len(rhs), duals and self.program.integer is None
        if size * n > _UNCHECKED_CELLS:
            check_limit("array_cells", size * n, "the solutions of a batch of linear programs")
        x, objective, slopes = (
            np.empty((size, n)),
            np.empty(size),
            np.empty((size, m)) if duals else _NO_DUALS,
        )
        if self._tableau is None:
            left = list(range(size))
            self._highs.forget()
        elif _run(self._tableau, rhs, x, objective, slopes)[0]:
            left = np.flatnonzero(np.isnan(objective)).tolist()
        else:
            left = []
        bound = objective.copy()
        for index in left:
            found = self._by_highs(rhs[index], duals, index)
            x[index], objective[index], bound[index] = found.x, found.objective, found.bound
            if duals:
                slopes[index] = found.duals
        return Solution(x, objective, bound, slopes if duals else None)

    def _by_highs(self, rhs: Array, duals: bool, index: int) -> Solution:
        if self.dense:
            self.fallbacks += 1
            self._highs.forget()
        try:
            self._highs.set_rhs(rhs)
            return self._highs.solve(duals)
        except SolveError as error:
            error.index = index
            raise
        except InputError as error:
            raise InputError(f"member {index} of the batch: {error}") from None


def _run(tableau: Tableau, rhs: Array, x: Array, objective: Array, duals: Array) -> tuple[int, int]:
    import spgym.solvers.simplex as simplex  # late, as numba is slow to load; the absolute form is quickest

    # A read-only array would be another type to numba, and compile the kernel again.
    return simplex.solve_all(*tableau, rhs if rhs.flags.writeable else rhs.copy(), x, objective, duals)


def _start(program: LinearProgram) -> Tableau | None:
    """The tableau to start from, or None where HiGHS should do the work."""
    rows, columns = int(((program.matrix != 0).sum(axis=1) != 1).sum()), len(program.cost)
    if program.integer is not None or not columns or rows * (rows + columns) > _DENSE_CELLS:
        return None
    form = BoundedForm(program)
    basis = form.optimal_basis(program.rhs)
    return None if basis is None else form.tableau(basis, program.rhs)
