"""Simulate the fitted policy, and say why if it falls short of its bound."""

from typing import NamedTuple

import numpy as np

from spgym.errors import SolveError, StatementError
from spgym.model import Model
from spgym.processes import Paths

from .gap import Ahead, Decide, Gap, share_of, simulated_periods, simulated_totals, standard_error
from .loop import Progress
from .outcomes import RARE_FLOOR, Discretisation, below_zero, observed
from .split import splits

PROMISE = 0.01  # the share of its bound within which a policy needs no warning
WEAK = 0.2  # a correlation that foretells 4% of the variance, and so 2% of a safety stock
FEWEST_PATHS = 16  # for a standard error that can be trusted
MOST_PERIODS = 16_384  # over all paths, which are doubled until it is plain whether PROMISE is kept


class Shortfall(NamedTuple):
    """How far a policy's true mean is from its bound, as a share of the smaller of them."""

    share: float
    error: float  # the standard error of `share`
    failure: str = ""  # what stopped the simulation

    @property
    def too_large(self) -> bool:
        return self.share + self.error > PROMISE

    def beyond(self, progress: Progress, gap: Gap) -> bool:
        """Whether it is too large, or else so much above the cuts' own `gap` that they mislead."""
        own = share_of(gap.mean, progress.bound, progress.values.model)
        return not self.failure and (self.too_large or self.share - own > PROMISE / 2)

    def __str__(self) -> str:
        return f"its policy is {self.share:.1%} (± {2 * self.error:.1%}) from its bound"

    def notes(self) -> list[str]:
        if self.failure:
            return []
        return [f"simulated gap to its bound: {self.share:.2%} ± {2 * self.error:.2%}"]


def simulated_shortfall(
    model: Model, decide: Decide, values: Ahead | None, bound: float, rng: np.random.Generator
) -> Shortfall:
    """The shortfall of `decide` from `bound`, a reward, on the simulator and the true process."""
    periods = simulated_periods(model).stop
    affordable = 1 / values.work_of_a_path if values and values.work_of_a_path else np.inf
    totals, paths = np.zeros(0), max(int(min(affordable, MOST_PERIODS / 16 / periods)), FEWEST_PATHS)
    while True:
        try:
            totals = np.r_[totals, simulated_totals(model, decide, values, paths, rng)]
        except (SolveError, StatementError) as error:
            return Shortfall(np.inf, 0.0, str(error))
        size = min(abs(bound), abs(totals.mean()))
        share, error_ = (
            share_of(each, size, model) for each in (bound - totals.mean(), standard_error(totals))
        )
        paths = len(totals)
        if abs(share - PROMISE) > 4 * error_ or 2 * paths * periods > MOST_PERIODS:
            return Shortfall(share, error_)


def unconverged(progress: Progress, gap: Gap) -> list[str]:
    """A warning, if the cuts' own gap is over PROMISE."""
    share = share_of(gap.mean, progress.bound, progress.values.model)
    if share <= PROMISE:
        return []
    open_by = f"a gap of {share:.1%}" if np.isfinite(share) else "outcomes that leave it no feasible action"
    return [f"it stopped unconverged, with {open_by}; {_more_iterations(progress)}"]


def ignored_memory(model: Model, paths: Paths | None) -> list[str]:
    """A warning, if the periods of the user's `paths` depend on each other more than the process says."""
    if paths is None or len(paths) < 3:
        return []
    added = np.stack([observed(model.noise, t, paths).noise for t in range(model.horizon)], axis=1)
    added -= added.mean(axis=0)
    earlier, later = added[:, :-1], added[:, 1:]
    spread = np.sqrt((earlier**2).sum(axis=(0, 1)) * (later**2).sum(axis=(0, 1)))
    varies = spread > 1e-18 * (paths.noise**2).sum(axis=(0, 1))  # by more than rounding
    correlation = np.abs((earlier * later).sum(axis=(0, 1))[varies] / spread[varies]).max(initial=0.0)
    if correlation < max(WEAK, 4 / np.sqrt((len(paths) - 1) * (model.horizon - 1))):  # 4 standard errors
        return []
    return [
        f"it deals the periods of the given paths anew, but successive ones have a correlation of "
        f"{correlation:.2f}; state a process with memory, or use dldr or two-stage, which keep paths whole"
    ]


def explain(
    shortfall: Shortfall, model: Model, outcomes: Discretisation, progress: Progress | None, gap: Gap | None
) -> list[str]:
    """A warning with the likeliest cause and its remedy, if the shortfall is too large."""
    if shortfall.failure:
        return [f"its policy failed on a simulated path: {shortfall.failure}"]
    if not shortfall.too_large:
        return []
    found = str(shortfall)
    if shortfall.share <= min(PROMISE, shortfall.error):
        return [f"{found}: its simulation is too noisy to show that it is within {PROMISE:.0%}"]
    floored = float(model.shared(below_zero)[0].max(initial=0.0))
    if progress and gap and share_of(gap.mean, progress.bound, model) > shortfall.share / 2:
        return [f"it stopped unconverged: {found}; {_more_iterations(progress)}"]
    if any(split.step.any() for split in model.shared(splits)[1:]):
        return [
            f"{found}. Its cuts allow fractions of later set-ups, packs and whole units, so the bound may be "
            "out of reach. Compare it with dp or base-stock, where they apply"
        ]
    if model.myopic_recourse:
        return [
            f"{found}. The bound lets each period's recourse look ahead, but a recourse is settled for its "
            "own period alone. If it is a decision, state it as an action with after_noise=True"
        ]
    if floored > RARE_FLOOR:
        return [
            f"{found}. Noise with memory stops at zero in up to {floored:.1%} of periods, which cuts model "
            "poorly; compare it with base-stock or rolling-recourse"
        ]
    finer, inexact = f"outcomes={4 * outcomes.count}", outcomes.kind != "atoms"
    if any(maximum.overflow for stage in model.distinct_stages for maximum in stage.maxima):
        return [
            f"{found}. Its cuts may serve demand in any order, or discard stock, which the simulator does "
            "not, so the bound may be out of reach. Try dp or base-stock" + f", or {finer}" * inexact
        ]
    more = "" if outcomes.bounds_the_process else " and more replications"
    return [f"{found}; try {finer}{more}"]


def explain_long_run(
    shortfall: Shortfall, model: Model, outcomes: Discretisation, reason: str, bounded: bool
) -> list[str]:
    """As `explain`, for rounds that ended for this `reason`. Unless `bounded`, it is from `predicted`."""
    found = explain(shortfall, model, outcomes, None, None)
    relaxed = any(len(stage.setup_of) for stage in model.distinct_stages)  # more passes would not mend that
    if found and not shortfall.failure and "limit" in reason and not relaxed:
        found = [f"it stopped unconverged, at {reason}: {shortfall}; raise that limit, or try neural"]
    return (
        found if bounded else [each.replace("from its bound", "from what its cuts predict") for each in found]
    )


def _more_iterations(progress: Progress) -> str:
    stores = progress.values.stores
    full = any(len(store.cuts) >= store.most for store in stores)
    return f"try iterations={2 * progress.iterations}" + f" and cuts={2 * stores[0].most}" * full
