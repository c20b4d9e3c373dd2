"""Order-up-to rules: each period, refill every declared stock to a level."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Mask
from ...model import Model
from ...processes import Paths
from ...simulation.simulator import Simulator, Step
from . import stocks


def _forecast_shifts(model: Model) -> list[Array]:
    """By period, what each entry of the memory adds to the expected lead-time demand of each stock."""
    steps = [model.noise.transition(t) for t in range(model.horizon)]
    shifts = []
    for t, stage in enumerate(model.stages):
        used = stocks.usage(model, t).matrix
        shift, carried = np.zeros((model.noise.memory_size, len(used))), np.eye(model.noise.memory_size)
        if stage.stocks is not None:
            for k, step in enumerate(steps[t : t + int(stage.stocks.lead_time.max()) + 1]):
                shift += (used @ step.noise_from_memory @ carried).T * (k <= stage.stocks.lead_time)
                carried = step.memory_from_memory @ carried
        shifts.append(shift)
    return shifts


@dataclass
class OrderUpTo:
    """A `level` and a `reorder` point for each period and action.

    An action is its level less its position, or nothing if it has a set-up and the position is not below the
    reorder point. An action that refills no stock, such as a commitment, has position zero: it is its level.
    """

    model: Model
    level: Array
    reorder: Array

    def position(self, t: int, state: Array, memory: Array) -> Array:
        """The inventory position behind each action, less the rise in demand that the memory foretells."""
        position = stocks.position(self.model, t)(state)
        if self.model.noise.memory_size:
            position = position - memory @ self.model.shared(_forecast_shifts)[t]
        return stocks.by_action(self.model, t, position)

    def ordering(self, t: int, position: Array) -> Mask:
        ordering = np.ones(position.shape, dtype=bool)
        costly = self.model.stages[t].setup_of
        ordering[:, costly] = position[:, costly] < self.reorder[t, costly]
        return ordering

    def wanted(self, t: int, state: Array, memory: Array) -> Array:
        """The action, before bounds and shared limits."""
        position = self.position(t, state, memory)
        return (self.level[t] - position) * self.ordering(t, position)

    def decision(self, t: int, state: Array, memory: Array) -> Array:
        """The action and its set-ups. Orders that share a full resource shrink in proportion."""
        return Simulator.of(self.model).repair(t, state, self.wanted(t, state, memory))[0]

    def step(self, t: int, state: Array, paths: Paths) -> Step:
        action = self.wanted(t, state, paths.memory[:, t])
        return Simulator.of(self.model).step(t, state, action, paths.noise[:, t])

    def totals(self, paths: Paths, start: int = 0, state: Array | None = None) -> Array:
        """The reward of each path, from `state` in period `start`."""
        state = np.tile(self.model.initial, (len(paths), 1)) if state is None else state
        totals = np.zeros(len(paths))
        for t in range(start, self.model.horizon):
            step = self.step(t, state, paths)
            totals, state = totals + step.reward, step.state
        return totals
