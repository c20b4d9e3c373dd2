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
        # As rows, so that a batch of one needs no broadcasting.
        self._floor, self._ceiling = self.low[None], self.high[None]
        # The last limits tie each set-up to its action, which holds here by construction.
        limits = stage.limits.where(np.arange(len(stage.limits)) < len(stage.limits) - len(stage.setup_of))
        matrix = limits.matrix.toarray()
        both_ways = np.vstack([matrix, -matrix[limits.equal]])
        self.names = [*limits.names, *limits.where(limits.equal).names]
        self.constant = both_ways[:, 0]
        self.by_state, self.by_action, self.by_setup = (
            both_ways[:, part].T.copy() for part in (columns.state, columns.action, columns.setup)
        )
        self._setups_count = bool(self.by_setup.any())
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
        taken = self._taken(fixed)
        fixed[:, entries] *= taken
        return np.hstack([fixed, taken]), repaired

    def breach(self, state: Array) -> Array:
        """By how much each state breaks some limit, whatever the action."""
        least = np.minimum(self.low[:, None] * self.by_action, self.high[:, None] * self.by_action).sum(
            axis=0
        )
        least += np.minimum(self.by_setup, 0.0).sum(axis=0)
        return (self.constant + state @ self.by_state + least).max(axis=1, initial=0.0)

    def _taken(self, action: Array) -> Mask:
        entries = self.stage.setup_of
        return action[:, entries] > SLACK * self.high[entries]

    def _after_setups(self, room: Array, action: Array) -> Array:
        return room - self._taken(action) @ self.by_setup if self._setups_count else room

    def _broken(self, room: Array, action: Array) -> Mask:
        room, used = self._after_setups(room, action), action @ self.by_action
        return used - room > SLACK * (1.0 + np.abs(room) + np.abs(used))

    def _feasible(self, room: Array, action: Array) -> Array:
        # Entries that ease a broken limit stay; the others shrink together toward their lower bounds.
        eases = self._broken(room, action) @ (self.by_action < 0).T
        anchor = np.where(eases, action, self.low)
        rise = (action - anchor) @ self.by_action
        spare = self._after_setups(room, action) - anchor @ self.by_action
        share = np.divide(spare, rise, out=np.ones(rise.shape), where=rise > 0)
        scaled = anchor + np.clip(share.min(axis=1, keepdims=True), 0.0, 1.0) * (action - anchor)
        scaled[:, self.integer] = np.floor(scaled[:, self.integer] + SLACK)
        if self._setups_count:  # such as an order below its minimum, which is dropped
            dropped = self._broken(room, scaled) @ (self.by_setup > 0).T
            entries = self.stage.setup_of
            scaled[:, entries] = np.where(dropped, self.low[entries], scaled[:, entries])
        stuck = self._broken(room, scaled).any(axis=1)
        if stuck.any():
            scaled[stuck] = self._project(room[stuck], action[stuck])
        return scaled

    def _project(self, room: Array, action: Array) -> Array:
        """The nearest feasible action in the l1 norm, for limits that scaling cannot meet."""
        self._nearest = self._nearest or BatchLP(self._projection())
        size, entries = action.shape[1], self.stage.setup_of
        ties = np.zeros((len(room), len(entries)))
        try:
            x = self._nearest.solve(np.hstack([room, action, -action, ties])).x
        except SolveError as error:
            names = dict.fromkeys(self.names[i] for i in error.rows if i < len(self.names)) or self.names
            raise StatementError(f"no action within its bounds satisfies {listed(names)}") from error
        x[:, entries] *= x[:, 2 * size :].round()
        return x[:, :size]

    def _projection(self) -> LinearProgram:
        """Over [action | distance | set-ups]."""
        size, entries = len(self.low), self.stage.setup_of
        eye, count = np.eye(size), len(entries)
        blank = np.zeros((size, count))
        matrix = np.block(
            [
                [self.by_action.T, 0 * self.by_action.T, self.by_setup.T],
                [eye, -eye, blank],
                [-eye, -eye, blank],
                [eye[entries], blank.T, -np.diag(self.high[entries])],
            ]
        )
        integer = np.r_[np.isin(np.arange(2 * size), self.integer), np.full(count, self._setups_count)]
        low = np.r_[self.low, np.zeros(size), np.full(count, float(not self._setups_count))]
        high = np.r_[self.high, np.full(size, np.inf), np.ones(count)]
        rhs = np.r_[-self.constant, self.low, -self.low, np.zeros(count)]
        cost, equal = np.repeat([0.0, 1.0, 0.0], [size, size, count]), np.zeros(len(rhs), bool)
        return LinearProgram(
            cost, sparse.csr_array(matrix), rhs, equal, low, high, integer if integer.any() else None
        )
