"""One linear program, solved at many right-hand sides."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError, SolveError
from ..limits import check_limit
from ..threads import one_blas_thread
from .highs import SMALL_MIP, Highs
from .program import LinearProgram, Solution
from .tableau import DENSE_CELLS, BoundedForm, Subprogram, split
from .validation import checked_program

_UNCHECKED_CELLS = 100_000  # so small an answer is not worth the time of reading a limit
_REMEMBERED_CELLS = 200_000  # a policy may hold a program for each period
_NO_DUALS, _NO_BASES = np.empty((0, 0)), np.empty((0, 0), bool)


class BatchLP:
    """Solves `program` at many right-hand sides, of which `program.rhs` should be typical.

    State a bound that varies as a row with one entry. Small programs without integers are `dense`: a
    compiled simplex method solves them, and each answer depends on its own right-hand side alone. So are
    large ones that split into small blocks, which are solved one by one.
    `fallbacks` counts the members that it had to leave to HiGHS, to which any `options` go.

    Raises:
        InputError: The program holds NaN, or its parts differ in size.
    """

    def __init__(self, program: LinearProgram, **options: int) -> None:
        self.program, self._options = checked_program(program), options
        self._blocks = _start(self.program)
        self.dense = bool(self._blocks)
        self.fallbacks = 0
        self._answers: dict[bytes, Solution] = {}

    @cached_property
    def _highs(self) -> Highs:
        return Highs(self.program, **({} if self.program.integer is None else SMALL_MIP), **self._options)

    def solve(self, rhs: Array, duals: bool = False) -> Solution:
        """An optimum for each member of a batch, checked in the program as stated.

        Args:
            rhs: A row of right-hand sides for each member.
            duals: Whether to return the objective's slope in each of them. There is none with integers.

        Returns:
            The solutions, with a row for each member.

        Raises:
            SolveError: Its `index` is the first member without an optimum.
        """
        return self._solve(rhs, duals, _NO_BASES)

    def solve_with_bases(self, rhs: Array) -> tuple[Array, Mask]:
        """Each member's optimum, and its basis: which columns are held at a bound, then which rows hold."""
        binding = np.zeros((len(rhs), sum(self.program.matrix.shape)), bool)
        return self._solve(rhs, False, binding).x, binding

    def pullback(self, binding: Mask, d_x: Array) -> Array:
        """The slopes of `d_x · x` in the right-hand sides, while each member keeps its basis `binding`."""
        from .sensitivity import dense_slopes, sparse_slopes

        if not self.dense:
            return sparse_slopes(self.program.matrix, binding, d_x)
        d_rhs, width = np.empty((len(d_x), len(self.program.rhs))), len(self.program.cost)
        for tableau, columns, rows in self._blocks:
            given = tableau.by_row, tableau.order, tableau.data, tableau.links, tableau.factor
            held, slopes = binding.take(np.append(columns, width + rows), 1), np.zeros((len(d_x), len(rows)))
            dense_slopes(*given, held, d_x.take(columns, 1), slopes)
            d_rhs[:, rows] = slopes
        return d_rhs

    def _solve(self, rhs: Array, duals: bool, binding: Mask) -> Solution:
        rhs, m, n = np.ascontiguousarray(rhs, dtype=float), len(self.program.rhs), len(self.program.cost)
        if rhs.ndim != 2 or rhs.shape[1] != m:
            raise InputError(f"right-hand sides must have shape (batch, {m}), not {rhs.shape}")
        if not rhs.flags.writeable:  # another type to numba, which would compile the kernel again
            rhs = rhs.copy()
        size, duals = len(rhs), duals and self.program.integer is None
        if size * n > _UNCHECKED_CELLS:
            check_limit("array_cells", size * n, "the solutions of a batch of linear programs")
        x, objective, slopes = (
            np.empty((size, n)),
            np.empty(size),
            np.empty((size, m)) if duals else _NO_DUALS,
        )
        if not self.dense:
            left = list(range(size))
            self._highs.forget()
        elif self._by_simplex(rhs, x, objective, slopes, binding):
            left = np.flatnonzero(np.isnan(objective)).tolist()
        else:
            left = []
        bound = objective.copy()
        for index in left:
            if self.program.integer is None:
                found = self._by_highs(rhs[index], duals, index)
            else:
                found = self._remembered(rhs[index], index)
            x[index], objective[index], bound[index] = found.x, found.objective, found.bound
            if duals:
                slopes[index] = found.duals
            if len(binding):
                binding[index] = ~np.concatenate(self._highs.basis())
        return Solution(x, objective, bound, slopes if duals else None)

    def _by_simplex(self, rhs: Array, x: Array, objective: Array, duals: Array, binding: Mask) -> int:
        """Fill in the results that are not empty, and count the failures, whose objective is NaN."""
        if len(self._blocks) == 1:
            return _kernel()(*self._blocks[0].tableau, rhs, x, objective, duals, binding)[0]
        failures, size, objective[:] = 0, len(rhs), 0.0
        for tableau, columns, rows in self._blocks:
            found, cost = np.empty((size, len(columns))), np.empty(size)
            slopes, held = (
                np.empty((len(duals), len(rows))),
                np.zeros((len(binding), len(columns) + len(rows)), bool),
            )
            failures += _kernel()(*tableau, rhs.take(rows, 1), found, cost, slopes, held)[0]
            x[:, columns] = found
            objective += cost
            if len(duals):
                duals[:, rows] = slopes
            if len(binding):
                binding[:, np.append(columns, x.shape[1] + rows)] = held
        return failures

    def _remembered(self, rhs: Array, index: int) -> Solution:
        """Integer programs are slow, and their states recur: within a batch, and from period to period."""
        if (key := rhs.tobytes()) not in self._answers:
            if len(self._answers) * sum(self.program.matrix.shape) > _REMEMBERED_CELLS:
                self._answers.clear()
            self._answers[key] = self._by_highs(rhs, False, index)
        return self._answers[key]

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


@cache
def _kernel() -> Callable[..., tuple[int, int]]:
    from .simplex import solve_all  # numba is slow to load

    return solve_all


def _start(program: LinearProgram) -> list[Subprogram]:
    """The tableaus to start from, or none where HiGHS should do the work."""
    width = len(program.cost)
    if program.integer is not None or not width:
        return []
    block, general = split(program), np.diff(program.matrix.indptr) != 1
    rows = np.bincount(block, np.r_[np.zeros(width), general])
    if rows @ np.bincount(block, np.r_[np.ones(width), general]) > DENSE_CELLS:
        return []
    with one_blas_thread():
        return BoundedForm(program).start(program.rhs, block)
