"""Between natural units and numbers of order one, for learning."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..model import Model
from ..model.reach import planned_actions
from ..processes import stream
from ..simulation.episodes import play

OBSERVATION_LIMIT = 20.0  # asinh reaches it at 2e8 times the typical size
PILOT_EPISODES = 32


@dataclass(frozen=True)
class Scaling:
    """Observations are asinh(x / size): linear where they are usual, and never far from one where not."""

    observation_size: Array
    action_low: Array
    action_high: Array
    reward_size: float

    @classmethod
    def of(cls, model: Model) -> Self:
        """Sizes from a pilot run of the plan for mean demand, and of random actions."""
        rng = stream(0, "scaling")
        paths, plan = model.noise.sample(PILOT_EPISODES, rng), planned_actions(model, model.noise.mean())
        low, high = model.action_low, model.action_high
        planned = play(model, lambda now: plan[now.period], paths, PILOT_EPISODES)
        erratic = play(model, lambda now: rng.uniform(low, high, (len(now), len(low))), paths, PILOT_EPISODES)
        state = np.maximum(_size(planned.states), 0.1 * _size(paths.noise).min())
        sizes = np.concatenate([[model.horizon], state, _size(paths.noise), _size(paths.memory)])
        reward = np.sqrt(_size(planned.rewards) * _size(erratic.rewards))
        return cls(sizes, low, high, float(reward))

    def observation(self, natural: Array) -> Any:
        scaled = np.arcsinh(natural / self.observation_size)
        return np.clip(scaled, -OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)

    def natural_observation(self, scaled: Array) -> Array:
        return np.sinh(np.asarray(scaled, dtype=float)) * self.observation_size

    def action(self, natural: Array) -> Any:
        span = np.where(self.action_high > self.action_low, self.action_high - self.action_low, 1.0)
        return np.clip(2 * (natural - self.action_low) / span - 1, -1, 1).astype(np.float32)

    def natural_action(self, scaled: Array) -> Array:
        return self.action_low + (scaled + 1) / 2 * (self.action_high - self.action_low)


def _size(values: Array) -> Array:
    """The root mean square over episodes and periods, or 1 where that is nothing."""
    size = np.sqrt(np.square(values).mean(axis=(0, 1)))
    return np.where(size > 1e-9, size, 1.0)
