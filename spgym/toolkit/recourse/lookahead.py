"""What a recourse policy plans on in one period, in a form that can be saved."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...model import Model
from ...model.extensive import relaxed
from ...model.tree import ScenarioTree


@dataclass(frozen=True)
class LookaheadModel:
    """A tree, grown where the forecast was `centre`, and what is assumed beyond the `base` model.

    `worth` values each entry of the state that the last period leaves. `setups`, by period, fixes
    those after the root, and lets other later integers be fractions.
    """

    base: Model
    tree: ScenarioTree
    centre: Array
    worth: Array | None = None
    setups: list[Array] | None = None

    @cached_property
    def model(self) -> Model:
        """The model with those assumptions stated in its stages."""
        start, stages, changes = self.tree.start, self.base.stages, {}
        if self.setups is not None:
            for t, taken in enumerate(self.setups[1:], start + 1):
                stage, size = stages[t], len(stages[t].active)
                low, high = np.r_[stage.low[:size], taken], np.r_[stage.high[:size], taken]
                changes[t] = dataclasses.replace(relaxed(stage), low=low, high=high)
        if self.worth is not None:
            t = start + self.tree.depth - 1
            last = changes.get(t, stages[t])
            changes[t] = dataclasses.replace(last, reward=last.reward + self.worth @ last.next_state)
        return self.base.with_stages(changes)

    def noise(self, t: int, memory: Array, history: Array) -> Array:
        """Each episode's outcomes, flattened: the tree's, moved as its forecast has moved from `centre`.

        There are no columns where the process has no memory. Noise that multiplies a variable is not moved.
        """
        noise, tree = self.base.noise, self.tree
        if not noise.memory_size:
            return np.zeros((len(memory), 0))
        shift = noise.forecast(t, memory, history, tree.depth) - self.centre
        for k, stage in enumerate(self.base.stages[t : t + tree.depth]):
            shift[:, k, stage.product_noise - stage.columns.noise.start] = 0.0
        moved = np.repeat(shift, tree.sizes, axis=1) + np.concatenate(tree.noise)
        return np.maximum(moved, 0.0, out=moved).reshape(len(memory), -1)

    def plain(self) -> dict[str, Any]:
        tree = self.tree
        levels = {
            "parent": list(tree.parent),
            "noise": list(tree.noise),
            "probability": list(tree.probability),
        }
        return {
            "start": tree.start,
            **levels,
            "centre": self.centre,
            "worth": self.worth,
            "setups": self.setups,
        }

    @classmethod
    def restored(cls, model: Model, plain: dict[str, Any]) -> Self:
        levels = (tuple(plain[name]) for name in ("parent", "noise", "probability"))
        return cls(
            model, ScenarioTree(plain["start"], *levels), plain["centre"], plain["worth"], plain["setups"]
        )
