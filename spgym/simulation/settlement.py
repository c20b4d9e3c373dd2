"""Choose a period's recourse, once its noise is known, to maximise its reward."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array, Sparse
from ..errors import SolveError, StatementError, listed
from ..model import Model, Stage
from ..solvers.batch import BatchLP
from ..solvers.program import LinearProgram
from ..solvers.residuals import ACCURATE

# The weight of a preference against the smallest reward of any recourse: too small to outweigh a real
# difference, and far above the solvers' tolerances.
TIE_BREAK = 1e-4
_DENSE_CELLS = 50_000  # a dense product of this size takes about as long as a sparse one needs to start

_Maximum = tuple[slice, list[Callable[[Array], Array]]]  # its columns of z, and its pieces


class Settlement:
    """Settles one stage. Where its only recourse is maxima, no linear program is needed.

    Otherwise the maxima that need no other recourse come first, then the program, then the remaining maxima.
    """

    def __init__(self, model: Model, stage: Stage, t: int) -> None:
        self.stage = stage
        self._before: list[_Maximum] = []
        self._after: list[_Maximum] = []
        unknown = np.arange(stage.columns.width) >= stage.columns.recourse.start
        for each in stage.maxima:
            waits = any(unknown[piece.indices].any() for piece in each.pieces)
            unknown[each.columns] = waits
            (self._after if waits else self._before).append((each.columns, [*map(applier, each.pieces)]))
        chosen = unknown & ~stage.maximum_columns(overflow=True)
        self._columns = np.flatnonzero(chosen)
        rows = stage.rows.where((stage.row_owner < 0) | chosen[stage.row_owner])
        free = abs(rows.matrix) @ chosen > 0
        self._rows, self._given = rows.where(free), rows.where(~free)  # no recourse can mend the latter
        self._allowed = ACCURATE * (abs(self._given.matrix) @ model.units.columns[stage])
        self.program: BatchLP | None = None
        if len(self._columns):
            self._rhs = applier(-self._rows.matrix)  # the program's columns are still zero when it is applied
            typical = _typical(model, stage, t)
            _evaluate(self._before, typical)
            within = self._columns - stage.columns.recourse.start
            low, high = stage.recourse_low[within], stage.recourse_high[within]
            matrix, rhs = self._rows.matrix[:, self._columns], self._rhs(typical)[0]
            self.program = BatchLP(LinearProgram(self._cost(), matrix, rhs, self._rows.equal, low, high))

    def __call__(self, z: Array) -> None:
        """Fill in the recourse columns of `z`, which holds all of a stage's variables for each episode."""
        _evaluate(self._before, z)
        if len(self._given):
            excess = (self._given.matrix @ z.T).T
            broken = (np.where(self._given.equal, np.abs(excess), excess) > self._allowed).any(axis=0)
            if broken.any():
                raise _infeasible(self._given.where(broken).names)
        if self.program is not None:
            try:
                z[:, self._columns] = self.program.solve(self._rhs(z)).x
            except SolveError as error:
                raise self._explained(error) from error
            _evaluate(self._after, z)

    def _cost(self) -> Array:
        reward, preference = self.stage.reward[self._columns], self.stage.tie_break[self._columns]
        if preference.any():
            smallest = np.abs(reward[reward != 0]).min() if reward.any() else 1.0
            reward = reward + TIE_BREAK * smallest * preference / np.abs(preference).max()
        return -reward

    def _explained(self, error: SolveError) -> Exception:
        if error.status == "unbounded":
            columns = self._columns[error.columns] if error.columns else self._columns
            names = listed(self.stage.names[column] for column in columns)
            return StatementError(f"settling is unbounded: no constraint limits {names}")
        if error.status == "infeasible":
            return _infeasible([self._rows.names[row] for row in error.rows] or self._rows.names)
        return error


def _infeasible(names: Sequence[str]) -> StatementError:
    return StatementError(
        f"settling is infeasible: no recourse within its bounds satisfies {listed(names)}; "
        "a constraint that noise can break needs a penalty"
    )


def _evaluate(maxima: list[_Maximum], z: Array) -> None:
    for columns, pieces in maxima:
        largest = pieces[0](z)
        for piece in pieces[1:]:
            largest = np.maximum(largest, piece(z))
        z[:, columns] = largest


def applier(matrix: Sparse) -> Callable[[Array], Array]:
    """Applies `matrix` to each row of a batch."""
    if matrix.shape[0] * matrix.shape[1] <= _DENSE_CELLS:
        return operator.methodcaller("dot", np.ascontiguousarray(matrix.T.toarray()))
    return lambda z: (matrix @ z.T).T


def _typical(model: Model, stage: Stage, t: int) -> Array:
    """z at the mean noise, with actions that about meet it: where the batch kernel starts from."""
    mean = model.noise.mean()[t]
    action = model.units.action.copy()
    if stage.stocks is not None:
        action[stage.stocks.refill] = stage.stocks.usage[:, stage.columns.noise] @ mean
    decision = np.r_[action, np.ones(len(stage.setup_of))]
    return stage.lift(model.initial[None], np.clip(decision, stage.low, stage.high)[None], mean[None])
