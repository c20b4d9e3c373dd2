"""Policies made of things that are not Policy subclasses: functions, plain objects and RL models."""

import inspect
from typing import Any

import numpy as np

from ..adapters.scaling import OBSERVATION_LIMIT, Scaling
from ..errors import InputError
from ..model import Model
from ..simulation.episodes import Situation
from .agent import scaling_of
from .base import Policy, Training


class Foreign(Policy):
    """A function of the situation, or an object with `act` and perhaps `fit` and `start`."""

    stationary = True  # it sees the problem as an environment shows it

    def __init__(self, inner: Any) -> None:
        super().__init__()
        self.inner = inner

    @property
    def name(self) -> str:
        return getattr(self.inner, "__name__", type(self.inner).__name__).strip("<>")

    def learn(self, training: Training) -> None:
        if hasattr(self.inner, "fit"):
            call_fit(self.inner, self.problem, training)

    def start(self, rng: np.random.Generator) -> None:
        if hasattr(self.inner, "start"):
            self.inner.start(rng)

    def act(self, situation: Situation) -> Any:
        return getattr(self.inner, "act", self.inner)(situation)


class Predictor(Foreign):
    """A model with `predict`, such as Stable-Baselines3's. Its spaces tell whether it learnt scaled."""

    _state: Any = None  # a recurrent network's

    def refusal(self, model: Model) -> str | None:
        for name, size in (
            ("observation", model.observation_fields.size),
            ("action", model.action_fields.size),
        ):
            shape = getattr(getattr(self.inner, f"{name}_space", None), "shape", (size,))
            if shape != (size,):
                return f"it was trained on {name}s of shape {shape}, not ({size},)"
        return None

    def learn(self, training: Training) -> None:
        inner = self.inner
        env = inner.get_env() if hasattr(inner, "get_env") else None
        self._normalizer = inner.get_vec_normalize_env() if hasattr(inner, "get_vec_normalize_env") else None
        self._scaling = None
        if _spans(getattr(inner, "observation_space", None), OBSERVATION_LIMIT):
            # What it learnt on another instance keeps its meaning under that instance's scaling.
            known = env is not None and env.has_attr("scaling")
            self._scaling = (scaling_of(env) if known else None) or self.model.shared(Scaling.of)
        self._unit_actions = _spans(getattr(inner, "action_space", None), 1.0)
        self._recurrent = "episode_start" in inspect.signature(inner.predict).parameters
        trained_on = env.get_attr("problem", [0])[0].model.name if env and env.has_attr("problem") else None
        if trained_on not in (None, self.model.name):
            self.notes.append(f"it was trained on another problem, {trained_on}")
        elif env is None and hasattr(inner, "get_env"):
            self.notes.append(
                "it was loaded without env=, so any VecNormalize that it trained with is missing"
            )
        # Member i of a vector of single environments plays the episodes of seed + i.
        seed, members = getattr(inner, "seed", None), getattr(inner, "n_envs", None) or 1
        apart = getattr(getattr(env, "unwrapped", None), "training_paths_only", False)
        if isinstance(seed, int) and seed <= training.seed < seed + members and not apart:
            self.notes.append(
                f"its seed is {seed}, so it may have trained on these very paths; "
                f"evaluate with seed {seed + members} or above"
            )

    def start(self, rng: np.random.Generator) -> None:
        self._state = None

    def act(self, situation: Situation) -> Any:
        observation, scaling = situation.observation, self._scaling
        observation = observation if scaling is None else scaling.observation(observation)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        starts = np.full(len(situation), situation.period == 0)
        memory = {"state": self._state, "episode_start": starts} if self._recurrent else {}
        action, self._state = self.inner.predict(observation, deterministic=True, **memory)
        if scaling is None and not self._unit_actions:
            return action
        return (scaling or self.model.shared(Scaling.of)).natural_action(np.asarray(action, dtype=float))


def _spans(space: Any, limit: float) -> bool:
    """Whether `space` is a box from −limit to limit."""
    return hasattr(space, "low") and bool((space.low == -limit).all() and (space.high == limit).all())


def adopt(thing: Any) -> Policy:
    if isinstance(thing, Policy):
        return thing
    if hasattr(thing, "predict") and not hasattr(thing, "act"):
        return Predictor(thing)
    if hasattr(thing, "act") or callable(thing):
        return Foreign(thing)
    raise InputError(
        f"{thing!r} is not a policy: expected a name, a function, or an object with `act` or `predict`"
    )


def call_fit(policy: Any, problem: Any, training: Training) -> None:
    """Call `fit` with those of our keywords that it takes."""
    taken = inspect.signature(policy.fit).parameters
    anything = any(each.kind is each.VAR_KEYWORD for each in taken.values())
    keywords = {"seed": training.seed, "paths": training.paths, "jobs": training.jobs}
    policy.fit(problem, **{key: value for key, value in keywords.items() if anything or key in taken})
