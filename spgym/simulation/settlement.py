"""Choose a period's recourse, once its noise is known, to maximise its reward."""

import operator
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Sparse
from ..errors import SolveError, StatementError, listed
from ..model import Model, Stage
from ..solvers.batch import BatchLP
from ..solvers.program import LinearProgram

TIE_BREAK = 1e-4  # the weight of a preference, against the smallest reward of any recourse


class Settlement:
    """Settles one stage. Where its only recourse is maxima, no linear program is needed."""

    def __init__(self, model: Model, stage: Stage, t: int) -> None:
        self.stage = stage
        self._maxima = [(each.columns, [applier(piece) for piece in each.pieces]) for each in stage.maxima]
        overflow = stage.maximum_columns(overflow=True)
        self._columns = np.flatnonzero(~overflow)[stage.columns.recourse.start :]
        self._rows = stage.rows.where((stage.row_owner < 0) | ~overflow[stage.row_owner])
        self.program: BatchLP | None = None
        if (stage.row_owner < 0).any() or not stage.maximum_columns(overflow=False)[self._columns].all():
            self._rhs = applier(-self._rows.matrix)  # the recourse is still zero when it is applied
            typical = self._rhs(_typical(model, stage, t))[0]
            within = self._columns - stage.columns.recourse.start
            low, high = stage.recourse_low[within], stage.recourse_high[within]
            matrix = self._rows.matrix[:, self._columns]
            self.program = BatchLP(LinearProgram(self._cost(), matrix, typical, self._rows.equal, low, high))

    def __call__(self, z: Array) -> None:
        """Fill in the recourse columns of z."""
        if self.program is not None:
            try:
                z[:, self._columns] = self.program.solve(self._rhs(z)).x
            except SolveError as error:
                raise self._explained(error) from error
        for columns, pieces in self._maxima:
            largest = pieces[0](z)
            for piece in pieces[1:]:
                largest = np.maximum(largest, piece(z))
            z[:, columns] = largest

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
            names = listed([self._rows.names[row] for row in error.rows] or self._rows.names)
            return StatementError(
                f"settling is infeasible: no recourse within its bounds satisfies {names}; "
                "a constraint that noise can break needs a penalty"
            )
        return error


def applier(matrix: Sparse) -> Callable[[Array], Array]:
    """Applies `matrix` to each row of a batch: densely if small, as sparse products start slowly."""
    if matrix.shape[0] * matrix.shape[1] <= 50_000:
        return operator.methodcaller("dot", np.ascontiguousarray(matrix.T.toarray()))
    return lambda z: (matrix @ z.T).T


def _typical(model: Model, stage: Stage, t: int) -> Array:
    """z at the mean noise, with actions that about meet it: where the batch kernel starts from."""
    mean = model.noise.mean()[t]
    action = np.full(model.action_fields.size, np.abs(mean).mean())
    if stage.stocks is not None:
        action[stage.stocks.refill] = stage.stocks.usage[:, stage.columns.noise] @ mean
    decision = np.r_[action, np.ones(len(stage.setup_of))]
    return stage.lift(model.initial[None], np.clip(decision, stage.low, stage.high)[None], mean[None])
