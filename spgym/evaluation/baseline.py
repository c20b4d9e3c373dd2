"""The mean-value plan, run unasked on a few episodes, so that the audit can tell a gross loss."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import SpgymError
from ..model import Model, Stage
from ..policy.base import Policy, Training
from ..policy.catalogue import make_policy
from ..simulation.episodes import Situation
from ..toolkit.window import PERIODS
from .audit import MEAN_VALUE_PLAN, is_mean_value_plan
from .run import Run

# Episodes enough to show a loss of 20%, within a few seconds' linear programs. One with yes-or-no decisions
# takes as long as many.
EPISODES, PROGRAMS, INTEGER_PROGRAM = 50, 10_000, 25
LEAST_EPISODES = 5  # fewer seldom prove a loss, so a problem that affords no more is not worth the wait


def with_baseline(runs: list[Run], model: Model, run_first: Callable[[Policy, int], Run]) -> list[Run]:
    """The runs with the mean-value plan's rewards, which `run_first(policy, episodes)` finds if need be."""
    if any(map(is_mean_value_plan, runs)):
        return runs
    if not any(run.aims_at_mean and not (run.oracle or run.exact) for run in runs):
        return runs
    programs = sum(
        INTEGER_PROGRAM if _yes_or_no(model, stage).any() else 1
        for stage in model.stages
        if stage.active.any()
    )
    affordable = PROGRAMS // max(programs, 1)
    count = min(len(runs[0].outcomes.totals), EPISODES, affordable)
    rewards: Array | None = None
    if count > 1 and affordable >= LEAST_EPISODES:
        with suppress(SpgymError):  # it was not asked for, and may not fit the problem
            plan = run_first(RoundedPlan(), count)
            rewards = None if plan.missed else plan.outcomes.totals  # it gains where no large demand came
    return [replace(run, baseline=rewards) for run in runs]


class RoundedPlan(Policy):
    """The mean-value plan in fractions, which the simulator rounds: far quicker than one in whole units."""

    name = MEAN_VALUE_PLAN
    stationary = True

    def learn(self, training: Training) -> None:
        assert self.problem is not None
        model, problem = self.model, copy.copy(self.problem)
        relaxed = {
            stage: replace(stage, integer=_yes_or_no(model, stage), multiple=np.zeros(len(stage.multiple)))
            for stage in model.distinct_stages
        }
        vars(problem)["model"] = self.relaxed = replace(
            model, stages=tuple(map(relaxed.__getitem__, model.stages))
        )
        self.plan = make_policy(MEAN_VALUE_PLAN).fit(problem, seed=training.seed, paths=training.paths)

    def start(self, rng: np.random.Generator) -> None:
        self.plan.start(rng)

    def act(self, situation: Situation) -> Any:
        return self.plan.act(replace(situation, model=self.relaxed))


def _yes_or_no(model: Model, stage: Stage) -> Any:
    """The decisions that rounding would spoil. In more periods than one window, even they take too long."""
    affordable = model.integer_periods.sum() <= PERIODS and not model.long_run
    return stage.integer & (stage.high - stage.low == 1) & affordable
