"""Where each state and action leads in one period, without a list of every transition.

The reward and the next state are linear in the state and the action, but for what is settled after the noise.
That depends on few combinations of them, such as the stock on hand: call their values the pair's key. So only
one pair of each key is simulated, and every other pair's outcomes are the same ones, shifted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices, Mask
from spgym.errors import StatementError
from spgym.limits import check_limit
from spgym.model import Stage
from spgym.simulation.simulator import Simulator

from . import kernels
from .grids import ROUNDING, StateSet, classes, common_step, strides_of, tidy
from .region import Region

BATCH = 200_000  # simulated steps at a time, to keep the simulator's arrays small
SORTING = 8  # arrays that sorting into classes holds at once


class Epoch(NamedTuple):
    """A decision epoch: a period, by its place in the model, and its noise. Like periods share one."""

    t: int
    noise: Array
    chance: Array
    final: bool  # nothing follows, so the next state does not matter


class Dynamics:
    """The rewards and next states of one period, each as a state's part + an action's + a key's.

    Attributes:
        key: For each state and action, or -1 where the action is not allowed.
        rewards: The three parts of the expected reward.
        shifts: The three parts of the next state. A key's has a row for each outcome.
    """

    def __init__(self, region: Region, period: Epoch, states: Array) -> None:
        self.region, self.period, self.states = region, period, states
        model = region.model
        stage, columns = model.stages[period.t], model.stages[period.t].columns
        self.choices = region.choices(stage, states)
        decisions = self.choices.decisions
        slopes = stage.next_state.toarray() * (not period.final)
        shifts = states @ slopes[:, columns.state].T, decisions @ slopes[:, columns.decision].T
        rewards = states @ stage.reward[columns.state], decisions @ stage.reward[columns.decision]

        self.key, state, action = self._keys(stage)
        cells = float(len(state)) * len(period.chance) * max(columns.width, 1)
        check_limit("array_cells", cells, f"dp: {len(state):,} cases of {len(period.chance):,} outcomes each")
        reward, following = self._simulated(states[state], self.choices.actions[action])
        if not np.isfinite(reward).all():
            self.key[np.append(~np.isfinite(reward), False)[self.key]] = -1
        shift = following * (not period.final) - (shifts[0][state] + shifts[1][action])[:, None]
        shift[~np.isfinite(reward)] = 0.0
        self.shifts = *shifts, shift
        # A larger order would spread its set-up cost further. So the largest pays none: if it is still not
        # chosen, the limit is wide enough.
        waived = self.choices.at_limit[:, stage.setup_of] @ np.minimum(stage.reward[columns.setup], 0.0)
        self.rewards = rewards[0], rewards[1] - waived, reward - rewards[0][state] - rewards[1][action]

    def box(self) -> tuple[Array, Array, Array]:
        """The least next state, the greatest, and the step between next states, entry by entry."""
        by_state, by_action, by_key = self.shifts
        sizes = self.region.model.units.state
        if not len(by_key) or self.key.max() < 0:
            return 0 * sizes, 0 * sizes, 0 * sizes
        high = kernels.largest_sums(self.key, by_state, by_action, by_key.max(axis=1))
        low = -kernels.largest_sums(self.key, -by_state, -by_action, -by_key.min(axis=1))
        steps = [
            common_step(np.concatenate([np.diff(np.unique(part[..., i])) for part in self.shifts]), size)
            for i, size in enumerate(sizes)
        ]
        # A step taken from the whole span cannot magnify rounding errors from period to period.
        spans = zip(high - low, steps, strict=True)
        return low, high, np.array([step and tidy(span / max(round(span / step), 1)) for span, step in spans])

    def _keys(self, stage: Stage) -> tuple[Indices, Indices, Indices]:
        """Each pair's key, and for each key the state and the action of one pair that has it."""
        columns, decisions = stage.columns, self.choices.decisions
        pieces = [piece for maximum in stage.maxima for piece in maximum.pieces]
        factors = sparse.eye_array(columns.width, format="csr")[stage.product_factor]
        read = sparse.vstack([stage.rows.where(stage.row_owner < 0).matrix, factors, *pieces]).toarray()
        read[:, 0] = read[:, columns.decision.stop :] = 0.0
        sizes = np.abs(read) @ self.region.model.units.columns[stage]
        by_state, by_action = self.states @ read[:, columns.state].T, decisions @ read[:, columns.decision].T
        (_, state_class), (some, action_class) = classes(by_state, sizes), classes(by_action, sizes)

        pair_class = (state_class * len(some)).astype(np.int32)[:, None] + action_class.astype(np.int32)
        pair_class[~self._allowed(stage)] = -1
        member = np.full((state_class.max() + 1) * len(some) + 1, -1, np.int32)  # -1 writes to the last
        member[pair_class.ravel()] = np.arange(pair_class.size, dtype=np.int32)
        met = np.flatnonzero(member[:-1] >= 0)
        check_limit("array_cells", len(met) * (len(read) + SORTING), f"dp: sorting {len(met):,} pairs")
        state, action = np.divmod(member[met], len(decisions))
        first, key = classes(by_state[state] + by_action[action], sizes)
        member[met], member[-1] = key, -1
        return member[pair_class], state[first], action[first]

    def _allowed(self, stage: Stage) -> Mask:
        rows = stage.limits.matrix.toarray()
        allowed = np.ones((len(self.states), len(self.choices.decisions)), bool)
        for row in np.vstack([rows, -rows[stage.limits.equal]]):
            slack = ROUNDING * np.abs(row[1:]) @ self.region.model.units.columns[stage][1:]
            room = slack - row[0] - self.states @ row[stage.columns.state]
            allowed &= self.choices.decisions @ row[stage.columns.decision] <= room[:, None]
        return allowed

    def _simulated(self, states: Array, actions: Array) -> tuple[Array, Array]:
        """Each pair's expected reward and next states. It is -inf if it breaks a constraint."""
        t, noise, chance, _ = self.period
        count, shape = len(states), (len(states), len(chance), states.shape[1])
        if not count:
            return np.zeros(0), np.zeros(shape)
        if count == 1 or count * len(chance) <= BATCH:
            state, action = (each.repeat(len(chance), axis=0) for each in (states, actions))
            try:
                step = Simulator.of(self.region.model).step(t, state, action, np.tile(noise, (count, 1)))
                reward = step.reward.reshape(count, -1) @ chance
                return np.where(step.repaired[:: len(chance)], -np.inf, reward), step.state.reshape(shape)
            except StatementError as error:
                if "infeasible" not in str(error):
                    raise
                if count == 1:
                    return np.array([-np.inf]), np.zeros(shape)
        halves = [self._simulated(states[half], actions[half]) for half in np.array_split(range(count), 2)]
        return np.concatenate([half[0] for half in halves]), np.concatenate([half[1] for half in halves])


def grid_count(low: Array, high: Array, steps: Array) -> float:
    """The points of a box."""
    return math.prod(np.rint(1 + (high - low).clip(min=0) / np.where(steps > 0, steps, np.inf)).tolist())


class Transitions:
    """One period of the Markov decision process, from a set of states.

    Attributes:
        reached: The next states, with repeats.
        moved: By entry, whether some next state lay outside the region, and was moved to its edge.
        work: The number of transitions, about.
    """

    def __init__(self, region: Region, period: Epoch, states: StateSet) -> None:
        dynamics = Dynamics(region, period, states.states)
        self.states, self.choices, self.rewards = states, dynamics.choices, dynamics.rewards
        low, high, steps = dynamics.box()
        check_limit("array_cells", grid_count(low, high, steps), "dp: the grid of next states")
        unit = np.where(steps > 0, steps, region.model.units.state)
        shape = np.rint((high - low) / unit).astype(np.intp) + 1
        strides = strides_of(shape)
        moving = strides * (shape > 1)  # parts that cancel lie on no grid, so rounding them would not cancel

        # Each part is counted from its own least value, and the states' part takes up the difference.
        least = [part.min(axis=tuple(range(part.ndim - 1))) if len(part) else low for part in dynamics.shifts]
        state_cell, action_cell, key_cell = (
            np.rint((part - start) / unit).astype(np.intp) @ moving
            for part, start in zip(dynamics.shifts, least, strict=True)
        )
        state_cell += np.rint((sum(least) - low) / unit).astype(np.intp) @ moving
        merged = _merged(key_cell, period.chance)
        self.moves = kernels.Moves(dynamics.key, state_cell, action_cell, *merged)
        self.work = float(dynamics.key.size) * len(merged[1]) / max(len(key_cell), 1)
        check_limit("transitions", self.work, f"dp: the transitions from {len(states):,} states")

        marks = np.zeros(shape.prod(), bool)
        kernels.mark(self.moves, marks)
        self._cells, self._box = np.flatnonzero(marks), np.zeros(len(marks))
        places = self._cells[:, None] // strides % shape
        floor, ceiling = ((limit - low) / unit for limit in region.state_limits())
        kept = np.clip(places, np.ceil(floor), np.floor(ceiling))
        self.moved = (kept != places).any(axis=0)
        self.reached = np.array([tidy(each) for each in low]) + kept * unit

    def link(self, following: StateSet) -> "BellmanOperator":
        """These transitions, into a set that holds all that they reach."""
        return BellmanOperator(self, following.find(self.reached)[0], len(following))


class BellmanOperator(NamedTuple):
    """A period's transitions, with the place of each reached state among the next period's states."""

    transitions: Transitions
    target: Indices
    following: int  # their number

    def best(self, later: Array, tie: float) -> tuple["DecisionTable", Array]:
        """The best actions given the next states' values, and this period's values."""
        transitions = self.transitions
        moves, (by_state, by_action, by_key) = transitions.moves, transitions.rewards
        choice, value = kernels.improve(moves, by_action, by_key, self._boxed(later), tie)
        keys = np.where(choice >= 0, moves.key[np.arange(len(choice)), choice], -1).astype(np.intp)
        reward = by_state + by_action[choice] + np.append(by_key, -np.inf)[keys]
        return DecisionTable(
            choice, keys, moves.state_cell + moves.action_cell[choice], reward
        ), by_state + value

    def backward(self, rule: "DecisionTable", later: Array) -> Array:
        """This period's values under a rule."""
        return rule.reward + self.mean(rule, later)

    def mean(self, rule: "DecisionTable", later: Array) -> Array:
        """For each state, the mean of a figure over the states that follow it under a rule."""
        return kernels.expect(self.transitions.moves, rule.keys, rule.cells, self._boxed(later))

    def forward(self, rule: "DecisionTable", probability: Array) -> Array:
        """The probabilities of the next states under a rule."""
        box = self._boxed(np.zeros(self.following))
        kernels.spread(self.transitions.moves, rule.keys, rule.cells, probability, box)
        return np.bincount(self.target, box[self.transitions._cells], self.following).astype(float)

    def _boxed(self, values: Array) -> Array:
        self.transitions._box[self.transitions._cells] = values[self.target]
        return self.transitions._box


class DecisionTable(NamedTuple):
    """For each state, the chosen action (-1 in a dead end), with its key, cell and expected reward."""

    choice: Indices
    keys: Indices
    cells: Indices
    reward: Array


def _merged(cells: Indices, chance: Array) -> tuple[Indices, Indices, Array]:
    """Join each key's outcomes that lead to one cell, such as every demand above the stock."""
    keys = np.arange(len(cells)).repeat(len(chance))
    shape = len(cells), cells.max(initial=0) + 1
    merged = sparse.csr_array((np.tile(chance, len(cells)), (keys, cells.ravel())), shape=shape)
    return merged.indptr.astype(np.intp), merged.indices.astype(np.intp), merged.data
