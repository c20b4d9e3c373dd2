"""A fitted policy in a Gymnasium loop."""

import warnings
from typing import Any, Protocol

import numpy as np

from ..adapters.scaling import Centring, Scaling
from ..arrays import Array
from ..errors import InputError
from ..simulation.episodes import Situation
from ..simulation.simulator import Simulator, checked_action
from ..statement.problem import Problem
from .batches import Batches
from .probing import action_map
from .wrappers import units_of


class Acting(Protocol):
    """What an agent needs of a policy."""

    def start(self, rng: np.random.Generator) -> None: ...

    def act(self, situation: Situation) -> Any: ...


class Agent:
    """Maps observations to actions. An observation shows only the last noise, so the agent keeps the rest.

    Without an `env` to say which units are in use, float32 observations are read as a scaled environment's.
    """

    def __init__(self, policy: Acting, problem: Problem, env: Any = None) -> None:
        self.policy, self.model = policy, problem.model
        self._guessing = env is None
        self.scaling, self.choices = (None, None) if env is None else units_of(env)
        self._outward = None if env is None else action_map(env, problem)
        self._history = np.zeros((0, self.model.horizon, self.model.noise.size))
        self._batches, self._warned = Batches(policy), False

    def __call__(self, observation: Array) -> Array:
        return self.predict(observation)[0]

    def start(self, rng: np.random.Generator) -> None:
        self.policy.start(rng)

    def act(self, situation: Situation) -> Any:
        """In `spgym.evaluate` an agent is its policy: there is no environment whose units to use."""
        return self.policy.act(situation)

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        model = self.model
        rows, size = np.atleast_2d(np.asarray(observation, dtype=float)), model.observation_fields.size
        if rows.shape[1:] != (size,) or not np.isfinite(rows).all():
            raise InputError(
                f"expected observations of {size} finite numbers, got shape {np.shape(observation)}"
            )
        scaling = self.scaling
        if self._guessing and np.asarray(observation).dtype == np.float32:
            scaling = model.shared(Scaling.of)
        rows = rows if scaling is None else scaling.natural_observation(rows)
        periods = np.round(rows[:, 0]).astype(int)
        if (
            (np.abs(periods - rows[:, 0]) > 1e-3 + 1e-6 * periods).any()
            or periods.min() < 0
            or periods.max() > model.horizon
        ):
            raise InputError(
                f"the observation's period is wrong when read in {'scaled' if scaling else 'natural'} units; "
                "policy.agent(env) takes the units from the environment"
            )
        if self._guessing and scaling is not None and not self._warned:
            self._warned = True
            warnings.warn(
                "float32 observations are read as those of scaled=True, and the actions are scaled too. If "
                "that is wrong, so are the actions: policy.agent(env) takes the units from the environment",
                stacklevel=3,
            )
        edge = 1 + model.state_fields.size
        state, last, memory = np.split(rows[:, 1:], [edge - 1, edge - 1 + model.noise.size], axis=1)
        if len(rows) != len(self._history) or not periods.any():
            # Noise from before the first observation seen is taken at its mean.
            self._history = np.repeat(model.noise.mean()[None], len(rows), axis=0)
        idle = model.action_low if scaling is None else np.full(model.action_low.shape, -1, np.float32)
        actions: Any = np.tile(idle if self.choices is None else 0 * self.choices.count, (len(rows), 1))
        for policy, at, own in self._batches.at(periods):
            if (t := int(periods[at[0]])) == model.horizon:
                continue
            if t:
                self._history[at, t - 1] = last[at]
            situation = Situation(model, t, state[at], self._history[at, :t], memory[at])
            action = checked_action(model, policy.act(situation), len(at))
            actions[at[own]] = self._expressed(action[own], situation.take(np.flatnonzero(own)), scaling)
        if self.choices is not None and actions.shape[1] == 1:
            actions = actions[:, 0]
        actions = actions if self._outward is None else self._outward(actions)
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def _expressed(self, action: Array, now: Situation, scaling: Scaling | None) -> Array:
        """A natural action as the environment takes it."""
        t, state, choices = now.period, now.state, self.choices
        if choices is None and not isinstance(scaling, Centring):
            return action if scaling is None else scaling.action(action)
        # These spaces hold only some actions, so the one that would be carried out is named.
        action = Simulator.of(self.model).repair(t, state, action)[0][:, : action.shape[1]]
        active = self.model.stages[t].active
        if choices is not None:
            exact = choices.action(action) * active
            sent = np.clip(exact, 0, choices.count - 1)
            beyond, outcome = (sent != exact).any(), "The nearest choice is taken, which changes the policy"
        else:
            assert scaling is not None
            sent = scaling.action(action, t, state) * active
            beyond, outcome = (np.abs(sent) > 1).any(), "It is carried out, unless a wrapper clips it"
        if beyond and not self._warned:
            self._warned = True
            warnings.warn(f"the policy takes an action beyond the action space. {outcome}", stacklevel=4)
        return sent
