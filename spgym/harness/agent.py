"""A fitted policy in a Gymnasium loop."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..processes import stream
from ..simulation.episodes import Situation
from ..simulation.simulator import checked_action

if TYPE_CHECKING:
    from .policy import Policy


class Agent:
    """Maps observations to actions. An observation shows only the last noise, so the agent keeps the rest."""

    def __init__(self, policy: "Policy", env: Any = None) -> None:
        self.policy, self.model = policy, policy.model
        self.scaling = None
        if hasattr(env, "get_attr") and not hasattr(env.unwrapped, "scaling"):
            self.scaling = env.get_attr("scaling")[0]
        elif env is not None:
            self.scaling = env.unwrapped.scaling
        self._history = np.zeros((0, self.model.horizon, self.model.noise.size))
        self._started = 0

    def __call__(self, observation: Array) -> Array:
        return self.predict(observation)[0]

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        model = self.model
        rows, size = np.atleast_2d(np.asarray(observation, dtype=float)), model.observation_fields.size
        if rows.shape[1:] != (size,) or not np.isfinite(rows).all():
            raise InputError(
                f"expected observations of {size} finite numbers, got shape {np.shape(observation)}"
            )
        rows = rows if self.scaling is None else self.scaling.natural_observation(rows)
        periods = np.round(rows[:, 0]).astype(int)
        if (np.abs(periods - rows[:, 0]) > 1e-3).any() or periods.min() < 0 or periods.max() > model.horizon:
            raise InputError(
                "the observation's period is wrong; for a scaled environment use policy.agent(env)"
            )
        edge = 1 + model.state_fields.size
        state, last, memory = np.split(rows[:, 1:], [edge - 1, edge - 1 + model.noise.size], axis=1)
        if len(rows) != len(self._history) or not periods.any():
            # Noise from before the first observation seen is taken at its mean.
            self._history = np.repeat(model.noise.mean()[None], len(rows), axis=0)
            self.policy.start(stream(0, "agent", self._started))
            self._started += 1
        actions = np.repeat(model.action_low[None], len(rows), axis=0)
        for t in np.unique(periods[periods < model.horizon]).tolist():
            at = np.flatnonzero(periods == t)
            if t:
                self._history[at, t - 1] = last[at]
            situation = Situation(model, t, state[at], self._history[at, :t], memory[at])
            actions[at] = checked_action(model, self.policy.act(situation), len(at))
        actions = actions if self.scaling is None else self.scaling.action(actions)
        return (actions[0] if np.ndim(observation) == 1 else actions), None
