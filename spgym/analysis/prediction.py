"""How far the optimum of a method's own model is from what happens (Riccardi, Table 2)."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import UnsupportedError, listed
from ..evaluation.rollouts import choose, evaluate
from ..policy.rolling import rolls
from ..registry import make_problem
from .result import Analysis, Figures

ERRORS = ("mean_error", "std_error", "min_error", "max_error", "mean_absolute", "std_absolute")


def prediction_error(
    problem: Any,
    policies: Any = ("expected-value", "two-stage"),
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = None,
    train: Any = None,
    paths: Any = None,
) -> Analysis:
    """Each policy's error, (episode total − predicted) / abs(predicted), over common episodes.

    Args:
        problem: A problem, its class or its name.
        policies: Policies or their names.
        episodes: How many episodes are simulated; 1,000 by default.
        seed: Sets the samples and the episodes.
        jobs: Worker processes; by default, one for each core.
        train: Paths to fit on, in place of samples: an array or a file.
        paths: Paths to simulate, in place of sampled episodes: an array or a file.

    Returns:
        A row for each policy that predicts: the mean, spread and range of its errors and of their sizes.

    Raises:
        UnsupportedError: If none of the policies makes a prediction.
    """
    problem = make_problem(problem)
    if all(rolls(each, problem.model) for each in choose(problem.model, policies)[0]):
        raise UnsupportedError(
            "there is no error to measure: in the long run only a policy with a stationary form predicts, "
            "such as dp or base-stock; name one, or set long_run to false"
        )
    result = evaluate(problem, policies, episodes, seed, jobs=jobs, train=train, paths=paths)
    rows = {
        run.name: error_figures(result.sign * run.outcomes.totals, run.predicted)
        for run in result.runs
        if run.predicted is not None
    }
    silent = listed(run.name for run in result.runs if run.predicted is None)
    if not rows:
        raise UnsupportedError(f"there is no error to measure: no prediction comes from {silent}")
    notes = ["An error is (episode total - predicted) / |predicted|."]
    notes += [f"No prediction comes from {silent}."] * bool(silent)
    notes += [f"{run.name}: {note}" for run in result.runs for note in run.notes]
    settings = {"episodes": result.episodes, "seed": result.seed}
    return Analysis("prediction", result.env, result.sense, settings, rows, notes, ERRORS)


def error_figures(totals: Array, predicted: float) -> Figures:
    """The statistics of (`totals` - `predicted`) / |`predicted`|; None if the prediction is zero."""
    figures: Figures = {"predicted": predicted, "mean": float(totals.mean())}
    if abs(predicted) < 1e-9:
        return figures | dict.fromkeys(ERRORS)
    errors = (totals - predicted) / abs(predicted)
    sizes = np.abs(errors)
    std, std_size = (float(each.std(ddof=1)) if len(totals) > 1 else None for each in (errors, sizes))
    found = float(errors.mean()), std, float(errors.min()), float(errors.max()), float(sizes.mean()), std_size
    return figures | dict(zip(ERRORS, found, strict=True))
