"""State a planning problem once; get its environment, every method, and how far from optimal each is."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, LimitError, SolveError, SpgymError, StatementError, UnsupportedError
from .registry import make_problem, register_environments

if TYPE_CHECKING:
    from .adapters.env import Env
    from .adapters.vector import VectorEnv
    from .harness.backtest import backtest
    from .harness.catalogue import make_policy
    from .harness.evaluation import evaluate
    from .harness.policy import Policy, Training
    from .harness.result import Result
    from .harness.saving import load_policy
    from .harness.today import Plan, plan
    from .parameters import table
    from .processes import (
        AR1,
        Ball,
        Beta,
        Discrete,
        Empirical,
        ForecastEvolution,
        LogNormal,
        Normal,
        Poisson,
        Process,
        TruncatedNormal,
        Uniform,
    )
    from .reports.folder import load_result
    from .simulation.episodes import Situation
    from .statement.period import Period
    from .statement.problem import Problem

__version__ = "0.1.0"

# Loaded on first use, so that importing spgym costs little more than importing Gymnasium.
_MODULES = {
    "adapters.env": "Env",
    "adapters.vector": "VectorEnv",
    "harness.backtest": "backtest",
    "harness.catalogue": "make_policy",
    "harness.evaluation": "evaluate",
    "harness.policy": "Policy Training",
    "harness.result": "Result",
    "harness.saving": "load_policy",
    "harness.today": "Plan plan",
    "parameters": "table",
    "processes": "AR1 Ball Beta Discrete Empirical ForecastEvolution LogNormal Normal Poisson Process "
    "TruncatedNormal Uniform",
    "reports.folder": "load_result",
    "simulation.episodes": "Situation",
    "statement.period": "Period",
    "statement.problem": "Problem",
}

__all__ = [
    "AR1",
    "Ball",
    "Beta",
    "Discrete",
    "Empirical",
    "Env",
    "ForecastEvolution",
    "InputError",
    "LimitError",
    "LogNormal",
    "Normal",
    "Period",
    "Plan",
    "Poisson",
    "Policy",
    "Problem",
    "Process",
    "Result",
    "Situation",
    "SolveError",
    "SpgymError",
    "StatementError",
    "Training",
    "TruncatedNormal",
    "Uniform",
    "UnsupportedError",
    "VectorEnv",
    "backtest",
    "evaluate",
    "load_policy",
    "load_result",
    "make_policy",
    "make_problem",
    "plan",
    "table",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'spgym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


register_environments()
