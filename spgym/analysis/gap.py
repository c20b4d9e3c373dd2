"""A confidence limit on the optimality gap, by the replications of Mak, Morton and Wood (1999)."""

from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..evaluation.rollouts import checked_jobs, evaluate
from ..evaluation.statistics import interval, upper_limit
from ..limits import check_limit
from ..model import Model
from ..parallel import run_tasks
from ..policy.inputs import check_count
from ..policy.traits import require_finite_horizon
from ..processes import stream
from ..progress import progress_bar
from ..registry import make_problem
from ..toolkit.benders.sample_problem import SampleProblem
from .information import SCENARIOS, acting_policy, has_two_stages
from .result import Analysis, Figures


def optimality_gap(
    problem: Any,
    policy: Any = "two-stage",
    scenarios: int = SCENARIOS,
    replications: int = 30,
    seed: int = 0,
    *,
    confidence: float = 0.95,
    jobs: int | None = None,
    train: Any = None,
) -> Analysis:
    """Limit how far a policy is from optimal, with a stated confidence.

    Each replication solves the two-stage problem on fresh scenarios, and runs the policy on the same ones.
    A sample's optimum is optimistic on average, so the mean difference is at least the policy's true gap.

    Args:
        problem: A problem, its class or its name.
        policy: The policy whose gap is wanted, or its name.
        scenarios: The paths in each sample.
        replications: The number of samples, at least 2.
        seed: Sets the samples and the episodes.
        confidence: The level of the one-sided limits.
        jobs: Worker processes; by default, one for each core.
        train: Paths to fit on, in place of samples: an array or a file.

    Returns:
        The rows `optimum`, `policy` and `gap`, each with a `mean` and a one-sided `limit`.

    Raises:
        UnsupportedError: For a long-run problem.
    """
    problem, method = make_problem(problem), acting_policy(policy)
    require_finite_horizon(problem.model, "the gap analysis")
    model, workers = problem.model, checked_jobs(seed, jobs)
    check_count("scenarios", scenarios)
    check_count("replications", replications, least=2)
    if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
        raise InputError(f"confidence: must be at least 0.5 and below 1, got {confidence!r}")
    check_limit("scenarios", scenarios, "scenarios")
    check_limit("episodes", scenarios * replications, "scenarios × replications")

    paths = model.noise.sample(replications * scenarios, stream(seed, "gap"))
    result = evaluate(problem, method, seed=seed, jobs=workers, train=train, paths=paths)
    achieved = result.runs[0].outcomes.totals.reshape(replications, scenarios).mean(axis=1)
    optima = []
    with progress_bar("solving the samples", replications) as advance:
        for optimum in run_tasks(_optimum, model, np.split(paths.noise, replications), workers):
            optima.append(optimum)
            advance(1)

    best, sign = np.array(optima), model.sign
    rows = {
        "optimum": _limited(best, sign, confidence),
        "policy": _limited(-achieved, -sign, confidence),
        "gap": _limited(best - achieved, 1.0, confidence),
    }
    size, limit = abs(float(best.mean())), rows["gap"]["limit"]
    if limit is not None and size > 1e-9:
        rows["gap"]["limit_share"] = limit / size
    notes = [
        f"Each limit is one-sided, at {100 * confidence:g}%: the optimum is no better, the policy no worse, "
        "and the gap no larger. The share is of the optimum."
    ]
    if not has_two_stages(model):
        notes.append(
            "This problem has more than two stages, and the samples' later decisions see their whole path: "
            "the limit holds, but may be far above the true gap."
        )
    settings = {"policy": method.spec, "scenarios": int(scenarios), "replications": int(replications)}
    settings |= {"confidence": float(confidence), "seed": int(seed)}
    return Analysis("gap", model.name, model.sense, settings, rows, notes, ["limit_share"])


def _optimum(model: Model, sample: Array) -> float:
    return SampleProblem(model, sample).solve()[0]


def _limited(values: Array, sign: float, confidence: float) -> Figures:
    """`sign` times the mean of `values` and its upper limit."""
    (mean, error, _), limit = interval(values), upper_limit(values, confidence)
    limit = None if limit is None else sign * limit
    return {"mean": sign * mean, "stderr": error, "limit": limit, "limit_share": None}
