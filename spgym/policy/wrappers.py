"""Copies of the wrappers around a user's environment, whatever they are, on an environment of our choice.

Nothing here knows any wrapper. The copies can be stepped without changing the user's running statistics,
logs or place in an episode.
"""

import gc
import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import gymnasium
import numpy as np

from ..adapters.choices import Numbering
from ..adapters.env import Env
from ..adapters.scaling import Scaling
from ..adapters.vector import VectorEnv
from ..errors import InputError
from ..statement.problem import Problem
from .stand_ins import Absent, Key, StandIns, key_of


def layers_of(env: Any) -> list[Any]:
    """The wrappers of one kind, from the outside in, and last what they wrap."""
    layers = [env]
    while (inner := vars(layers[-1]).get("venv", vars(layers[-1]).get("env"))) is not None:
        layers.append(inner)
    return layers


class Stack:
    """The classes and attributes of some `layers`, stored so that copies can be made on another base.

    Functions are copied with what they refer to, so a lambda that reads the environment reads the copy. Each
    copy gets random generators and files of its own. What cannot be copied, such as an open log, is `Absent`.

    Attributes:
        names: The wrappers' class names, from the outside in.
    """

    def __init__(self, layers: Sequence[Any]) -> None:
        self.names = [type(layer).__name__ for layer in layers[:-1]]
        self._kinds = [type(layer) for layer in layers[:-1]]
        numbers = {id(layer): number for number, layer in enumerate(layers)}
        keys: list[Key] = []

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> int | None:
                if (key := key_of(value)) is None:
                    return numbers.get(id(value))
                keys.extend([] if key in keys else [key])
                return len(layers) + keys.index(key)

        def dumped(value: Any) -> bytes:
            Pickler(buffer := io.BytesIO()).dump(value)
            return buffer.getvalue()

        def copyable(value: Any) -> Any:
            try:
                dumped(value)
            except Exception:  # an object's own __reduce__ can raise anything
                if type(value) is dict:
                    return {key: copyable(each) for key, each in value.items()}
                if type(value) in (list, tuple):
                    return type(value)(map(copyable, value))
                return Absent(type(value).__name__)
            return value

        attributes = [copyable(vars(layer)) for layer in layers[:-1]]
        keys.clear()  # of parts that are left out
        self._attributes, self._keys = dumped(attributes), keys

    def around(self, base: Any, stand_ins: StandIns) -> list[Any]:
        """New layers around `base`, which is the last of them."""
        layers = [*map(object.__new__, self._kinds), base]
        own = [*layers, *stand_ins.for_keys(self._keys)]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> Any:
                return own[number]

        for layer, attributes in zip(layers, Unpickler(io.BytesIO(self._attributes)).load(), strict=False):
            vars(layer).update(attributes)
        return layers


class Member:
    """One of our environments and its wrappers, from which copies are made for any instance of its problem.

    Attributes:
        stack: The wrappers.
        scaling: The units of the environment inside them.
        name: Its problem's.
        spaces: Its own spaces, of observations and of actions.
        seeds: All that it was reset with; for the first member of a vector, all that any member was.
    """

    def __init__(self, env: Any) -> None:
        layers = layers_of(env)
        base = layers[-1]
        self.stack, self.scaling, self.name = Stack(layers), base.scaling, base.problem.model.name
        self.spaces = base.observation_space, base.action_space
        self.seeds: set[int] = set(base._seeds_used)

    def base(self, problem: Problem, kind: Callable[..., Env] = Env) -> Env:
        """An environment of `problem` in this one's units, so that what was learnt keeps its meaning."""
        return kind(problem, scaled=self.scaling, discrete_actions=Numbering.of_space(self.spaces[1]))

    @classmethod
    def plain(
        cls, problem: Problem, scaling: Any, choices: Numbering | None, unit_actions: bool = False
    ) -> "Member":
        """A member without wrappers, but for one that maps [-1, 1] to an unscaled environment's actions."""
        env: Any = Env(problem, scaled=scaling, discrete_actions=choices)
        if unit_actions and scaling is None:
            env = gymnasium.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
        return cls(env)

    @classmethod
    def of(cls, vector: Any) -> "Member | None":
        """The first member of a vector of single environments. None if it is not ours, or out of reach."""
        if "envs" in vars(vector):
            seeds = [getattr(layers_of(each)[-1], "_seeds_used", ()) for each in vector.envs]
            return _with_seeds(_ours(vector.envs[0]), seeds)
        if "processes" not in vars(vector) or vector.closed:
            return None
        try:
            vector.set_attr(_Courier.NAME, _Courier())
            call = getattr(vector, "call" if isinstance(vector, gymnasium.vector.VectorEnv) else "env_method")
            found = call(_Courier.NAME)
        except (OSError, EOFError):  # its processes have ended
            return None
        members = [pickle.loads(each) for each in found]
        return _with_seeds(members[0], [each.seeds for each in members if each])


def is_ours(env: Any) -> bool:
    """Whether `env` is one of spgym's environments, single or vector, without wrappers."""
    return isinstance(env, Env | VectorEnv) or getattr(type(env), "training_paths_only", False)


def units_of(env: Any) -> tuple[Scaling | None, Numbering | None]:
    """The scaling and the choices of one of our environments, through any wrappers and vectors."""
    try:
        base = env.unwrapped
        if hasattr(base, "get_attr"):
            return base.get_attr("scaling")[0], base.get_attr("choices")[0]
        return base.scaling, base.choices
    except AttributeError:
        raise InputError(f"expected one of spgym's environments, got {type(env).__name__}") from None


def _ours(env: Any) -> Member | None:
    return Member(env) if type(layers_of(env)[-1]) is Env else None


def _with_seeds(member: Member | None, seeds: Sequence[Any]) -> Member | None:
    if member is not None:
        member.seeds.update(*seeds)
    return member


class _Courier:
    """Fetches a member from its process. Asking for the environment itself could kill that process."""

    NAME = "_spgym_courier"

    def __call__(self) -> bytes:
        # A worker gives no handle on its outermost wrapper, so this finds the one around where it was set.
        envs = [each for each in gc.get_objects() if issubclass(type(each), gymnasium.Env)]
        try:
            holder = next(each for each in envs if vars(each).get(self.NAME) is self)
            del vars(holder)[self.NAME]
            stacks = (layers for layers in map(layers_of, envs) if any(each is holder for each in layers))
            return cloudpickle.dumps(_ours(max(stacks, key=len)[0]))
        except Exception:  # an error here would end the user's worker
            return cloudpickle.dumps(None)
