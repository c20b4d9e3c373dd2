"""The rolling-horizon comparisons of Gose's chapters 4 and 5: several methods on common paths."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...evaluation.rollouts import checked_jobs
from ...evaluation.statistics import interval, p_value
from ...parallel import run_tasks
from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...processes import stream
from ...progress import progress_bar
from ...registry import make_problem
from ...simulation.episodes import Outcomes, Situation, play
from ...statement.problem import Problem
from ..catalogue import Mode

LEVEL = 0.05


class Method(NamedTuple):
    """A policy, and what it assumes in place of the problem's own parameters."""

    policy: str
    assumes: Mapping[str, Any] = {}


class Replications(NamedTuple):
    """Episode totals in the problem's own sense, and the mean of its first measure."""

    totals: Array
    measure: float

    @property
    def mean(self) -> float:
        return float(self.totals.mean())

    @property
    def margin(self) -> float | None:
        mean, _, ends = interval(self.totals)
        return None if ends is None else ends[1] - mean


CaseResults = dict[str, Replications]


def simulate(
    env: str, cases: Sequence[Mapping[str, Any]], methods: Mapping[str, Method], episodes: int, mode: Mode
) -> list[CaseResults]:
    """For each case's parameters, the sample of each method under its label."""
    found, shared = [], (env, methods, episodes, mode.seed)
    with progress_bar(f"{env}: cases", len(cases)) as advance:
        for samples in run_tasks(_run_case, shared, cases, checked_jobs(mode.seed, mode.jobs)):
            found.append(samples)
            advance(1)
    return found


def above(first: Replications, second: Replications) -> bool:
    """Whether the first mean is the higher by a paired t-test."""
    chance = p_value(first.totals - second.totals)
    return first.mean > second.mean and chance is not None and chance < LEVEL


def _run_case(shared: tuple[str, Mapping[str, Method], int, int], case: Mapping[str, Any]) -> CaseResults:
    env, methods, episodes, seed = shared
    problem, found = make_problem(env, **case), {}
    for label, method in methods.items():
        policy = make_policy(method.policy).fit(problem.replace(**method.assumes), seed=seed)
        outcomes = _played(problem, policy, episodes, seed)
        found[label] = Replications(
            problem.model.sign * outcomes.totals, float(outcomes.measures[:, 0].mean())
        )
    return found


def _played(problem: Problem, policy: Policy, episodes: int, seed: int) -> Outcomes:
    def act(now: Situation) -> Any:
        memory = now.memory if policy.model.noise.memory_size else np.zeros((len(now), 0))
        return policy.act(dataclasses.replace(now, model=policy.model, memory=memory))

    policy.start(stream(seed, "act", 0))
    return play(problem.model, act, problem.model.noise.episodes(seed, 0, episodes))
