"""How one of our policies must act inside a user's wrappers, found by stepping copies of them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from ..arrays import Array
from ..errors import SpgymError, UnsupportedError, listed
from ..processes import stream
from ..statement.problem import Problem
from .stand_ins import StandIns
from .wrappers import Member, Stack, is_ours, layers_of

# Each episode keeps to one of these shares of the action space, so that stocks both overflow and run out.
SHARES = np.geomspace(1, 0.003, 6)
LEAST_STEPS, MOST_STEPS = 200, 2000  # the least of all members together, and the most of each

ActionMap = Callable[[Array], Array]


def action_map(env: Any, problem: Problem) -> ActionMap:
    """From an action of the environment inside `env` to the one that its wrappers turn into that.

    Raises:
        UnsupportedError: If a wrapper changes observations, or changes actions other than by rescaling.
    """
    layers = layers_of(env)
    inner, vector = layers[-1], hasattr(layers[-1], "num_envs")
    if is_ours(inner) and len(layers) == 1:
        return _unchanged
    native = vector and is_ours(inner)
    member = None if native else Member.of(inner) if vector else Member(env)
    if member is None and not native:
        warnings.warn(
            "the wrappers of its members cannot be seen, and are taken to change nothing", stacklevel=4
        )
        return _unchanged
    outer = Stack(layers if vector else [env])
    names = [*outer.names, *(member.stack.names if member else ())]

    def probed(depth: int) -> ActionMap | None:
        """The map for the wrappers from number `depth` inwards."""
        if member is None:
            units = {"scaled": inner.scaling, "discrete_actions": inner.choices}
            base = type(inner)(inner.problem, inner.num_envs, **units)
            return _fitted_map(outer.around(base, stand_ins)[depth], [_Probe(base)], [])
        whole = depth < len(outer.names)
        bases = [member.base(problem) for _ in range(inner.num_envs if whole else 1)]
        for each in bases:
            each.action_space = member.spaces[1]  # the policy may be of another instance
        probes, members = list(map(_Probe, bases)), [member.stack.around(each, stand_ins) for each in bases]
        if not whole:
            return _fitted_map(members[0][depth - len(outer.names)], probes, [])
        copy = outer.around(_vector_like(inner, [each[0] for each in members]), stand_ins)
        return _fitted_map(copy[depth], probes, members[0])

    try:
        with warnings.catch_warnings(), StandIns.temporary(stream(0, "probe")) as stand_ins:
            warnings.simplefilter("ignore")  # the user's own wrappers give these again
            if (found := probed(0)) is not None:
                return found
            culprit = next(names[depth] for depth in reversed(range(len(names))) if probed(depth) is None)
    except Exception as error:  # a wrapper can fail in any way
        warnings.warn(
            f"copies of the wrappers {listed(names)} cannot be stepped ({error!r}), so they are taken to "
            "change neither observations nor actions",
            stacklevel=4,
        )
        return _unchanged
    raise UnsupportedError(
        f"the wrapper {culprit} changes observations or actions in a way that cannot be undone for the "
        "policy: use it in the environment inside that wrapper"
    )


class _Probe:
    """Keeps the last observation that one of our environments showed, and the actions that it was given."""

    def __init__(self, env: Any) -> None:
        self.space, self.choices = _action_space(env), env.choices
        self.given: list[Array] = []
        env.reset = partial(self._showing, env.reset)
        if hasattr(env, "step_wait"):
            env.seed(0)
            env.step_async = partial(self._taking, env.step_async)
            env.step_wait = partial(self._showing, env.step_wait)
        else:
            env.reset(seed=0)
            env.step = partial(self._showing, partial(self._taking, env.step))

    def _taking(self, step: Any, action: Any) -> Any:
        self.given.append(np.array(action, dtype=float))
        return step(action)

    def _showing(self, method: Any, *arguments: Any, **keywords: Any) -> Any:
        result = method(*arguments, **keywords)
        self.shown = np.array(result[0] if isinstance(result, tuple) else result)
        return result

    def got(self, wanted: Array) -> bool:
        """Whether it was given these actions, and no others."""
        slack = 1e-5 * (self.space.high - self.space.low) if self.choices is None else 0.0
        return [each.size for each in self.given] == [wanted.size] and bool(
            (np.abs(self.given[0].reshape(wanted.shape) - wanted) <= slack).all()
        )

    def actions(self, shares: Array, rng: np.random.Generator) -> Array:
        """A random action within each of these `shares` of the space. Some entries are at their least."""
        space, size = self.space, (len(shares), int(np.prod(self.space.shape)))
        parts = shares[:, None] * rng.uniform(-0.1, 1, size).clip(min=0)
        low, high = (space.low, space.high) if self.choices is None else (0, self.choices.count)
        return (low + parts * (high - low)).astype(space.dtype).reshape(-1, *space.shape)


def _fitted_map(env: Any, probes: list[_Probe], members: list[Any]) -> ActionMap | None:
    """No change, or else the rescaling to the outermost bounded actions, if some episodes bear it out."""
    inside, spaces = probes[0].space, [_action_space(each) for each in (*layers_of(env), *members)]
    if not hasattr(spaces[0], "low") or spaces[0].shape != inside.shape:
        return _unchanged if spaces[0] == inside and _holds(env, probes, _unchanged) else None
    outside = next(space for space in spaces if hasattr(space, "low") and space.is_bounded())

    def rescaled(action: Array) -> Array:
        share = (action - inside.low) / (inside.high - inside.low)
        return (outside.low + share * (outside.high.astype(float) - outside.low)).astype(outside.dtype)

    maps = (
        [_unchanged, rescaled] if outside.shape == inside.shape and hasattr(inside, "low") else [_unchanged]
    )
    return next((each for each in maps if _holds(env, probes, each)), None)


def _holds(env: Any, probes: list[_Probe], outward: ActionMap) -> bool:
    """Whether, in whole episodes, each observation comes out as it was, and each action arrives, once."""
    width, rng = getattr(env, "num_envs", 1), stream(0, "probe")
    episodes, ended = 0, True

    def shows(observation: Any) -> bool:
        shown = np.vstack([each.shown for each in probes])
        return (
            isinstance(observation, np.ndarray)
            and np.atleast_2d(observation).shape == shown.shape
            and np.allclose(observation, shown, rtol=1e-5, atol=0.0)
        )

    for steps in range(MOST_STEPS):
        if ended:
            if episodes >= len(SHARES) and steps * width >= LEAST_STEPS:
                break
            shares, episodes = SHARES[(episodes + np.arange(width)) % len(SHARES)], episodes + width
            if not shows(first[0] if isinstance(first := env.reset(), tuple) else first):
                return False
        wanted = probes[0].actions(shares, rng)
        for each in probes:
            each.given = []
        try:
            observation, _, *ends, _ = env.step(outward(wanted if hasattr(env, "num_envs") else wanted[0]))
        except SpgymError:  # random actions can lead where none is feasible, and then not all members step
            stepped, ended = 1, True
        else:
            stepped, ended = len(probes), bool(np.any(ends))
            if not shows(observation):
                return False
        if not all(map(_Probe.got, probes[:stepped], np.split(wanted, len(probes)))):
            return False
    return True


def _action_space(env: Any) -> Any:
    return getattr(env, "single_action_space", env.action_space)


def _vector_like(vector: Any, members: list[Any]) -> Any:
    """A vector of `members`, with the interface of `vector`."""
    makers = [iter(members).__next__] * len(members)
    if isinstance(vector, gymnasium.vector.VectorEnv):
        return gymnasium.vector.SyncVectorEnv(makers)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def _unchanged(action: Array) -> Array:
    return action
