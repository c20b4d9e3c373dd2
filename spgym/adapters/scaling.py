"""Between natural units and numbers of order one, for learning."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import InputError, StatementError
from ..model import Model
from ..model.guide import Guide
from ..model.reach import planned_actions
from ..processes import Paths, stream
from ..simulation.dynamics import ZERO_STATE
from ..simulation.episodes import Outcomes, Situation, play

OBSERVATION_LIMIT = 20.0  # asinh reaches it at 2e8 times the typical size
PILOT_EPISODES = 32  # fixed, since the meaning of scaled observations depends on it
CURVE = 2.0  # a centred action is about twice as fine near 0 as a linear one, and a quarter as fine at ±1
FARTHEST = 20.0  # of centred actions: far beyond every bound, and short of overflow
RETURN_STEPS = 100  # that the customary discount of 0.99 looks ahead


@dataclass(frozen=True)
class Scaling:
    """Observations are asinh(x / size): linear where they are usual, and never far from one where not."""

    observation_size: Array
    action_low: Array
    action_high: Array
    reward_size: float
    limit: ClassVar[float] = OBSERVATION_LIMIT

    @classmethod
    def of(cls, model: Model) -> Self:
        """Sizes from a pilot run of the plan for mean demand, and of random actions."""
        rng = stream(0, "scaling")
        paths, plan = model.noise.sample(PILOT_EPISODES, rng), planned_actions(model, model.noise.mean())
        low, high = model.action_low, model.action_high
        units = model.units
        planned = _pilot(model, lambda now: plan[now.period], paths)
        erratic = _pilot(model, lambda now: rng.uniform(low, high, (len(now), len(low))), paths)
        noise, memory = _size(paths.noise, units.noise), _size(paths.memory, 0.0)
        state = _size(planned.states, units.state) if planned else units.state
        state = np.maximum(state, 0.1 * noise.min() if len(noise) else 0.0)
        rewards = [_size(run.rewards, units.money) if run else units.money for run in (planned, erratic)]
        sizes = np.concatenate([[model.horizon], state, noise, memory])
        return cls(sizes, low, high, float(np.sqrt(rewards[0] * rewards[1])))

    @property
    def sizes(self) -> Array:
        """What differs between the scalings of two instances."""
        return np.concatenate([self.observation_size, self.action_low, self.action_high])

    def observation(self, natural: Array) -> Any:
        scaled = np.arcsinh(natural / self.observation_size)
        return np.clip(scaled, -self.limit, self.limit).astype(np.float32)

    def natural_observation(self, scaled: Array) -> Array:
        """A whole number comes back exactly, since a policy's thresholds lie on such numbers."""
        natural = np.sinh(np.asarray(scaled, dtype=float)) * self.observation_size
        return np.where(self.observation(whole := natural.round()) == scaled, whole, natural)

    def action(self, natural: Array, period: int = 0, state: Array | None = None) -> Any:
        span = np.where(self.action_high > self.action_low, self.action_high - self.action_low, 1.0)
        return np.clip(2 * (natural - self.action_low) / span - 1, -1, 1).astype(np.float32)

    def natural_action(self, scaled: Array, period: int = 0, state: Array | None = None) -> Array:
        return self.action_low + (scaled + 1) / 2 * (self.action_high - self.action_low)

    def most_action(self) -> Array:
        """The greatest action that is worth offering."""
        return self.action_high


@dataclass(frozen=True)
class Centring(Scaling):
    """An action u stands for the guide's action + its reach × sinh(2u) / sinh(2), in whole `step`s if any."""

    guide: Guide
    step: Array
    # A saved model keeps little of its environment but the spaces, so this tells the two scalings apart.
    limit: ClassVar[float] = OBSERVATION_LIMIT + 1

    @classmethod
    def of(cls, model: Model) -> Self:
        """Sizes from a pilot run of random actions. A return, more than a reward, is of order one."""
        rng, units, size = stream(0, "centring"), model.units, model.action_fields.size
        step = np.min(
            [np.where(each.active, each.multiple, np.inf) for each in model.distinct_stages], axis=0
        )
        step[np.isinf(step)] = 0.0
        unsized = cls(np.ones(0), model.action_low, model.action_high, 1.0, Guide.of(model), step)

        def erratic(now: Situation) -> Array:
            return unsized.natural_action(rng.uniform(-1, 1, (len(now), size)), now.period, now.state)

        paths = model.noise.sample(PILOT_EPISODES, rng)
        run = _pilot(model, erratic, paths)
        noise, memory = _size(paths.noise, units.noise), _size(paths.memory, 0.0)
        state = _size(run.states, units.state) if run else units.state
        reward = float(_size(run.rewards, units.money)) if run else units.money
        sizes = np.concatenate([[model.horizon], state, noise, memory])
        return replace(
            unsized, observation_size=sizes, reward_size=reward * min(model.horizon, RETURN_STEPS) ** 0.5
        )

    def action(self, natural: Array, period: int = 0, state: Array | None = None) -> Any:
        """It lies outside [-1, 1] only where nothing inside stands for `natural`."""
        centre, reach = self._around(period, state)
        exact = np.arcsinh((natural - centre) / reach * np.sinh(CURVE)) / CURVE
        inside = np.clip(exact, -1, 1)
        same = np.abs(self.natural_action(inside, period, state) - natural) <= 1e-6 * reach
        return np.where(same, inside, exact).astype(np.float32)

    def natural_action(self, scaled: Array, period: int = 0, state: Array | None = None) -> Array:
        centre, reach = self._around(period, state)
        action = centre + reach * np.sinh(CURVE * np.clip(scaled, -FARTHEST, FARTHEST)) / np.sinh(CURVE)
        whole = self.step > 0
        action = np.where(whole, np.round(action / np.where(whole, self.step, 1.0)) * self.step, action)
        return np.clip(action, self.action_low, self.action_high)

    def most_action(self) -> Array:
        """The top of the range from an empty stock."""
        guide = self.guide
        top = np.maximum(guide.level + guide.lot, guide.planned) + guide.reach
        return np.minimum(top.max(axis=0), self.action_high)

    def _around(self, period: int, state: Array | None) -> tuple[Array, Array]:
        if state is None:
            raise InputError(
                "what a centred action stands for depends on the period and the state: pass both"
            )
        return self.guide.action(period, state), self.guide.reach[period % len(self.guide.reach)]


def scaling_for(model: Model, scaled: Any) -> Scaling | None:
    """What an environment's argument `scaled` asks for."""
    if isinstance(scaled, Scaling):
        return scaled
    if isinstance(scaled, str) and scaled == "centred":
        return model.shared(Centring.of)
    if not (scaled is None or (isinstance(scaled, int | np.integer | np.bool_) and scaled in (0, 1))):
        raise InputError(f'scaled: must be "centred", True or False, got {scaled!r}')
    return model.shared(Scaling.of) if scaled else None


def _pilot(model: Model, act: Callable[[Situation], Array], paths: Paths) -> Outcomes | None:
    """None if these actions lead where no action is feasible, which a learner may yet avoid."""
    try:
        return play(model, act, paths, PILOT_EPISODES)
    except StatementError:
        return None


def _size(values: Array, typical: Array | float) -> Array:
    """The root mean square over episodes and periods, or 1 where that is nothing."""
    size = np.sqrt(np.square(values).mean(axis=(0, 1)))
    return np.where(size > ZERO_STATE * typical, size, 1.0)
