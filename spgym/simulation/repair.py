"""Turn any action into a feasible decision: clip, round, then scale toward a feasible point."""

from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Mask
from ..errors import SolveError, StatementError, listed
from ..model import Model, Stage
from ..solvers.batch import BatchLP
from ..solvers.program import LinearProgram

TOLERANCE = 1e-6  # a smaller relative change is a solver's rounding, and is not counted
SLACK = 1e-9  # a smaller relative breach is left alone


class Repair:
    """The feasible actions of one stage."""

    def __init__(self, model: Model, stage: Stage) -> None:
        size, columns = model.action_fields.size, stage.columns
        self.stage = stage
        self.low = stage.low[:size]
        self.high = np.maximum(np.minimum(stage.high[:size], model.action_high), self.low)
        self.integer = np.flatnonzero(stage.integer[:size])
        self.low, self.high = self.low.copy(), self.high.copy()
        self.low[self.integer], self.high[self.integer] = (
            np.ceil(self.low[self.integer]),
            np.floor(self.high[self.integer]),
        )
        self._floor, self._ceiling = (
            self.low[None],
            self.high[None],
        )  # a batch of one then needs no broadcasting
        # Set-ups follow from the action, so each counts as taken here.
        matrix = stage.limits.matrix.toarray()
        matrix[:, 0] += matrix[:, columns.setup].sum(axis=1)
        both_ways = np.vstack([matrix, -matrix[stage.limits.equal]])
        self.names = [*stage.limits.names, *stage.limits.where(stage.limits.equal).names]
        self.constant = both_ways[:, 0]
        self.by_state, self.by_action = (
            both_ways[:, columns.state].T.copy(),
            both_ways[:, columns.action].T.copy(),
        )
        self._nearest: BatchLP | None = None

    def __call__(self, state: Array, action: Array) -> tuple[Array, Mask]:
        """The decision, and whether each action needed more than rounding error mended."""
        fixed = np.minimum(np.maximum(action, self._floor), self._ceiling)
        if len(self.integer):
            fixed[:, self.integer] = np.round(fixed[:, self.integer])
        if len(self.constant):
            room = -(self.constant + state @ self.by_state)
            broken = self._broken(room, fixed).any(axis=1)
            if broken.any():
                fixed[broken] = self._feasible(room[broken], fixed[broken])
        repaired: Any = np.zeros(len(action), bool)
        if fixed.tobytes() != action.tobytes():
            changed = np.abs(fixed - action) > TOLERANCE * (1.0 + np.abs(fixed))
            repaired = (changed & self.stage.active).any(axis=1)
        entries = self.stage.setup_of
        if not len(entries):
            return fixed, repaired
        taken = fixed[:, entries] > SLACK * self.high[entries]
        fixed[:, entries] *= taken
        return np.hstack([fixed, taken]), repaired

    def _broken(self, room: Array, action: Array) -> Mask:
        used = action @ self.by_action
        return used - room > SLACK * (1.0 + np.abs(room) + np.abs(used))

    def _feasible(self, room: Array, action: Array) -> Array:
        # Entries that ease a broken limit stay; the others shrink together toward their lower bounds.
        eases = self._broken(room, action) @ (self.by_action < 0).T
        anchor = np.where(eases, action, self.low)
        rise = (action - anchor) @ self.by_action
        share = np.divide(room - anchor @ self.by_action, rise, out=np.ones(rise.shape), where=rise > 0)
        scaled = anchor + np.clip(share.min(axis=1, keepdims=True), 0.0, 1.0) * (action - anchor)
        scaled[:, self.integer] = np.floor(scaled[:, self.integer] + SLACK)
        stuck = self._broken(room, scaled).any(axis=1)
        if stuck.any():
            scaled[stuck] = self._project(room[stuck], action[stuck])
        return scaled

    def _project(self, room: Array, action: Array) -> Array:
        """The nearest feasible action in the l1 norm, for limits that scaling cannot meet."""
        size = action.shape[1]
        if self._nearest is None:
            eye = sparse.eye_array(size)
            matrix = sparse.block_array(
                [[sparse.csr_array(self.by_action.T), None], [eye, -eye], [-eye, -eye]]
            )
            integer = np.isin(np.arange(2 * size), self.integer) if len(self.integer) else None
            low, high = np.r_[self.low, np.zeros(size)], np.r_[self.high, np.full(size, np.inf)]
            rhs, cost = np.r_[-self.constant, self.low, -self.low], np.repeat([0.0, 1.0], size)
            self._nearest = BatchLP(
                LinearProgram(cost, matrix.tocsr(), rhs, np.zeros(len(rhs), bool), low, high, integer)
            )
        try:
            return self._nearest.solve(np.hstack([room, action, -action])).x[:, :size]
        except SolveError as error:
            names = dict.fromkeys(self.names[i] for i in error.rows if i < len(self.names)) or self.names
            raise StatementError(f"no action within its bounds satisfies {listed(names)}") from error
