"""What a partition divides: each period's shocks, and how they become noise."""

import numpy as np

from spgym.arrays import Array, Indices, Mask
from spgym.model import Model, Stage
from spgym.model.tree import ScenarioTree
from spgym.processes import Paths, stream
from spgym.processes.laws import Law, floored_normal

from .cells import BoxCell, Interval, NoiseCell, SampleCell, times

DRAWS = 1000  # stand in for shocks that move together: a cell of a 16-split tree still has dozens


class Shocks:
    """The random variables that are partitioned.

    They are the process's shocks. With `independent` they are each period's noise, as if it did not depend
    on the past; with `paths`, each period's values in those paths.

    Attributes:
        remembers: Whether a node's noise depends on the shocks of its ancestors.
        exact: Whether they have the problem's own law, so that bounds from them hold for the problem.
    """

    def __init__(self, model: Model, independent: bool = False, paths: Paths | None = None) -> None:
        noise = model.noise
        self.model, self._paths = model, paths
        self.remembers = noise.memory_size > 0 and not independent and paths is None
        self._closed_form = noise.independent_shocks and noise.linear
        forgets = noise.memory_size > 0 and not self.remembers and not is_two_stage(model)
        self._listed = not self._closed_form and has_few_outcomes(model)
        self.exact = (self._closed_form or self._listed) and paths is None and not forgets
        self._supports: dict[int, NoiseCell] = {}

    def support(self, t: int) -> NoiseCell:
        """The cell of all that can happen in period `t`."""
        if t not in self._supports:
            self._supports[t] = self._support(t)
        return self._supports[t]

    def tree(
        self,
        start: int,
        parent: list[Indices],
        shocks: list[Array],
        probability: list[Array],
        memory: Array | None = None,
    ) -> ScenarioTree:
        """The scenario tree with these shocks at its nodes, level by level."""
        memory = np.zeros(self.model.noise.memory_size) if memory is None else memory
        noise = self.noise(start, parent, shocks, memory[None])
        return ScenarioTree(start, tuple(parent), tuple(level[0] for level in noise), tuple(probability))

    def noise(self, start: int, parent: list[Indices], shocks: list[Array], memory: Array) -> list[Array]:
        """The noise of every level of a tree (batch × outcomes × series), from a batch of memories."""
        if not self.remembers:
            return [np.broadcast_to(level, (len(memory), *level.shape)) for level in shocks]
        levels, held = [], memory[:, None]
        for t, (above, level) in enumerate(zip(parent, shocks, strict=True), start):
            values, held = self.model.noise.advance(t, held[:, above], level)
            levels.append(values)
        return levels

    def is_separable(self, t: int) -> bool:
        """Whether all that follows period `t` is the same whatever its noise was."""
        return not self.remembers and not _noise_moves_state(self.model.stages[t])

    def floored(self, t: int) -> Mask:
        """Which series are linear in the shocks only until they reach zero."""
        noise = self.model.noise
        if not self.remembers:
            return np.zeros(noise.size, dtype=bool)
        step, gaussian = noise.transition(t), np.isneginf(self.support(t).low)
        return np.asarray(np.hstack([step.noise_from_memory, step.noise_from_shock[:, gaussian]]).any(axis=1))

    def widths(self, start: int, by_noise: list[Array]) -> list[Array]:
        """How widely the cost's slope in each shock can vary, from the same for each level's noise.

        The last level's outcomes are the last axis but one. Noise with memory must be alike over them.
        """
        if not self.remembers:
            return by_noise
        found, by_memory = [], np.zeros(self.model.noise.memory_size)
        for k in reversed(range(len(by_noise))):
            step, width = self.model.noise.transition(start + k), by_noise[k]
            found.append(_through(width, step.noise_from_shock) + _through(by_memory, step.memory_from_shock))
            by_memory = _through(width.max(axis=0), step.noise_from_memory) + _through(
                by_memory, step.memory_from_memory
            )
        return found[::-1]

    def _support(self, t: int) -> NoiseCell:
        noise = self.model.noise
        if self._paths is not None:
            return SampleCell(self._paths.noise[:, t])
        if self._closed_form and self.remembers:
            return BoxCell([Interval(noise.marginal(t, j)) for j in range(noise.shock_size)])
        if self._closed_form:
            return BoxCell([Interval(self._unconditional(t, series)) for series in range(noise.size)])
        if self._listed and (atoms := noise.atoms(t, DRAWS)):
            outcomes, chances = atoms
            return SampleCell(outcomes[chances > 0], chances[chances > 0])
        rng = stream(0, "partition")
        if self.remembers or not noise.memory_size:
            return SampleCell(noise.shocks(t, rng.random((DRAWS, noise.shock_size))))
        return SampleCell(noise.sample(DRAWS, rng).noise[:, t])

    def _unconditional(self, t: int, series: int) -> Law:
        noise, step = self.model.noise, self.model.noise.transition(t)
        drivers = np.flatnonzero(step.noise_from_shock[series])
        if len(drivers) == 1 and np.isfinite(noise.marginal(t, drivers[0]).low):
            return noise.marginal(t, drivers[0])
        return floored_normal(step.constant[series], np.sqrt(self.model.shared(_variances)[t, series]))


def has_few_outcomes(model: Model) -> bool:
    """Whether the periods are independent, and each one's joint outcomes can be listed."""
    noise = model.noise
    return noise.independent_periods and all(noise.atoms(t, DRAWS) for t in range(model.horizon))


def is_two_stage(model: Model) -> bool:
    """Whether all is decided at once and periods are then separate, so that only their own laws matter."""
    return not any(map(_noise_moves_state, set(model.stages[:-1]))) and not any(
        (stage.low < stage.high).any() for stage in set(model.stages[1:])
    )


def _noise_moves_state(stage: Stage) -> bool:
    return bool(stage.next_state[:, stage.columns.noise.start :].count_nonzero())


def _variances(model: Model) -> Array:
    """Of each period's noise before its floor, where the shocks are standard normal."""
    found, covariance = [], np.zeros((model.noise.memory_size,) * 2)
    for t in range(model.horizon):
        step = model.noise.transition(t)
        a, b, c = step.memory_from_memory, step.memory_from_shock, step.noise_from_memory
        found.append(np.diag(c @ covariance @ c.T) + (step.noise_from_shock**2).sum(axis=1))
        covariance = a @ covariance @ a.T + b @ b.T
    return np.array(found)


def _through(width: Array, matrix: Array) -> Array:
    return times(width[..., None], np.abs(matrix)).sum(axis=-2)
