"""Policies made of things that are not Policy subclasses: functions, plain objects and RL models."""

import inspect
from typing import Any

import numpy as np

from ..adapters.scaling import Scaling
from ..errors import InputError
from ..model import Model
from ..simulation.episodes import Situation
from .policy import Policy, Training


class Foreign(Policy):
    """A function of the situation, or an object with `act` and perhaps `fit` and `start`."""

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
        space = getattr(self.inner, "observation_space", None)
        self.learnt["scaled"] = space is not None and bool(np.isfinite(space.high).all())

    def act(self, situation: Situation) -> Any:
        if not self.learnt["scaled"]:
            return self.inner.predict(situation.observation, deterministic=True)[0]
        scaling = self.model.shared(Scaling.of)
        action = self.inner.predict(scaling.observation(situation.observation), deterministic=True)[0]
        return scaling.natural_action(np.asarray(action, dtype=float))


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
