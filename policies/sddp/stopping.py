"""When to stop iterating. A rule is a `loop.StoppingRule`, and `stopping_rules` lists those in force."""

from dataclasses import dataclass

import numpy as np

from .gap import Gap, discretised_gap, share_of
from .loop import Progress, StoppingRule
from .options import Options
from .outcomes import Discretisation
from .sampling import ForwardPasses

LEAST_WORK = 1.0  # about a second, which is worth spending even where the gap cannot close
LOOSEST = 5e-3  # half the gap at which the policy warns, which leaves the rest for the discretisation
CHECK_GROWTH = 1.25  # of the work between two estimates of the gap, so that they stay a small part of it
GOOD_PRICES = 0.01  # the cuts' gap, of which a small part is left in the dual bound that they price
STALL = 10  # iterations; the bound often rests for two or three, and then falls again
FEW_PATHS = 4  # enough to show that a gap is plainly open
MANY_PERIODS = 1024  # over all paths, to confirm that it is closed: rare states are then met too


def stopping_rules(
    options: Options, sampling: ForwardPasses, outcomes: Discretisation, rng: np.random.Generator
) -> list[StoppingRule]:
    """The rules of a fit, in the order in which they are asked."""
    return [
        ClosedGap(options, sampling, rng),
        StalledPrices(options, sampling, outcomes),
        limit(options),
    ]


def limit(options: Options) -> StoppingRule:
    return WorkLimit(options.most_work) if options.iterations is None else IterationLimit(options.iterations)


def tolerance(options: Options, work: float) -> float:
    """The relative gap to stop at. A user who sets `tolerance` or `iterations` gets what they set.

    Otherwise it grows steeply with the work, to LOOSEST at two thirds of the most allowed: the last digits
    are not worth all of it.
    """
    if options.iterations is not None or "tolerance" in options.given():
        return options.tolerance
    return max(options.tolerance, LOOSEST * min(1.5 * work / options.most_work, 1.0) ** 4)


@dataclass
class IterationLimit:
    most: int

    def __call__(self, progress: Progress) -> str | None:
        return "the iteration limit" if progress.iterations >= self.most else None


@dataclass
class WorkLimit:
    most: float

    def __call__(self, progress: Progress) -> str | None:
        return "the limit on work" if progress.values.work >= self.most else None


@dataclass
class ClosedGap:
    """Stops when the simulated gap, with two standard errors, is within the tolerance."""

    options: Options
    sampling: ForwardPasses
    rng: np.random.Generator
    next_check: float = 0.0

    def __call__(self, progress: Progress) -> str | None:
        values = progress.values
        if progress.iterations < 2 or values.work < self.next_check:
            return None
        target = tolerance(self.options, values.work)

        def share(amount: float) -> float:
            return share_of(amount, progress.bound, values.model)

        gap = estimate_gap(progress, self.sampling, FEW_PATHS, self.rng)
        if share(gap.mean) <= target:
            gap = estimate_gap(progress, self.sampling, affordable_paths(progress), self.rng)
        self.next_check = CHECK_GROWTH * values.work
        # Cuts hold for a concave value, which noise with memory spoils where it stops at zero.
        if share(gap.mean + 2 * gap.error) < -target and values.work > LEAST_WORK:
            return "cuts that underrate the value, which more passes would not mend"
        if share(abs(gap.mean) + 2 * gap.error) <= target:
            return f"a gap under {100 * target:.2g}% on its own outcomes"
        return None


@dataclass
class StalledPrices:
    """Stops when the bound has stalled or is near the rule's mean, if the cuts only price a dual bound.

    That is so when a base-stock rule guides the policy and the outcomes are a sample. The cuts' own policy
    is then not the one that is played, so its gap need not close.
    """

    options: Options
    sampling: ForwardPasses
    outcomes: Discretisation

    def __call__(self, progress: Progress) -> str | None:
        values = progress.values
        if self.sampling.rule is None or self.outcomes.bounds_the_process:
            return None
        above = share_of(progress.bound - self.sampling.rule_mean, progress.bound, values.model)
        if above <= GOOD_PRICES and not {"tolerance", "iterations"} & set(self.options.given()):
            return "a bound near the mean of a base-stock rule"
        if progress.iterations < 2 * STALL:
            return None
        fall = share_of(progress.bounds[-1 - STALL] - progress.bound, progress.bound, values.model)
        # The dual bound is far tighter than that of the cuts which price it, so they get half the work.
        return "a stalled bound" if fall <= tolerance(self.options, 2 * values.work) else None


def estimate_gap(progress: Progress, sampling: ForwardPasses, paths: int, rng: np.random.Generator) -> Gap:
    """The least gap from any of the first points that the policy might take. It is kept in `progress`."""
    firsts = sampling.first_candidates(progress)
    gaps = [discretised_gap(progress.values, progress.bound, first, paths, rng) for first in firsts]
    progress.gap = min(gaps, key=lambda gap: gap.mean)
    return progress.gap


def affordable_paths(progress: Progress) -> int:
    """Paths that hold MANY_PERIODS, or that take the share of the work that CHECK_GROWTH allows."""
    values = progress.values
    affordable = max((CHECK_GROWTH - 1) * values.work, 1.0) / values.work_of_a_path
    return max(int(min(MANY_PERIODS / values.model.horizon, affordable)), 2 * FEW_PATHS)
