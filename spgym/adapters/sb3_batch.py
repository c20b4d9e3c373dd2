"""The base of a Stable-Baselines3 vector environment over the batched simulator. It needs the `rl` extra."""

from typing import Any

from stable_baselines3.common import vec_env

from ..errors import InputError


class BatchVecEnv(vec_env.VecEnv):
    """Members that are rows of one simulation: they share every attribute, and end together."""

    render_mode = None

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self._count(indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self, method_name)(*arguments, **keywords)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self._count(indices)

    def _count(self, indices: Any) -> int:
        return len(list(self._get_indices(indices)))

    def _require_all(self, indices: Any) -> None:
        if self._count(indices) != self.num_envs:
            raise InputError("indices: the members are one batch, so none can be changed alone")
