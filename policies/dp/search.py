"""Solve within a region, and widen it until the best policy keeps clear of its limits."""

from dataclasses import dataclass

import numpy as np

from spgym.arrays import Mask
from spgym.errors import LimitError, SolveError

from . import bellman, reachable
from .region import GROWTH, Region
from .transitions import BellmanOperator, Epoch

RARE = 1e-7  # a limit that is met less often in a period changes no printed digit
UNLIKELY = 1e-4  # the chance of meeting a limit, up to which a state's value keeps about four digits
AHEAD = 20  # periods over which that chance is taken in the long run: more than any lead time within reach
FARTHEST = 25  # times the first limits: at least a hundred typical sizes
OFTEN = 1e-3  # a long-run state that is this often so far out is taken to grow without end
ROUNDS = (30, 1000)  # improvements before the limits are looked at, and in all
CHEAP = 2e7  # transitions that take about a tenth of a second


@dataclass(frozen=True)
class Attempt:
    """The solution within one region."""

    region: Region
    links: list[BellmanOperator]
    solution: bellman.OptimalValues

    @classmethod
    def within(cls, region: Region, periods: list[Epoch]) -> "Attempt":
        model = region.model
        reachable.check_size(region, periods)
        if not model.long_run:
            links = reachable.over_horizon(region, periods)
            return cls(region, links, bellman.backward_induction(links, model.units.money))
        links = reachable.in_long_run(region, periods)
        start = int(links[0].transitions.states.find(model.initial[None])[0][0])
        for rounds in ROUNDS:
            found = cls(region, links, bellman.policy_iteration(links, start, model.units.money, rounds))
            if found.solution.converged or any(each.any() for each in found.binding()):
                break
        return found

    @property
    def complete(self) -> bool:
        """Whether the region cut nothing off."""
        return all(each.transitions.choices.complete for each in self.links) and not self.cut()[1].any()

    def cut(self) -> tuple[Mask, Mask]:
        """The entries of the action, and of the state, that the region limits."""
        periods = [link.transitions for link in self.links]
        actions = np.any([each.choices.at_limit.any(axis=0) for each in periods], axis=0)
        return actions, np.any([each.moved for each in periods], axis=0)

    def binding(self, rare: float = RARE) -> tuple[Mask, Mask]:
        """Those whose limits the solution meets more often than `rare`, or all if it found only dead ends."""
        solution, (actions, states) = self.solution, self.cut()
        if not np.isfinite(solution.reward):
            return actions, states
        at_limit, near_edge = [], []
        for link, rule, probability in zip(self.links, solution.rules, solution.highest, strict=True):
            met = np.flatnonzero(probability)
            at_limit.append(probability[met] @ link.transitions.choices.at_limit[rule.choice[met]])
            near_edge.append(probability[met] @ self.region.near_edge(link.transitions.states.states[met]))
        return np.max(at_limit, axis=0) > rare, states & (np.max(near_edge, axis=0) > rare)

    def solved(self) -> list[Mask]:
        """For each period, the states that are no dead ends, and from which the policy keeps clear of limits.

        The search only widens the limits that are met from the initial state. From elsewhere, others may be.
        """
        solution, cut = self.solution, self.cut()[1]
        periods = list(zip(self.links, solution.rules, strict=True))
        meets = [
            link.transitions.choices.at_limit[rule.choice].any(axis=1)
            | (self.region.near_edge(link.transitions.states.states) & cut).any(axis=1)
            for link, rule in periods
        ]
        chances, later = [np.zeros(0)] * len(periods), np.zeros(self.links[-1].following)
        for _ in range(1 + AHEAD // len(periods) if self.region.model.long_run else 1):
            for t, (link, rule) in reversed(list(enumerate(periods))):
                chances[t] = later = np.maximum(meets[t], link.mean(rule, later))
        return [
            (rule.choice >= 0) & ((chance < UNLIKELY) | (highest > RARE))
            for rule, chance, highest in zip(solution.rules, chances, solution.highest, strict=True)
        ]


def search(region: Region, periods: list[Epoch]) -> Attempt:
    """The solution in the first region whose limits do not bind.

    Raises:
        LimitError: If that region is too large, or a grid of continuous actions too coarse.
        SolveError: If every policy can meet a dead end.
    """
    model, farthest = region.model, FARTHEST * region.state_reach
    while True:
        found = Attempt.within(region, periods)
        actions, states = found.binding()
        if not (actions.any() or states.any()):
            break
        endless = found.binding(OFTEN)[1] & (region.state_reach > farthest)
        if model.long_run and endless.any() and not actions.any():
            raise LimitError(
                f"dp: {model.state_fields.entries[endless.argmax()]} strays by "
                f"{region.state_reach[endless.argmax()]:,.4g} under the best policy found, and seems to grow "
                "without end. In the long run, capacity must exceed mean demand"
            )
        del found  # frees its memory for the next
        region = region.widened(actions, states)
    if not np.isfinite(found.solution.reward):
        if region.step:
            raise LimitError("no policy meets the constraints on every path")
        raise SolveError(f"{model.name}: no policy meets the constraints on every path")
    return _completed(found, periods) or found


def _completed(found: Attempt, periods: list[Epoch]) -> Attempt | None:
    """The solution with nothing cut off, which proves a bound, if the statement allows few enough states."""
    model = found.region.model
    if not model.noise.bounded or not all(np.isfinite(stage.high).all() for stage in model.distinct_stages):
        return None
    growth, spent = GROWTH ** (len(model.initial) + len(model.action_low)), 0.0
    while not found.complete:
        work = sum(link.transitions.work for link in found.links)
        spent += max(growth * work, CHEAP / 8)  # a small attempt has a fixed cost too
        if spent > CHEAP or (model.long_run and not found.cut()[0].any()):
            return None
        found = Attempt.within(found.region.widened(*found.cut()), periods)
    return found
