"""Reinforcement learning on Stable-Baselines3. Training needs the `rl` extra; acting needs NumPy alone."""

import importlib.util
from typing import TYPE_CHECKING, Any

from ..errors import UnsupportedError

if TYPE_CHECKING:
    from .vec_env import VecEnv

__all__ = ["VecEnv"]


def missing_extra() -> str | None:
    """How to install the extra, if it is absent. This imports nothing."""
    if all(importlib.util.find_spec(name) for name in ("stable_baselines3", "torch")):
        return None
    return 'it needs Stable-Baselines3: run `pip install ".[rl]"` in the project\'s folder'


def require_extra(user: str) -> None:
    reason = missing_extra()
    if reason is not None:
        raise UnsupportedError(f"{user}: {reason}")


def __getattr__(name: str) -> Any:
    if name != "VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("spgym.rl.VecEnv")
    return importlib.import_module(".vec_env", __name__).VecEnv
