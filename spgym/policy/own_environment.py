"""Play a foreign model through copies of its own wrappers, on our paths, and keep what it did."""

import inspect
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..adapters.env import Env
from ..arrays import Array
from ..errors import SpgymError, UnsupportedError, listed
from ..processes import Paths, stream
from ..simulation.episodes import Outcomes, play
from ..statement.problem import Problem
from .stand_ins import StandIns
from .wrappers import Member, Stack

MEMBERS = 64  # played side by side, so that the network is called on a batch


class OwnEnvironment:
    """A Stable-Baselines3 model's environment: `width` copies of a `member`, under the `outer` wrappers."""

    def __init__(self, member: Member, outer: Stack, width: int) -> None:
        self.member, self.outer, self.width = member, outer, width

    @property
    def names(self) -> str:
        return listed([*self.outer.names, *self.member.stack.names], 12)

    def outcomes(
        self, model: Any, problem: Problem, paths: Paths, traced: int, rng: np.random.Generator
    ) -> Outcomes:
        """What `model` earns on each of the `paths`, counted as for any policy.

        Raises:
            UnsupportedError: If the copies of its wrappers fail.
        """
        script = _Script(problem, paths)
        try:
            with StandIns.temporary(rng) as stand_ins:
                self._play(model, problem, script, stand_ins)
        except SpgymError:
            raise
        except Exception as error:  # a wrapper can fail in any way
            raise UnsupportedError(
                f"{type(model).__name__} cannot be played through copies of its wrappers, {self.names}: "
                f"{type(error).__name__}: {error}"
            ) from error
        outcomes = play(problem.model, lambda now: script.actions[:, now.period], paths, traced)
        return replace(outcomes, repairs=script.repaired[:, problem.model.warmup :].sum(axis=1))

    def ignored_options(self, problem: Problem) -> list[str]:
        """Those that a member's wrappers give to `reset`. Every policy has the same start and paths."""
        rng = stream(0, "check")
        script = _Script(problem, problem.model.noise.sample(1, rng))
        with suppress(Exception), StandIns.temporary(rng) as stand_ins:  # `outcomes` reports a failure
            self._member(problem, script, stand_ins).reset(seed=0)
        return sorted(script.asked & {"paths", "state"})

    def _member(self, problem: Problem, script: "_Script", stand_ins: StandIns) -> Any:
        base = self.member.base(problem, partial(_Scripted, script))
        return _frozen(self.member.stack.around(base, stand_ins))

    def _play(self, model: Any, problem: Problem, script: "_Script", stand_ins: StandIns) -> None:
        from stable_baselines3.common.vec_env import DummyVecEnv

        members = [lambda: self._member(problem, script, stand_ins)] * self.width
        count = -(-min(MEMBERS, len(script.paths)) // self.width)
        vectors = [_frozen(self.outer.around(DummyVecEnv(members), stand_ins)) for _ in range(count)]
        for vector in vectors:
            vector.seed(stand_ins.seed())  # for wrappers that draw random numbers
        taken = inspect.signature(model.predict).parameters
        observations, starts = [each.reset() for each in vectors], np.ones(count * self.width, dtype=bool)
        state, steps, idle = None, -1, 0
        while script.left:
            idle, steps = (idle + 1) * (script.steps == steps), script.steps
            if idle > MEMBERS * problem.model.horizon:
                raise RuntimeError("they no longer step the environment")
            given = {"state": state, "episode_start": starts} if "episode_start" in taken else {}
            if "action_masks" in taken:
                masks = [mask for each in vectors for mask in each.env_method("action_masks")]
                given["action_masks"] = np.array(masks)
            actions, state = model.predict(_joined(observations), deterministic=True, **given)
            results = [each.step(part) for each, part in zip(vectors, np.split(actions, count), strict=True)]
            observations, starts = (
                [each[0] for each in results],
                np.concatenate([each[2] for each in results]),
            )


class _Script:
    """The paths to play, which members take in turn, and what was done on each."""

    def __init__(self, problem: Problem, paths: Paths) -> None:
        model, self.paths = problem.model, paths
        self.asked: set[str] = set()  # options of `reset`
        self.actions = np.zeros((len(paths), model.horizon, model.action_fields.size))
        self.repaired = np.zeros((len(paths), model.horizon))
        self.waiting, self.left, self.steps = iter(range(len(paths))), len(paths), 0


class _Scripted(Env):
    """It is the environment itself, so that no wrapper can hide an action from it or change its paths."""

    def __init__(self, script: _Script, problem: Problem, **units: Any) -> None:
        super().__init__(problem, **units)
        self.script: _Script | None = script
        self.episode: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "script": None, "episode": None}  # a wrapper may search on a copy

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        if (script := self.script) is None:
            return super().reset(seed=seed, options=options)
        script.asked.update(options or ())
        if seed is not None:
            self.action_space.seed(seed)
        if self.episode is None:  # else a wrapper cut the episode short, and it goes on
            self.episode = next(script.waiting, None)
            options = None if self.episode is None else {"paths": script.paths[[self.episode]]}
            self.shown = super().reset(seed=seed, options=options)
        return self.shown[0].copy(), dict(self.shown[1])

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = super().step(action)
        if self.script is not None and self.episode is not None:
            script, at = self.script, (self.episode, self._period - 1)
            script.actions[at], script.repaired[at] = info["action"], info["repaired"]
            self.shown = observation.copy(), dict(info)
            script.steps += 1
            if terminated or truncated:
                self.episode, script.left = None, script.left - 1
        return observation, reward, terminated, truncated, info

    def redraw(self, seed: int | None = None) -> None:
        if self.script is None:
            super().redraw(seed)


def _frozen(layers: list[Any]) -> Any:
    """The outermost layer, with Stable-Baselines3's and Gymnasium's switches for running statistics off."""
    for layer in layers[:-1]:
        for name in ("training", "update_running_mean"):
            if name in vars(layer) or hasattr(type(layer), name):
                setattr(layer, name, False)
    return layers[0]


def _joined(batches: list[Any]) -> Any:
    if isinstance(batches[0], dict):
        return {key: _joined([each[key] for each in batches]) for key in batches[0]}
    return np.concatenate(batches)
