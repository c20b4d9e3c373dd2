"""Fit a process to the first part of a real history, and replay the rest."""

import dataclasses
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.reading import Reading
from ..policy.base import Policy, Training
from ..policy.dating import as_history, demand_series
from ..processes.fitting import fit_history
from ..registry import make_problem
from ..simulation.episodes import Outcomes
from ..statement.problem import Problem
from .baseline import with_baseline
from .result import Result
from .reuse import replayed
from .rollouts import checked_jobs, choose, episode_count, run_policy, skipped_if_it_fails
from .run import Run

SPLIT = 0.7  # the customary share of a history to fit on


def backtest(
    problem: Any,
    policies: Any,
    history: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    split: float = SPLIT,
    season: str = "auto",
    jobs: int | None = None,
    reading: Reading | None = None,
) -> Result:
    """Compare policies on a real history of demand.

    The demand process is fitted to the first part. The rest is cut into back-to-back episodes. Each policy
    is fitted once for every place in the season at which an episode starts.

    Args:
        problem: Anything that `make_problem` takes.
        policies: As for `evaluate`.
        history: A file, or a DataFrame with dates as its index and a column for each item.
        episodes: How many episodes to replay: by default, all that the history holds.
        seed: Fixes the fitting, and any other process, such as a yield.
        split: The share of the history to fit on.
        season: The season to fit: "auto", "weekday", "month" or "none".
        jobs: How many processes to use: by default all cores. It changes no result.
        reading: How to read a file that could be read in two ways.

    Returns:
        As `evaluate` does, but without the bounds and guarantees that hold only for the fitted process.

    Raises:
        InputError: If the history is unreadable or too short, or a fitted policy has seen its replayed part.
    """
    problem, workers = make_problem(problem), checked_jobs(seed, jobs)
    if not 0 < split < 1:
        raise InputError(f"split: must be between 0 and 1, got {split}")
    name, series = demand_series(problem)
    frame, horizon = as_history(history, series, reading), problem.model.warmup + problem.horizon
    cut = int(split * len(frame))
    if cut < 2 or len(frame) - cut < horizon:
        remedy = "; lower horizon or warmup" if problem.model.long_run else ""
        raise InputError(
            f"the history has {len(frame)} periods: too few to fit on {split:.0%} of them and "
            f"replay an episode of {horizon} on the rest{remedy}"
        )
    count = episode_count(episodes, (len(frame) - cut) // horizon)
    fit = fit_history(frame.iloc[:cut], season)
    days = frame.index.strftime("%Y-%m-%d")
    windows = [frame.iloc[cut + i * horizon : cut + (i + 1) * horizon] for i in range(count)]
    phases: dict[Any, list[int]] = {}
    for i, window in enumerate(windows):
        phases.setdefault(fit.phase(window.index), []).append(i)

    processes = (fit.process(windows[group[0]].index, problem.model.long_run) for group in phases.values())
    problems = [problem.replace(**{name: process}) for process in processes]
    chosen, skipped, optional = choose(problems[0].model, policies)

    def replay(policy: Policy, dated: Problem, group: list[int]) -> Run:
        noise = dated.model.noise
        real = noise.episodes(seed, 0, count).noise[group]  # any other process, such as a yield, is sampled
        real[:, :horizon, noise.slices[name]] = [windows[i].to_numpy() for i in group]
        tested = replayed(policy, dated, name, days[cut]) if policy.prefit else policy
        training = Training(dated.model, seed, None, workers)
        return run_policy(dated, tested, training, len(group), noise.observed(real), group[0])

    def replay_first(policy: Policy, few: int) -> Run:
        groups = [[i for i in group if i < few] for group in phases.values() if group[0] < few]
        return _merged([replay(policy, *each) for each in zip(problems, groups, strict=False)], groups)

    runs = []
    for policy in chosen:
        with skipped_if_it_fails(policy, optional, skipped):
            runs.append(replay_first(policy, count))
    runs = with_baseline(runs, problems[0].model, replay_first)

    settings = {
        "paths": "history",
        "season": fit.season_name,
        "fitted_on": [days[0], days[cut - 1]],
        "tested_on": [days[cut], days[cut + count * horizon - 1]],
        "starts": list(days[cut : cut + count * horizon : horizon]),
        "warnings": fit.warnings,
    }
    return Result.of(problems[0], seed, runs, skipped, settings, frame)


def _merged(parts: list[Run], groups: list[list[int]]) -> Run:
    """One run, in calendar order, from a run for each phase. Claims on the fitted process are dropped."""
    columns = []
    for field in dataclasses.fields(Outcomes):
        arrays = [getattr(part.outcomes, field.name) for part in parts]
        numbers = np.concatenate([group[: len(array)] for group, array in zip(groups, arrays, strict=True)])
        # Courses are kept for only the first episodes of each phase: take those that start the calendar.
        order = np.argsort(numbers)
        columns.append(np.concatenate(arrays)[order[numbers[order] == np.arange(len(order))]])
    outcomes = Outcomes(*columns)
    predicted = [part.predicted for part in parts if part.predicted is not None]
    weights = [len(part.outcomes.totals) for part in parts]
    return dataclasses.replace(
        parts[0],
        outcomes=outcomes,
        fit_seconds=sum(part.fit_seconds for part in parts),
        run_seconds=sum(part.run_seconds for part in parts),
        predicted=float(np.average(predicted, weights=weights)) if len(predicted) == len(parts) else None,
        guarantee=None,
        bound=None,
        bound_confidence=None,
        exact=False,
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
