"""State a planning problem once; get its environment, every method, and how far from optimal each is."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, LimitError, SolveError, SpgymError, StatementError, UnsupportedError
from .registry import make_problem, register_environments

if TYPE_CHECKING:
    from .adapters.env import Env
    from .adapters.vector import VectorEnv
    from .evaluation.backtest import backtest
    from .evaluation.result import Result
    from .evaluation.rollouts import evaluate
    from .parameters import table
    from .planner.today import Plan, plan
    from .policy.base import Policy, Training
    from .policy.catalogue import make_policy
    from .policy.saving import load_policy
    from .processes import (
        AR1,
        Ball,
        Beta,
        Discrete,
        Empirical,
        ForecastEvolution,
        Geometric,
        LogNormal,
        NegativeBinomial,
        Normal,
        Poisson,
        Process,
        TruncatedNormal,
        Uniform,
    )
    from .reports.folder import load_result
    from .simulation.episodes import Situation
    from .statement.period import Period
    from .statement.problem import LongRunProblem, Problem

__version__ = "0.1.0"

# Loaded on first use, so that importing spgym costs little more than importing Gymnasium.
_MODULES = {
    "adapters.env": "Env",
    "adapters.vector": "VectorEnv",
    "evaluation.backtest": "backtest",
    "policy.catalogue": "make_policy",
    "evaluation.rollouts": "evaluate",
    "policy.base": "Policy Training",
    "evaluation.result": "Result",
    "policy.saving": "load_policy",
    "planner.today": "Plan plan",
    "parameters": "table",
    "processes": "AR1 Ball Beta Discrete Empirical ForecastEvolution Geometric LogNormal NegativeBinomial "
    "Normal Poisson Process TruncatedNormal Uniform",
    "reports.folder": "load_result",
    "simulation.episodes": "Situation",
    "statement.period": "Period",
    "statement.problem": "LongRunProblem Problem",
}

__all__ = [
    "AR1",
    "Ball",
    "Beta",
    "Discrete",
    "Empirical",
    "Env",
    "ForecastEvolution",
    "Geometric",
    "InputError",
    "LimitError",
    "LogNormal",
    "LongRunProblem",
    "NegativeBinomial",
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
