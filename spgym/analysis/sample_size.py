"""In-sample and out-of-sample stability against the number of scenarios (Gennaro 2020, §4.3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, UnsupportedError
from ..evaluation.rollouts import checked_jobs, choose, episode_count, evaluate
from ..limits import check_limit
from ..parallel import run_tasks
from ..policy.base import Policy
from ..policy.catalogue import make_policy
from ..policy.inputs import check_count
from ..policy.traits import require_finite_horizon
from ..processes import stream
from ..progress import progress_bar
from ..registry import make_problem
from ..statement.problem import Problem
from .result import Analysis, Figures

SIZES = (10, 30, 100, 300)  # evenly spaced on a logarithmic scale


def stability(
    problem: Any,
    policy: Any = "two-stage",
    sizes: Sequence[int] = SIZES,
    replications: int = 10,
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = None,
) -> Analysis:
    """Fit a policy on independent samples of each size, and run every fit on the same fresh episodes.

    Args:
        problem: A problem, its class or its name.
        policy: A policy with a `scenarios` option, or its name.
        sizes: The numbers of scenarios to try.
        replications: The fits at each size, at least 2.
        episodes: How many episodes are simulated; 1,000 by default.
        seed: Sets the samples and the episodes.
        jobs: Worker processes; by default, one for each core.

    Returns:
        A row for each size: the mean and spread of the fits' own optima, and of what the fits achieve.

    Raises:
        UnsupportedError: For a long-run problem.
    """
    problem, count = make_problem(problem), episode_count(episodes, None)
    require_finite_horizon(problem.model, "the stability analysis")
    method = _sampling_policy(problem, policy)
    check_count("replications", replications, least=2)
    if isinstance(sizes, str) or not np.iterable(sizes) or not len(sizes):
        raise InputError(f"sizes: expected a list of scenario counts, got {sizes!r}")
    for size in sizes:
        check_count("sizes", size)
        check_limit("scenarios", size, "sizes")
    sizes = sorted({int(size) for size in sizes})
    check_limit("episodes", len(sizes) * replications * count, "the episodes of all replications")

    tasks = [(size, k) for size in sizes for k in range(replications)]
    values = []
    with progress_bar(f"{method.name}: refitting", len(tasks)) as advance:
        for pair in run_tasks(_replicate, (problem, method, count, seed), tasks, checked_jobs(seed, jobs)):
            values.append(pair)
            advance(1)
    by_size = np.reshape(values, (len(sizes), replications, 2))
    rows = {
        str(size): _spread("in_sample", each[:, 0]) | _spread("out_of_sample", each[:, 1])
        for size, each in zip(sizes, by_size, strict=True)
    }
    settings = {
        "policy": method.spec,
        "replications": int(replications),
        "episodes": count,
        "seed": int(seed),
    }
    notes = [
        "A row for each number of scenarios. In sample: a fit's own optimum. Out of sample: its mean over "
        "the same fresh episodes. Std and range are over the fits, the range as a share of their mean."
    ]
    shares = "in_sample_range", "out_of_sample_range"
    return Analysis("stability", problem.model.name, problem.model.sense, settings, rows, notes, shares)


def _sampling_policy(problem: Problem, policy: Any) -> Policy:
    method = choose(problem.model, make_policy(policy))[0][0]
    if not hasattr(method.options, "scenarios"):
        raise UnsupportedError(f"{method.name} has no `scenarios` option, so it has no sample size to vary")
    return method


def _replicate(shared: tuple[Problem, Policy, int, int], task: tuple[int, int]) -> tuple[float, float]:
    (problem, method, episodes, seed), (size, _) = shared, task
    fitted = type(method)(**method.options.given() | {"scenarios": size})
    fitted.fit(problem, seed=int(stream(seed, "stability", *task).integers(2**62)))
    result = evaluate(problem, fitted, episodes, seed, jobs=1)
    achieved = result.sign * float(result.runs[0].outcomes.totals.mean())
    return np.nan if fitted.predicted is None else fitted.predicted, achieved


def _spread(name: str, values: Array) -> Figures:
    mean = values.mean()
    width = np.ptp(values) / abs(mean) if abs(mean) > 1e-9 else np.nan
    figures = {name: mean, f"{name}_std": values.std(ddof=1), f"{name}_range": width}
    return {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
