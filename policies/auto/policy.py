"""The policy `auto`."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from spgym.arrays import Array
from spgym.errors import InputError, SpgymError, listed
from spgym.model import Model
from spgym.model.blocks import blocks_of
from spgym.model.reach import held_back
from spgym.policy.base import Policy, Training
from spgym.policy.candidate import Candidate, stays_out
from spgym.policy.roles import Chooser
from spgym.policy.saving import method_record, restored_method
from spgym.simulation.episodes import Situation, play
from spgym.statement.problem import Problem

from .account import percent
from .blockwise import Blockwise, fewest_groups, groups_of
from .entrants import Entrant, check_methods, entrants
from .race import Race, again
from .rules import OFFER, RISK, Rules, Verdict
from .stand_ins import fair_length, lengthened
from .validation import FEWEST_PATHS, Estimate

BUDGET = 150.0  # seconds of one core, as the candidates reckon them
LEAST_SHARE = 0.5  # of work for a block: the quickest methods then fit
AMPLE_SHARE = 15.0  # with this much for each block, no fit to the whole problem can do better


class Auto(Chooser):
    """The best policy among the methods that fit, and the tightest valid bound that any of them gives.

    1. Split the problem into independent blocks, if it has any and the budget gives each a useful share.
    2. Ask each registered method for candidates, sized to the problem: `Policy.auto_candidates`.
    3. Fit them from the cheapest up, and play each on common validation paths, which are apart from those
       of fitting and evaluation. Close rivals play more paths.
    4. Stop once an exact method has finished, the proven gap is within `tolerance`, or the budget is spent.
    5. Keep the best, or a simpler policy that is as good.

    The budget is counted in work that is reckoned from sizes, so the result does not depend on the machine.
    """

    class Options(Policy.Options):
        effort: float = Field(1.0, gt=0, description="multiplies the budget, which is 150 seconds' worth")
        tolerance: float = Field(0.002, ge=0, description="stop at this proven gap")
        time_limit: float | None = Field(
            None, gt=0, description="seconds after which no further fit starts; results may then not repeat"
        )
        bound: bool = Field(True, description="false skips the work that serves only a bound")
        methods: list[str] | None = Field(
            None, min_length=1, description="race these, with any options: by default, all that can win"
        )

        @field_validator("methods", mode="before")
        @classmethod
        def _listed(cls, value: Any) -> Any:
            return [value] if isinstance(value, str) else value

    options: Options
    stationary = True  # the winner sees to the long run itself
    auto_candidates = stays_out
    _winner: Policy | None = None

    @property
    def winner(self) -> Policy:
        """The fitted policy that acts."""
        if self.problem is None:
            raise InputError(f"the policy {self.name} is not fitted: call fit(problem) first")
        if self._winner is None:
            learnt, problem = self.learnt, lengthened(self.problem, *map(int, self.learnt["length"]))
            split = "blocks" in learnt
            self._winner = (
                Blockwise.restored(learnt["blocks"], problem)
                if split
                else restored_method(learnt["winner"], problem)
            )
        return self._winner

    @property
    def least_chunk(self) -> int:  # type: ignore[override]
        return self.winner.least_chunk

    def chosen(self) -> Policy:
        """An unfitted policy that repeats the winner's fit, without the race."""
        return again(self.winner)

    def attach(self, problem: Problem) -> None:
        super().attach(problem)
        self._winner, self.exact = None, False

    def learn(self, training: Training) -> None:
        assert self.problem is not None
        options, model = self.options, self.model
        check_methods(options.methods or ())
        length = fair_length(model) if training.paths is None else (model.warmup, model.counted)
        problem = lengthened(self.problem, *length)
        training = replace(training, model=problem.model)

        limit = options.time_limit
        budget = min(BUDGET * options.effort, limit or np.inf)
        deadline = None if limit is None else time.time() + limit
        rules = Rules(budget, options.tolerance, RISK, options.bound, options.methods, deadline)
        verdict = _race(problem, training, rules).run()

        self._winner = winner = verdict.policy
        self.learnt = {"length": list(length)}
        self.learnt |= (
            {"blocks": winner.record()}
            if isinstance(winner, Blockwise)
            else {"winner": method_record(winner)}
        )
        self.chunk, self.notes = winner.chunk, verdict.notes
        self.warnings += verdict.warnings
        if (verdict.ceiling or verdict.optimum is not None) and (short := _held_back(winner, training)):
            verdict = verdict._replace(ceiling=None, optimum=None)
            self.warnings.append(
                f"{listed(short)} reached an upper limit that was estimated, and more would have paid. "
                "An optimum or a bound holds only within it, so none is claimed. State the action's `high`"
            )
        self._claim(verdict, model.sign * model.counted / problem.model.counted)

    def start(self, rng: np.random.Generator) -> None:
        self.winner.start(rng)

    def act(self, situation: Situation) -> Any:
        problem = self.winner.problem
        assert problem is not None
        return self.winner.act(replace(situation, model=problem.model))

    def acts_from(self, period: int, state: Array) -> bool:
        return self.winner.acts_from(period, state)

    def check_learnt(self) -> None:
        self.winner.start(np.random.default_rng(0))  # restoring it checks it, or each block's

    def _claim(self, verdict: Verdict, scale: float) -> None:
        """`scale` turns the race's rewards into the problem's own sense and periods."""
        mean, ceiling, self.exact = verdict.mean, verdict.ceiling, verdict.optimum is not None
        if verdict.optimum is not None:
            self.predicted = scale * verdict.optimum
        elif mean is not None:
            self.predicted = scale * mean.mean
        if ceiling is None:
            return
        self.bound = scale * ceiling.reward
        self.bound_confidence = round(1 - max(ceiling.risk, RISK), 4) if ceiling.risk else None
        if mean is not None and not self.exact and ceiling.reward:
            gap = Estimate(
                (ceiling.reward - mean.mean) / abs(ceiling.reward), mean.error / abs(ceiling.reward)
            )
            self.notes.insert(1, f"proven gap {percent(gap)}; the bound is from {ceiling.source}")


def _held_back(policy: Policy, training: Training) -> list[str]:
    """The actions that an estimated limit keeps too small, on a few paths."""
    model, rng = training.model, training.rng("auto", "limits")
    try:
        policy.start(rng)
        played = play(model, policy.act, model.noise.sample(FEWEST_PATHS, rng), FEWEST_PATHS)
    except SpgymError:  # a dead end, which shows nothing about limits
        return []
    return held_back(model, played.actions, played.noise)


def _race(problem: Problem, training: Training, rules: Rules) -> Race:
    """The race on the whole problem, in which a policy that is fitted block by block may be an entrant."""
    model, count = problem.model, len(blocks_of(problem.model))
    groups = count if count == 1 or training.paths is not None else _groups(model, rules.budget)
    share = rules.budget / groups
    if (count > 1 and share >= AMPLE_SHARE) or count > groups == 1:
        blockwise = _blockwise(model, replace(rules, budget=share), rules.budget)
        return Race(problem, training, [blockwise], replace(rules, bound=False), [])
    found, remarks = entrants(model, OFFER * rules.budget, rules.methods)
    if count > 1 and share >= LEAST_SHARE:
        # Methods that fit all items at once may still do better, so they keep some of the budget.
        most = (1 - OFFER) * rules.budget
        found.insert(0, _blockwise(model, replace(rules, budget=most / groups, risk=RISK / 4), most))
    elif count > 1:
        effort = np.ceil(groups * LEAST_SHARE / BUDGET * 10) / 10
        remarks.append(
            f"its {count:,} independent blocks are fitted together; from effort={effort:g} on, apart too"
        )
    return Race(problem, training, found, rules, remarks)


def _groups(model: Model, budget: float) -> int:
    """How many blocks are distinct. Where that is plainly too many, it does not matter."""
    return len(blocks_of(model) if fewest_groups(model) * LEAST_SHARE > budget else groups_of(model, None))


def _blockwise(model: Model, rules: Rules, work: float) -> Entrant:
    return Entrant(Blockwise, Candidate(work, {"rules": rules}, complexity=1, exact=True), model)
