"""For users of Stable-Baselines3: its vector environment, and the runs of `spgym train`."""

import importlib
from typing import TYPE_CHECKING, Any

from ..adapters.rl_extra import require_extra

if TYPE_CHECKING:
    from .vec_env import VecEnv

__all__ = ["VecEnv"]


def __getattr__(name: str) -> Any:
    if name != "VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("spgym.rl.VecEnv")
    return importlib.import_module(".vec_env", __name__).VecEnv
