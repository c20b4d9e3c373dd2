"""Choose a period's recourse, once its noise is known, to maximise its reward."""

from typing import Any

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
        self._known = slice(0, stage.columns.recourse.start)
        self._maxima = [(each.columns, [transposed(piece) for piece in each.pieces]) for each in stage.maxima]
        overflow = stage.maximum_columns(overflow=True)
        self._columns = np.flatnonzero(~overflow)[self._known.stop :]
        self._rows = stage.rows.where((stage.row_owner < 0) | ~overflow[stage.row_owner])
        self.program: BatchLP | None = None
        if (stage.row_owner < 0).any() or not stage.maximum_columns(overflow=False)[self._columns].all():
            self._rhs = transposed(-self._rows.matrix[:, self._known])
            typical = _typical(model, stage, t)[0, self._known] @ self._rhs
            within = self._columns - self._known.stop
            low, high = stage.recourse_low[within], stage.recourse_high[within]
            matrix = self._rows.matrix[:, self._columns]
            self.program = BatchLP(LinearProgram(self._cost(), matrix, typical, self._rows.equal, low, high))

    def __call__(self, z: Array) -> None:
        """Fill in the recourse columns of z."""
        if self.program is not None:
            try:
                z[:, self._columns] = self.program.solve(
                    np.ascontiguousarray(z[:, self._known] @ self._rhs)
                ).x
            except SolveError as error:
                raise self._explained(error) from error
        for columns, pieces in self._maxima:
            largest = z @ pieces[0]
            for piece in pieces[1:]:
                largest = np.maximum(largest, z @ piece)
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


def transposed(matrix: Sparse) -> Any:
    """The transpose, for `z @ it`: dense unless it is large, since sparse products have a high overhead."""
    return matrix.T.toarray() if matrix.shape[0] * matrix.shape[1] <= 50_000 else matrix.T.tocsc()


def _typical(model: Model, stage: Stage, t: int) -> Array:
    """z at the mean noise, with actions that about meet it: where the batch kernel starts from."""
    mean = model.noise.mean()[t]
    action = np.full(model.action_fields.size, np.abs(mean).mean())
    if stage.stocks is not None:
        action[stage.stocks.refill] = stage.stocks.usage[:, stage.columns.noise] @ mean
    decision = np.r_[action, np.ones(len(stage.setup_of))]
    return stage.lift(model.initial[None], np.clip(decision, stage.low, stage.high)[None], mean[None])
