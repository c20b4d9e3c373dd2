"""Whether Stable-Baselines3 is installed."""

import importlib.util

from ..errors import UnsupportedError


def missing_extra() -> str | None:
    """How to install the extra, if it is absent. This imports nothing."""
    if all(importlib.util.find_spec(name) for name in ("stable_baselines3", "torch")):
        return None
    return 'it needs Stable-Baselines3: run `pip install ".[rl]"` in the project\'s folder'


def require_extra(user: str) -> None:
    reason = missing_extra()
    if reason is not None:
        raise UnsupportedError(f"{user}: {reason}")
