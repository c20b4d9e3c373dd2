"""Replay a history as back-to-back episodes, each from the problem's initial stock."""

import dataclasses
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import run_tasks
from ..policy.base import Policy, Training
from ..policy.dating import demand_series
from ..policy.roles import Follower
from ..processes import Process
from ..processes.fitting import fit_history
from ..progress import progress_bar
from ..simulation.episodes import Outcomes
from ..statement.problem import Problem
from .forecasts import RollingForecasts
from .replanning import fitted_copy, to_repeat
from .reuse import replayed
from .rollouts import run_policy
from .run import Run

Groups = list[tuple[Problem, list[int]]]  # episodes that share a fit, with their problem


@dataclass(frozen=True, eq=False)
class BackToBack:
    """The replay of `count` episodes from the period `forecasts.cut`.

    Attributes:
        problem: The problem, with its own demand.
        forecasts: They hold a forecaster for the first period of each episode.
        count: The number of episodes.
        season: The season of a static fit.
        static: Whether the demand is fitted once, to the first part.
        seed: Fixes the fitting and any other process.
        jobs: The processes to use.
    """

    problem: Problem
    forecasts: RollingForecasts
    count: int
    season: str
    static: bool
    seed: int
    jobs: int

    @property
    def length(self) -> int:
        return self.problem.model.warmup + self.problem.horizon

    @cached_property
    def starts(self) -> list[int]:
        return [self.forecasts.cut + i * self.length for i in range(self.count)]

    @cached_property
    def groups(self) -> Groups:
        """A moving forecast is new for each episode, and a static one for each place in the season."""
        if self.static:
            return self._by_phase
        forecasts = (self.forecasts.forecasters[t].forecast(self._dates(t)) for t in self.starts)
        return [(self._dated(forecast.process()), [i]) for i, forecast in enumerate(forecasts)]

    @cached_property
    def _by_phase(self) -> Groups:
        fit = fit_history(self.forecasts.sales.frame.iloc[: self.forecasts.cut], self.season)
        phases: dict[Any, list[int]] = {}
        for i, t in enumerate(self.starts):
            phases.setdefault(fit.phase(self._dates(t)), []).append(i)
        long_run = self.problem.model.long_run
        return [
            (self._dated(fit.process(self._dates(self.starts[group[0]]), long_run)), group)
            for group in phases.values()
        ]

    def run(self, policy: Policy, few: int | None = None) -> Run:
        """Replay a policy on all episodes, or on the first `few`."""
        groups = self._by_phase if policy.prefit else self.groups
        if isinstance(policy, Follower) and not policy.prefit:  # it reads the history up to each episode
            groups = [(dated, [i]) for dated, group in groups for i in group]
        groups = [(dated, [i for i in group if i < (few or self.count)]) for dated, group in groups]
        groups = [(dated, group) for dated, group in groups if group]
        with progress_bar(f"{policy.name}: replaying", few or self.count) as advance:
            first, method = _replay((policy, self.seed, self.jobs, len(groups)), self._task(*groups[0]))
            parts, inner = [first], self.jobs if len(groups) == 2 else 1
            advance(len(first.outcomes.totals))
            tasks = [self._task(*each) for each in groups[1:]]
            for part in run_tasks(_later, (method, self.seed, inner, 1), tasks, self.jobs):
                parts.append(part)
                advance(len(part.outcomes.totals))
        return _merged(parts, [group for _, group in groups])

    def _task(self, dated: Problem, group: list[int]) -> tuple[Any, ...]:
        sales, t = self.forecasts.sales, self.starts[group[0]]
        demand = np.array([sales.frame.iloc[self.starts[i] :][: self.length].to_numpy() for i in group])
        day = f"{sales.frame.index[self.forecasts.cut]:%Y-%m-%d}"
        return dated, group, demand, sales.head(t), self._dates(t), day

    def _dates(self, t: int) -> Any:
        return self.forecasts.dates(t, self.length)

    def _dated(self, process: Process) -> Problem:
        return self.problem.replace(**{demand_series(self.problem)[0]: process})


def _replay(shared: tuple[Policy, int, int, int], task: tuple[Any, ...]) -> tuple[Run, Policy]:
    """The run of a group of episodes, and the method to fit to later groups."""
    (policy, seed, jobs, fits), (dated, group, demand, sales, dates, day) = shared, task
    name, began = demand_series(dated)[0], time.perf_counter()
    if policy.prefit:
        assert policy.problem is not None
        tested, later = replayed(policy, dated, name, day), policy
        if policy.problem.model.noise.memory_size:  # it reads the memory of its own process
            tested.problem = dated = policy.problem
    else:
        tested = fitted_copy(policy, dated, Training(dated.model, seed, None, jobs), sales, dates, fits)
        later = to_repeat(policy, tested)
    fitting, noise = time.perf_counter() - began, dated.model.noise
    real: Array = noise.episodes(seed, 0, group[-1] + 1).noise[group]  # any other process is sampled
    real[:, : demand.shape[1], noise.slices[name]] = demand
    training = Training(dated.model, seed, None, jobs)
    run = run_policy(dated, tested, training, len(group), noise.observed(real), group[0])
    return replace(run, fit_seconds=fitting), later


def _later(shared: tuple[Policy, int, int, int], task: tuple[Any, ...]) -> Run:
    return _replay(shared, task)[0]


def _merged(parts: list[Run], groups: list[list[int]]) -> Run:
    """One run, in calendar order, from a run for each group."""
    columns = []
    for field in dataclasses.fields(Outcomes):
        arrays = [getattr(part.outcomes, field.name) for part in parts]
        numbers = np.concatenate([group[: len(array)] for group, array in zip(groups, arrays, strict=True)])
        # Courses are kept for only the first episodes of each group: take those that start the calendar.
        order = np.argsort(numbers)
        columns.append(np.concatenate(arrays)[order[numbers[order] == np.arange(len(order))]])
    predicted = [part.predicted for part in parts if part.predicted is not None]
    weights = [len(part.outcomes.totals) for part in parts]
    return replace(
        parts[0],
        outcomes=Outcomes(*columns),
        fit_seconds=sum(part.fit_seconds for part in parts),
        run_seconds=sum(part.run_seconds for part in parts),
        predicted=float(np.average(predicted, weights=weights)) if len(predicted) == len(parts) else None,
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
