"""Order-up-to rules: each period, refill every declared stock to a level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask
from ...model import Model
from ...processes import Paths
from ...simulation.simulator import Simulator, Step


class Gauge(NamedTuple):
    """How one period reads the position of the stock behind each action; zero for an action without one."""

    constant: Array
    by_state: Array
    by_memory: Array  # minus what the memory adds to the expected usage over the lead time


def gauges(model: Model) -> list[Gauge]:
    noise, size = model.noise, model.action_fields.size
    steps = [noise.transition(t) for t in range(model.horizon)] if noise.memory_size else []
    found = []
    for t, stage in enumerate(model.stages):
        gauge = Gauge(
            np.zeros(size), np.zeros((model.state_fields.size, size)), np.zeros((noise.memory_size, size))
        )
        if (stocks := stage.stocks) is not None:
            position, usage = stocks.position.toarray(), stocks.usage.toarray()[:, stage.columns.noise]
            gauge.constant[stocks.refill] = position[:, 0]
            gauge.by_state[:, stocks.refill] = position[:, stage.columns.state].T
            carried = np.eye(noise.memory_size)
            for lead, step in enumerate(steps[t : t + int(stocks.lead_time.max()) + 1]):
                added = (usage @ step.noise_from_memory @ carried).T
                gauge.by_memory[:, stocks.refill] -= added * (stocks.lead_time >= lead)
                carried = step.memory_from_memory @ carried
        found.append(gauge)
    return found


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
        gauge = self.model.shared(gauges)[t]
        return gauge.constant + state @ gauge.by_state + memory @ gauge.by_memory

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
