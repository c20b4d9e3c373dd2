"""The rollout harness: every policy is fitted, then run on the same paths."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, LimitError, SolveError, StatementError, UnsupportedError, listed
from ..limits import check_limit
from ..model import Model
from ..parallel import all_cores, run_tasks
from ..policy.base import Oracle, Policy, Training
from ..policy.catalogue import make_policy, refusals
from ..policy.foreign import call_fit
from ..policy.inputs import as_paths, check_count
from ..policy.predictor import Predictor
from ..processes import Paths, stream
from ..progress import progress_bar
from ..registry import make_problem
from ..simulation.episodes import Outcomes, play
from ..statement.problem import Problem
from .baseline import with_baseline
from .result import Result
from .run import Run

EPISODES = 1000  # a mean is then known to about 3% of a standard deviation
TRACED_EPISODES = 1000  # kept period by period: enough for a fan chart's quantiles
TRACED_CELLS = 2_000_000  # 16 MB for each policy
CHUNK_CELLS = 5_000_000  # 40 MB for a batch of episodes
# So many normal draws seem to have missed rare values once in ten million times.
ENOUGH_EPISODES = 20


def evaluate(
    problem: Any,
    policies: Any = "auto",
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int | None = None,
    train: Any = None,
    paths: Any = None,
    baseline: bool = True,
) -> Result:
    """Compare policies on common paths.

    Args:
        problem: Anything that `make_problem` takes.
        policies: One or a list of anything that `make_policy` takes, or "all" for every policy that fits.
            By default `auto`. Each is fitted here, unless you fitted it to this problem beforehand.
        episodes: How many paths to run on: by default 1,000, or all the given `paths`.
        seed: Fixes the paths and the fitting.
        jobs: How many processes to use: by default all cores. It changes no result.
        train: Paths to fit on instead of the problem's process: a file, or an array of paths × periods ×
            series.
        paths: Paths to evaluate on instead of the problem's process, in the same forms.
        baseline: Whether to run the mean-value plan on a few of the paths too, so as to warn of a policy that
            does far worse.

    Returns:
        Each policy's figures, audited claims and warnings, and the paired differences.

    Raises:
        InputError: If an argument is wrong, or a policy that was named does not fit the problem.
    """
    problem = make_problem(problem)
    model = problem.model
    given = as_paths(model, paths)
    count = episode_count(episodes, None if given is None else len(given))
    training = Training(model, seed, as_paths(model, train), checked_jobs(seed, jobs))
    chosen, skipped, optional = choose(model, policies)
    runs = []
    for policy in chosen:
        with skipped_if_it_fails(policy, optional, skipped):
            runs.append(run_policy(problem, policy, training, count, given))
    if baseline:
        runs = with_baseline(runs, model, lambda plan, few: run_policy(problem, plan, training, few, given))
    settings = {
        "paths": "process" if given is None else "given",
        "train": "process" if train is None else "given",
    }
    return Result.of(problem, seed, runs, skipped, settings)


def episode_count(asked: int | None, available: int | None) -> int:
    if asked is not None:
        check_count("episodes", asked)
        check_limit("episodes", asked, "episodes")
        if available is not None and asked > available:
            raise InputError(f"episodes: {asked:,} are asked for, but the data hold only {available:,}")
    return int(asked or available or EPISODES)


def checked_jobs(seed: int, jobs: int | None) -> int:
    check_count("seed", seed, least=0)
    check_count("jobs", 1 if jobs is None else jobs)
    return jobs or all_cores()


def choose(model: Model, policies: Any) -> tuple[list[Policy], dict[str, str], list[Policy]]:
    """The policies to run, those that "all" leaves out with the reason, and those that it adds."""
    wanted = list(policies) if isinstance(policies, list | tuple) else [policies]
    if not wanted:
        raise InputError("name at least one policy (--policy); `spgym list` shows them")
    chosen: list[Policy] = []
    optional: list[Policy] = []
    skipped: dict[str, str] = {}
    for each in wanted:
        if isinstance(each, str) and each == "all":
            reasons = refusals(model)
            skipped = {name: reason for name, reason in reasons.items() if reason}
            optional = [make_policy(name) for name in reasons if name not in skipped and name not in wanted]
            chosen += optional
            continue
        chosen.append(make_policy(each))
        reason = chosen[-1].refusal(model)
        if reason is not None:
            fitting = listed((name for name, why in refusals(model).items() if why is None), 30)
            raise UnsupportedError(
                f"{chosen[-1].name} cannot be used on {model.name}: {reason}. These can: {fitting}"
            )
    return chosen, skipped, optional


@contextmanager
def skipped_if_it_fails(policy: Policy, optional: list[Policy], skipped: dict[str, str]) -> Iterator[None]:
    """A size limit, or a plan that ends without a way on, stops the run only if the policy was named."""
    try:
        yield
    except (LimitError, SolveError, StatementError) as error:
        none_left = all(each is policy or each.name in skipped for each in optional)
        if policy not in optional or (none_left and not isinstance(error, LimitError)):
            raise
        skipped[policy.name] = str(error)


def run_policy(
    problem: Problem, policy: Policy, training: Training, count: int, given: Paths | None, first: int = 0
) -> Run:
    """Fit a policy if it is not fitted to this problem yet, and run it on `count` episodes."""
    model, began = problem.model, time.perf_counter()
    if not (policy.prefit and policy.problem == problem):
        with progress_bar(f"{policy.name}: fitting"):
            policy.attach(problem)
            call_fit(policy, problem, training)
        policy.prefit = False
    fitted = time.perf_counter()

    width = model.horizon * (model.observation_fields.size + model.action_fields.size)
    size = max(policy.least_chunk, min(policy.chunk, CHUNK_CELLS // width))
    traced = max(1, min(TRACED_EPISODES, TRACED_CELLS // width))
    chunks = [
        (
            first + start,
            min(size, count - start),
            max(traced - start, 0),
            None if given is None else given[start : min(start + size, count)],
        )
        for start in range(0, count, size)
    ]
    parts, covered, squares = [], [], np.zeros(model.noise.size)
    with progress_bar(f"{policy.name}: running", count) as advance:
        for part, rewards, spread in run_tasks(_run_chunk, (policy, training.seed), chunks, training.jobs):
            parts.append(part)
            covered += rewards
            squares += spread
            advance(len(part.totals))
    seconds = fitted - began, time.perf_counter() - fitted
    missed = model.missed_noises(squares / count) if given is None and count >= ENOUGH_EPISODES else ()
    return Run.of(policy, Outcomes.join(parts), *seconds, min(covered, default=None), missed)


def _run_chunk(shared: tuple[Policy, int], chunk: Sequence[Any]) -> tuple[Outcomes, list[float], Array]:
    """The outcomes, the rewards on paths that the guarantee covers, and each series' sum of squares."""
    (policy, seed), (start, count, traced, paths) = shared, chunk
    assert policy.problem is not None
    model = policy.problem.model
    if paths is None:
        paths = model.noise.episodes(seed, start, count)
    policy.start(stream(seed, "act", start))
    squares = ((paths.noise - model.noise.mean()) ** 2).sum(axis=(0, 1))
    if isinstance(policy, Oracle | Predictor):
        return policy.outcomes(paths, traced), [], squares
    try:
        outcomes = play(model, policy.act, paths, traced)
    except InputError as error:
        if type(error) is InputError and policy.name not in str(error):  # such as an action that is NaN
            error.args = (f"{policy.name}: {error}",)
        raise
    covered = [] if policy.guarantee is None else outcomes.totals[policy.covers(paths.noise)].tolist()
    return outcomes, covered, squares
