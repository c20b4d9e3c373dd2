"""Scenario trees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, Indices


@dataclass(frozen=True)
class ScenarioTree:
    """The outcomes of periods `start`, `start + 1`, …, level by level.

    Level k lists the outcomes of period `start + k`. Outcomes with one parent share the decision that
    precedes them.

    Attributes:
        start: The first period, from 0.
        parent: For each level, each outcome's parent in the level before. In level 0 it is the root, 0.
        noise: For each level, the outcomes' values (outcomes × series).
        probability: For each level, the outcomes' unconditional probabilities.
    """

    start: int
    parent: tuple[Indices, ...]
    noise: tuple[Array, ...]
    probability: tuple[Array, ...]

    @classmethod
    def fan(cls, start: int, paths: Array, probability: Array | None = None) -> Self:
        """The tree of a two-stage program: scenarios that share only the first decision.

        Args:
            start: The first period, from 0.
            paths: Scenarios × periods × series.
            probability: Of each scenario. By default they are equal.

        Returns:
            The tree.
        """
        count, depth = paths.shape[:2]
        weights = np.full(count, 1 / count) if probability is None else probability
        parents = (np.zeros(count, dtype=np.intp), *[np.arange(count)] * (depth - 1))
        return cls(start, parents, tuple(paths.swapaxes(0, 1)), (weights,) * depth)

    @property
    def depth(self) -> int:
        """The number of periods."""
        return len(self.parent)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of outcomes in each level."""
        return [len(level) for level in self.parent]

    @cached_property
    def ancestors(self) -> Indices:
        """For each leaf, its outcome in every level (leaves × depth)."""
        lines = [np.arange(self.sizes[-1])]
        for parent in self.parent[:0:-1]:
            lines.append(parent[lines[-1]])
        return np.stack(lines[::-1], axis=1)
