"""The value of the stochastic solution and of perfect information (Gennaro 2020, §4.1)."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..evaluation.rollouts import checked_jobs, evaluate
from ..model import Model
from ..policy.base import Oracle, Policy, Training
from ..policy.catalogue import make_policy
from ..policy.inputs import as_paths, check_count
from ..policy.traits import require_finite_horizon
from ..progress import progress_bar
from ..registry import make_problem
from ..toolkit.benders.sample_problem import SampleProblem
from ..toolkit.deterministic import PathPlanner
from .result import Analysis, estimate

SCENARIOS = 100


def value_of_information(
    problem: Any,
    policy: Any = None,
    scenarios: int = SCENARIOS,
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = None,
    train: Any = None,
    paths: Any = None,
) -> Analysis:
    """Measure what modelling the uncertainty gains, and what foresight would add.

    With WS the reward with hindsight, RP that of the stochastic solution and EEV that of the plan for mean
    demand, VSS = RP - EEV and EVPI = WS - RP.

    Args:
        problem: A problem, its class or its name.
        policy: The stochastic solution; by default, `two-stage` on the sample.
        scenarios: The paths in the sample.
        episodes: How many episodes are simulated; 1,000 by default.
        seed: Sets the samples and the episodes.
        jobs: Worker processes; by default, one for each core.
        train: Paths to fit on, in place of samples: an array or a file.
        paths: Paths to simulate, in place of sampled episodes: an array or a file.

    Returns:
        The rows `ws`, `rp`, `eev`, `vss` and `evpi`. `in_sample` is the textbook figure of the two-stage
        problem on the sample, and `mean` is simulated on common episodes.

    Raises:
        UnsupportedError: For a long-run problem.
    """
    problem = make_problem(problem)
    require_finite_horizon(problem.model, "the value analysis")
    model = problem.model
    checked_jobs(seed, jobs)
    check_count("scenarios", scenarios)
    train = as_paths(model, train)
    sample = Training(model, seed, train).scenarios(scenarios).noise
    method = acting_policy(f"two-stage:scenarios={len(sample)}" if policy is None else policy)
    methods = ["hindsight", method, "expected-value"]
    result = evaluate(problem, methods, episodes, seed, jobs=jobs, train=train, paths=paths)
    with progress_bar("solving the sample problem"):
        exact = _values(model.sign, *_in_sample(model, sample))
    simulated = _values(model.sign, *(run.outcomes.totals for run in result.runs))
    rows = {name: {"in_sample": float(exact[name].mean()), **estimate(simulated[name])} for name in exact}

    notes = [
        "ws: with hindsight. rp: the stochastic solution. eev: the plan for mean demand. vss: what rp gains "
        "on eev. evpi: what ws gains on rp. The mean and its interval are from the episodes."
    ]
    if not has_two_stages(model):
        notes.append(
            "This problem has more than two stages. In sample, only the first action is chosen in ignorance; "
            "the episodes show what the policies achieve when they plan again."
        )
    settings = {"policy": method.spec, "scenarios": len(sample), "episodes": result.episodes}
    return Analysis("value", model.name, model.sense, settings | {"seed": result.seed}, rows, notes)


def acting_policy(policy: Any) -> Policy:
    method = make_policy(policy)
    if isinstance(method, Oracle):
        raise InputError(f"{method.name} is a bound, not a policy: name one that acts, such as two-stage")
    return method


def has_two_stages(model: Model) -> bool:
    """Whether foresight is of no use once the first action is taken."""
    return model.counted == 1 or (bool(model.upfront.all()) and not model.settling_matters_later)


def _in_sample(model: Model, sample: Array) -> tuple[Array, Array, Array]:
    """The rewards with hindsight, of the sample's optimum, and of the mean-value plan's first action."""
    mean, state = model.noise.mean(), model.initial[None]
    planner, recourse = PathPlanner(model, 0, mean, model.initial), SampleProblem(model, sample)
    planned = planner.form.first_action(planner.solve(state, mean[None])[0])[0]
    hindsight = planner.solve(np.repeat(state, len(sample), axis=0), sample)[1]
    return hindsight, np.array([recourse.solve()[0]]), recourse.values(planned)


def _values(sign: float, ws: Array, rp: Array, eev: Array) -> dict[str, Array]:
    return {"ws": sign * ws, "rp": sign * rp, "eev": sign * eev, "vss": rp - eev, "evpi": ws - rp}
