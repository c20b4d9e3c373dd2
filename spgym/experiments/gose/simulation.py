"""The rolling-horizon comparisons of Gose's chapters 4 and 5: several methods on common paths."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...evaluation.statistics import p_value
from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...processes import Paths, stream
from ...registry import make_problem
from ...simulation.episodes import Outcomes, Situation, play
from ...statement.problem import Problem
from ..cases import replicated, run_cases
from ..catalogue import Mode

LEVEL = 0.05  # of the dissertation's paired tests
FITS = 5  # of a method whose trees are drawn when it is fitted: the fewest that give a usable margin
CONTROL = "mean value"  # the label of the mean-value plan among a table's methods


class Method(NamedTuple):
    """A policy, and what it `assumes` in place of the problem's own parameters.

    If it is `sampled` when it is fitted, the episodes are dealt among fits with different seeds.
    """

    policy: str
    assumes: Mapping[str, Any] = {}
    sampled: bool = False


class Replications(NamedTuple):
    """Episode totals in the problem's own sense, the mean of its first measure, and whether fits vary."""

    totals: Array
    measure: float
    sampled: bool = False

    @property
    def mean(self) -> float:
        return float(self.totals.mean())

    @property
    def margin(self) -> float | None:
        """Half the width of a 95% interval, which covers the draw of the trees too."""
        return replicated(_independent(self.totals, self.sampled))[1]


CaseResults = dict[str, Replications]


def simulate(
    env: str, cases: Sequence[Mapping[str, Any]], methods: Mapping[str, Method], episodes: int, mode: Mode
) -> list[CaseResults]:
    """For each case's parameters, the sample of each method under its label."""
    return run_cases(f"{env}: cases", _run_case, (env, methods, episodes, mode), cases, mode)


def above(first: Replications, second: Replications) -> bool:
    """Whether the first mean is the higher by a paired t-test."""
    chance = p_value(_independent(first.totals - second.totals, first.sampled or second.sampled))
    return first.mean > second.mean and chance is not None and chance < LEVEL


def _independent(totals: Array, sampled: bool) -> Array:
    """Episodes that share a sampled fit are not independent, but the means of the fits are."""
    return np.array([each.mean() for each in np.array_split(totals, FITS)]) if sampled else totals


def _run_case(shared: tuple[str, Mapping[str, Method], int, Mode], case: Mapping[str, Any]) -> CaseResults:
    env, methods, episodes, mode = shared
    problem, found = make_problem(env, **case), {}
    paths = problem.model.noise.episodes(mode.seed, 0, episodes)
    for label, method in methods.items():
        seeds, assumed = mode.seeds(FITS if method.sampled else 1), problem.replace(**method.assumes)
        runs = [
            _played(problem, make_policy(method.policy).fit(assumed, seed=seed), paths[share], seed)
            for seed, share in zip(seeds, np.array_split(np.arange(episodes), len(seeds)), strict=True)
        ]
        totals = problem.model.sign * np.concatenate([run.totals for run in runs])
        measure = np.concatenate([run.measures[:, 0] for run in runs]).mean()
        found[label] = Replications(totals, float(measure), method.sampled)
    return found


def _played(problem: Problem, policy: Policy, paths: Paths, seed: int) -> Outcomes:
    """The policy on the problem itself, though it may have been fitted to a model with other noise."""

    def act(now: Situation) -> Any:
        memory = now.memory if policy.model.noise.memory_size else np.zeros((len(now), 0))
        return policy.act(dataclasses.replace(now, model=policy.model, memory=memory))

    policy.start(stream(seed, "act", 0))
    return play(problem.model, act, paths)
