"""Turn any action into a feasible decision: clip, round, then scale down what breaks a limit."""

from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Array, Indices, Mask
from ..errors import SolveError, StatementError, listed
from ..model import Model, Rows, Stage
from ..model.stage import Maximum
from ..solvers.batch import BatchLP
from ..solvers.program import LinearProgram

# Both are relative to a quantity's size plus its typical size, so that they hold at zero and in any units.
TOLERANCE = 1e-6  # a smaller change is within a solver's tolerance, and is not counted
SLACK = 1e-9  # a smaller breach is left alone: the batch kernel allows itself as much


class Repair:
    """The feasible actions of one stage.

    Its limits are `constant + state @ by_state + action @ by_action + set-ups @ by_setup <= 0`, with an
    equality stated both ways. The state is extended by the maxima that it alone decides, such as what was
    served before an after-noise action.
    """

    def __init__(self, model: Model, stage: Stage) -> None:
        size, columns = model.action_fields.size, stage.columns
        self.stage = stage
        self.stepped = np.flatnonzero(stage.multiple)  # the entries that come in whole units or in packs
        self.step = stage.multiple[self.stepped]
        self.low = stage.low[:size].copy()
        self.high = np.maximum(np.minimum(stage.high[:size], model.action_high), self.low)
        self.low[self.stepped] = -self._round_down(-self.low) + 0.0
        self.high[self.stepped] = self._round_down(self.high)
        # As rows, so that a batch of one needs no broadcasting.
        self._floor, self._ceiling = self.low[None], self.high[None]
        # The last limits tie each set-up to its action, which holds here by construction.
        limits = stage.limits.where(np.arange(len(stage.limits)) < len(stage.limits) - len(stage.setup_of))
        self._maxima, self._known, further = _decided_by_state(stage)
        matrix = np.vstack([limits.matrix.toarray(), further.matrix.toarray()])
        names, equal = [*limits.names, *further.names], np.r_[limits.equal, further.equal]
        both_ways = np.vstack([matrix, -matrix[equal]])
        self.names = [*names, *compress(names, equal)]
        self.constant = both_ways[:, 0]
        self.by_state, self.by_action, self.by_setup = (
            both_ways[:, part].T.copy() for part in (self._known, columns.action, columns.setup)
        )
        self._setups_count = bool(self.by_setup.any())
        self._scaled_by = _entries_scaled(self.by_action > 0, np.asarray(self.by_state.any(axis=0)))
        uses = self.by_action > 0
        self._rationed = self.stepped[uses[self.stepped][:, uses.sum(axis=0) > 1].any(axis=1)]
        self._size = model.units.action.copy()
        self._size[self.stepped] = np.minimum(self._size[self.stepped], self.step)
        # The smallest term: a limit must hold for each entry in it, however large the others.
        terms = np.abs(self.by_action) * self._size[:, None]
        self._limit_size = np.where(
            terms.any(axis=0),
            np.where(terms > 0, terms, np.inf).min(axis=0),
            model.units.columns[stage][self._known] @ np.abs(self.by_state),
        )
        self._nearest: BatchLP | None = None

    def __call__(self, state: Array, action: Array) -> tuple[Array, Mask]:
        """The decision, and whether each action needed more than rounding error mended."""
        fixed = np.minimum(np.maximum(action, self._floor), self._ceiling)
        if len(self.stepped):
            fixed[:, self.stepped] = np.round(fixed[:, self.stepped] / self.step) * self.step
        if len(self.constant):
            room = self._room(state)
            broken = self._broken(room, fixed).any(axis=1)
            if broken.any():
                fixed[broken] = self._feasible(room[broken], fixed[broken])
        repaired: Any = np.zeros(len(action), bool)
        if fixed.tobytes() != action.tobytes():
            changed = np.abs(fixed - action) > TOLERANCE * (self._size + np.abs(fixed))
            repaired = (changed & self.stage.active).any(axis=1)
        entries = self.stage.setup_of
        if not len(entries):
            return fixed, repaired
        taken = self._taken(fixed)
        fixed[:, entries] *= taken
        return np.hstack([fixed, taken]), repaired

    def rationed(self, state: Array, wanted: Array) -> Array:
        """`wanted`, but where whole amounts share a limit, repaired and then topped up.

        Rounding down leaves part of the limit unused, and all of it if each entry wants one unit. So each
        entry gets one more unit or pack if that fits, starting with the entry that lacks most.
        """
        entries, step = self._rationed, self.stage.multiple
        if not len(entries):
            return wanted
        action = self(state, wanted)[0][:, : len(step)]
        lacking = np.round((np.minimum(wanted, self.high) - action)[:, entries] / step[entries])
        room = self._room(state)
        spare = self._after_setups(room, action) - action @ self.by_action
        spare += SLACK * (self._limit_size + np.abs(room))
        first_step = np.zeros(self.by_action.shape)  # what an entry's set-up takes
        np.add.at(first_step, self.stage.setup_of, self.by_setup)
        rows = np.arange(len(action))
        while len(rows := rows[lacking[rows].max(axis=1) > 0]):
            turn = lacking[rows].argmax(axis=1)
            j, lacking[rows, turn] = entries[turn], 0.0
            takes = step[j, None] * self.by_action[j] + (action[rows, j] <= 0)[:, None] * first_step[j]
            fits = (takes <= spare[rows]).all(axis=1)
            action[rows, j] += fits * step[j]
            spare[rows] -= fits[:, None] * takes
        return action

    def breach(self, state: Array) -> Array:
        """By how much each state breaks some limit, whatever the action."""
        least = np.minimum(self.low[:, None] * self.by_action, self.high[:, None] * self.by_action).sum(
            axis=0
        )
        least += np.minimum(self.by_setup, 0.0).sum(axis=0)
        return (least - self._room(state)).max(axis=1, initial=0.0)

    def _room(self, state: Array) -> Array:
        """What each limit leaves for the decision."""
        if self._maxima:
            z = np.zeros((len(state), self.stage.columns.width))
            z[:, 0], z[:, self.stage.columns.state] = 1.0, state
            for each in self._maxima:
                z[:, each.columns] = np.max([piece @ z.T for piece in each.pieces], axis=0).T
            state = z[:, self._known]
        return -(self.constant + state @ self.by_state)

    def _round_down(self, action: Array) -> Array:
        return np.floor(action[..., self.stepped] / self.step + SLACK) * self.step

    def _taken(self, action: Array) -> Mask:
        entries = self.stage.setup_of
        return action[:, entries] > TOLERANCE * self._size[entries]

    def _after_setups(self, room: Array, action: Array) -> Array:
        return room - self._taken(action) @ self.by_setup if self._setups_count else room

    def _broken(self, room: Array, action: Array) -> Mask:
        room, used = self._after_setups(room, action), action @ self.by_action
        return used - room > SLACK * (self._limit_size + np.abs(room) + np.abs(used))

    def _feasible(self, room: Array, action: Array) -> Array:
        scaled, stuck = action.copy(), np.arange(len(action))
        for _ in self.names:  # shipping less to a node can break that node's limit in turn
            before = scaled[stuck]
            scaled[stuck] = after = self._scaled(room[stuck], before)
            broken = self._broken(room[stuck], after).any(axis=1)
            stuck = stuck[broken]
            if (after == before)[broken].all():
                break
        if len(stuck):
            scaled[stuck] = self._project(room[stuck], action[stuck])
        return scaled

    def _scaled(self, room: Array, action: Array) -> Array:
        """Entries that ease a broken limit stay. The others shrink together toward their lower bounds."""
        breaks = self._broken(room, action)
        anchor = np.where(breaks @ (self.by_action < 0).T, action, self.low)
        rise = (action - anchor) @ self.by_action
        spare = self._after_setups(room, action) - anchor @ self.by_action
        share = np.divide(spare, rise, out=np.ones(rise.shape), where=rise > 0)
        factor = np.ones(action.shape)
        for limit in np.flatnonzero(breaks.any(axis=0)):
            entries = self._scaled_by[limit]
            factor[:, entries] = np.minimum(
                factor[:, entries], np.where(breaks[:, [limit]], share[:, [limit]], 1.0)
            )
        scaled = np.where(factor < 1, anchor + np.maximum(factor, 0.0) * (action - anchor), action)
        scaled[:, self.stepped] = self._round_down(scaled)
        if self._setups_count:  # such as an order below its minimum, which is dropped
            dropped = self._broken(room, scaled) @ (self.by_setup > 0).T
            entries = self.stage.setup_of
            scaled[:, entries] = np.where(dropped, self.low[entries], scaled[:, entries])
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
            raise StatementError(
                f"no action within its bounds satisfies {listed(names)}. If earlier actions or noise can "
                "lead to such a state, rule it out by a constraint in earlier periods, or pay a penalty"
            ) from error
        x[:, self.stepped] *= self.step
        x[:, entries] *= x[:, 2 * size :].round()
        return x[:, :size]

    def _projection(self) -> LinearProgram:
        """Over [action | distance | set-ups], where an action that comes in packs counts them."""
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
        integer = np.r_[np.isin(np.arange(2 * size), self.stepped), np.full(count, self._setups_count)]
        low = np.r_[self.low, np.zeros(size), np.full(count, float(not self._setups_count))]
        high = np.r_[self.high, np.full(size, np.inf), np.ones(count)]
        matrix[:, self.stepped] *= self.step
        for bound in low, high:
            bound[self.stepped] = np.round(bound[self.stepped] / self.step)
        typical = np.minimum(self.low + self._size, self.high)
        rhs = np.r_[-self.constant, typical, -typical, np.zeros(count)]
        cost, equal = np.repeat([0.0, 1.0, 0.0], [size, size, count]), np.zeros(len(rhs), bool)
        return LinearProgram(
            cost, sparse.csr_array(matrix), rhs, equal, low, high, integer if integer.any() else None
        )


def _entries_scaled(uses: Mask, reads_state: Mask) -> list[Indices]:
    """The entries that each limit scales when it is broken, given which entries use up which limits.

    A limit that reads the state, such as a node's stock, scales only its own entries. Fixed capacities that
    share entries, such as one plant's machines, scale all of theirs together, which keeps the product mix.
    """
    fixed = sparse.csr_array(uses & ~reads_state, dtype=float)
    plant = csgraph.connected_components(fixed.T @ fixed)[1] if len(reads_state) else reads_state
    return [np.flatnonzero(uses[:, plant == each].any(axis=1)) for each in plant]


def _decided_by_state(stage: Stage) -> tuple[list[Maximum], Indices, Rows]:
    """The constraints of settling that are limits on the decision, since the state decides their maxima.

    Returns:
        The maxima to work out, their columns of z after those of the state, and the constraints.
    """
    columns, maxima = stage.columns, []
    known = np.arange(columns.width) < columns.state.stop
    for each in stage.maxima:
        if all(known[piece.indices].all() for piece in each.pieces):
            known[each.columns] = True
            maxima.append(each)
    uses, unknown = abs(stage.rows.matrix), ~known
    unknown[columns.decision] = False
    limits = (stage.row_owner < 0) & (uses @ unknown == 0) & (uses[:, columns.decision].sum(axis=1) > 0)
    if not limits.any():
        maxima, known[columns.state.stop :] = [], False
    return maxima, np.flatnonzero(known)[1:], stage.rows.where(limits)
