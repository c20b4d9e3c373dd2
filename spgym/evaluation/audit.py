"""Check each policy's claims against what the simulation shows, before any of them is printed.

Everything here is a reward, with costs negative, and is compared with a size measured in the same run, so no
verdict depends on the units.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import listed
from .run import Run
from .statistics import upper_limit

MEAN_VALUE_PLAN = "expected-value"
# A true claim should almost never be withdrawn, however many policies and seeds a study tries.
TO_WITHDRAW, TO_WARN = 0.9999, 0.99
SOLVER_TOLERANCE = 1e-4  # the relative gap at which an integer program counts as solved
ROUNDING = 1e-7  # of the turnover: the accuracy of a linear program
FAR = 0.2  # sound but simple methods are up to 15% behind the mean-value plan on the leaderboard
MYOPIC_LOSS = 0.05  # a converged method's own model errs by less
DRIFT = 0.05  # between the halves of the counted periods: more than good policies differ by
PART_SEASON = 0.01  # an error of the mean that is about the gap of a good rule
NEAR_ZERO = 0.03  # of an episode's spread: the standard error of a mean over 1,000 episodes
LOOSE = 0.5  # beyond this gap, the bound may well be further from the optimum than the policy is

ANOTHER_BOUND = "Take the bound from another method, and report this as a bug"
WARM_UP = "The start may still be felt in the counted periods: raise warmup"
MYOPIC = (
    "The simulator chooses each m.recourse for its own period alone, though it changes later periods. "
    "If that choice is yours, state it as m.action(..., after_noise=True)"
)


def audit(runs: Sequence[Run], sign: float, on_process: bool) -> tuple[Run, ...]:
    """Withdraw the claims that the runs refute, and add warnings.

    Args:
        runs: Policies' runs on common paths.
        sign: 1 for a profit and -1 for a cost.
        on_process: Whether the paths come from the problem's process, which is all that a bound speaks of.

    Returns:
        The runs, in the same order.
    """
    policies = [run for run in runs if not run.oracle]
    checked = []
    for run in runs:
        run = run if run.oracle else _check_limits(run)
        if run.missed:  # then its mean can refute nothing
            run = _check_guarantee(_without_rare_outcomes(run), sign)
        elif run.oracle:
            run = _check_settling(_check_foresight(run, policies), sign)
        else:
            run = _check_guarantee(_check_bound(run, policies, sign) if on_process else run, sign)
            run = _check_steadiness(_check_seasons(run), sign) if on_process else run
            run = _check_baseline(_check_prediction(run, sign, on_process), baseline_of(run, runs), sign)
        checked.append(run)
    return tuple(checked)


def baseline_of(run: Run, runs: Sequence[Run]) -> Array | None:
    """The mean-value plan's rewards: on all episodes if it is among the `runs`, or else on the first few."""
    return next((each.outcomes.totals for each in runs if is_mean_value_plan(each)), run.baseline)


def is_mean_value_plan(run: Run) -> bool:
    """Whether a run is of that plan with its defaults, fitted here and not loaded from a file."""
    return run.spec == MEAN_VALUE_PLAN and run.source is None


def is_near_zero(bound: float, runs: Sequence[Run]) -> bool:
    """Whether a share of this bound would be one of rounding error, or of revenues and costs that cancel."""
    spread = min((float(run.outcomes.totals.std()) for run in runs if not run.oracle), default=0.0)
    return abs(bound) <= max(ROUNDING * _turnover(runs[0]), NEAR_ZERO * spread)


def is_loose(bound: float, runs: Sequence[Run]) -> bool:
    """Whether no policy, nor the mean-value plan, comes near a bound on the mean reward."""
    policies = [run for run in runs if not run.oracle]
    means = [run.mean for run in policies]
    means += [float(run.baseline.mean()) for run in policies if run.baseline is not None]
    return bool(means) and bound - max(means) > LOOSE * abs(bound) + SOLVER_TOLERANCE * _turnover(runs[0])


def _check_limits(run: Run) -> Run:
    if not run.held_back:
        return run
    return _warned(
        replace(_without_bound(run), exact=False),  # they hold only within the limit
        f"{listed(run.held_back)} reached an upper limit that was estimated from the problem's own process, "
        "and more would have paid. State the action's `high`, or give the process the size of real demand",
    )


def _without_rare_outcomes(run: Run) -> Run:
    return _warned(
        _without_bound(run) if run.oracle else run,  # an oracle's bound rests on its mean
        f"its mean may be further off than its interval says: rare, large values of {listed(run.missed)} "
        f"did not occur in {len(run.outcomes.totals):,} episodes. Run many more episodes",
    )


def _check_bound(run: Run, policies: Sequence[Run], sign: float) -> Run:
    for name, claim in (("optimum", run.predicted if run.exact else None), ("bound", run.bound)):
        beating = [each for each in policies if claim is not None and _beats(each, sign * claim)]
        if claim is not None and beating:
            best = max(beating, key=lambda each: each.mean)
            remedy = WARM_UP if run.long_run else ANOTHER_BOUND
            run = _warned(
                replace(run, exact=False) if name == "optimum" else _without_bound(run),
                f"its {name}, {_figure(claim)}, is withdrawn: {best.name} reached "
                f"{_figure(sign * best.mean)}, which is better by more than sampling error. {remedy}",
            )
    return run


def _check_foresight(run: Run, policies: Sequence[Run]) -> Run:
    for each in policies:
        if _beats(each, run.outcomes.totals):
            return _warned(
                _without_bound(run),
                f"its bound is withdrawn: {each.name} did better on the same paths, without seeing the "
                f"future. {ANOTHER_BOUND}",
            )
    return run


def _check_settling(run: Run, sign: float) -> Run:
    if run.settling is None:
        return run
    planned, settled = run.settling
    if not _falls_short(run, settled, planned, MYOPIC_LOSS):
        return run
    return _warned(
        run,
        f"its plans give {_figure(sign * planned.mean())}, but {_figure(sign * settled.mean())} when "
        f"they are simulated. {MYOPIC}",
    )


def _check_guarantee(run: Run, sign: float) -> Run:
    if run.guarantee is None or run.worst_covered is None:
        return run
    if run.worst_covered >= sign * run.guarantee - SOLVER_TOLERANCE * _turnover(run):
        return run
    return _warned(
        replace(run, guarantee=None),
        f"its guarantee, {_figure(run.guarantee)}, is withdrawn: a path in its set gave "
        f"{_figure(sign * run.worst_covered)}. Use `spgym stress` to search for its worst case",
    )


def _check_seasons(run: Run) -> Run:
    """Compare the counted periods with the whole seasons among them."""
    counted = run.outcomes.rewards[:, run.warmup :]
    periods = counted.shape[1]
    whole = periods - periods % run.season
    if not run.warmup or whole == periods:
        return run
    if whole:
        error = counted.sum(axis=1) - periods * counted[:, :whole].mean(axis=1)
        limit = upper_limit(-np.sign(error.mean()) * error, TO_WARN)
        if limit is None or limit >= 0 or abs(error.mean()) <= PART_SEASON * _turnover(run):
            return run
    return _warned(
        run,
        f"its mean is not that of the long run: the {periods} counted periods end within a season of "
        f"{run.season}. Set horizon to {whole + run.season}",
    )


def _check_steadiness(run: Run, sign: float) -> Run:
    """Compare the two halves of the counted periods, in whole seasons. A plan has no warm-up to judge."""
    counted = run.outcomes.rewards[:, run.warmup :]
    length = counted.shape[1] // (2 * run.season) * run.season
    if not (run.warmup and length and run.aims_at_mean):
        return run
    first, second = counted[:, :length].mean(axis=1), counted[:, -length:].mean(axis=1)
    early, late = first.mean(), second.mean()
    limit = upper_limit(np.sign(early - late) * (second - first), TO_WITHDRAW)
    cut_off = 2 * np.ptp(counted.mean(axis=0)) / length  # each half may end within a cycle of orders
    if (
        limit is None
        or limit + cut_off >= 0
        or abs(late - early) <= DRIFT * _turnover(run) / counted.shape[1]
    ):
        return run
    return _warned(
        run,
        f"its mean is not that of the long run: a period gives {_figure(sign * early)} in the first half of "
        f"the counted periods, and {_figure(sign * late)} in the second. Raise warmup. If that does not "
        "help, a stock or backlog grows without end: supply must be able to exceed mean demand",
    )


def _check_prediction(run: Run, sign: float, on_process: bool) -> Run:
    if run.predicted is None or not (run.predicts_mean and run.aims_at_mean):
        return run
    if run.warnings:  # these name the cause
        return run
    totals, predicted = run.outcomes.totals, np.full(len(run.outcomes.totals), sign * run.predicted)
    fact = f"it predicted {_figure(run.predicted)}, but its mean is {_figure(sign * run.mean)}"
    # A method that converged to a bound has nothing else to blame: its model settles with the future in view.
    converged = on_process and run.bound is not None
    if converged and run.myopic_recourse and _falls_short(run, totals, predicted, MYOPIC_LOSS):
        return _warned(run, f"{fact}. {MYOPIC}")
    if not _falls_short(run, totals, predicted, FAR):
        return run
    if not on_process:
        remedy = "These paths may differ from what it was fitted on: check the demand that it assumed"
    elif run.long_run:
        remedy = WARM_UP
    else:
        remedy = "Fit it on more scenarios or for longer, or try another method"
    return _warned(run, f"{fact}. {remedy}")


def _check_baseline(run: Run, baseline: Array | None, sign: float) -> Run:
    if baseline is None or not run.aims_at_mean:
        return run
    totals = run.outcomes.totals[: len(baseline)]
    if not _falls_short(run, totals, baseline, FAR):
        return run
    where = f" in the first {len(totals)} episodes" if len(totals) < len(run.outcomes.totals) else ""
    if run.options.get("lookahead"):
        remedy = "Plan further ahead (lookahead), or value what each plan leaves behind (end_value=true)"
    elif ":" in run.spec:
        remedy = "Try its default options, or another method"
    else:
        remedy = "Try another method: `spgym describe` lists those that fit"
    return _warned(
        run,
        f"it does far worse than planning on mean demand: {_figure(sign * totals.mean())}{where}, against "
        f"{_figure(sign * baseline.mean())} for that plan ({MEAN_VALUE_PLAN}). {remedy}",
    )


def _beats(run: Run, bound: float | Array) -> bool:
    """Whether the mean reward is above a bound, or above each path's own, beyond sampling error."""
    slack = bound - run.outcomes.totals
    limit = upper_limit(slack, TO_WITHDRAW)
    # The rule of three: a bad outcome with a probability of 3/n may be missing from n episodes.
    unseen = 3 / len(slack) * max(float(np.ptp(slack)), abs(run.mean))
    # The counted periods may end within a cycle, just before a set-up's cost.
    course = run.outcomes.rewards.mean(axis=0)
    cut_off = float(np.ptp(course[len(course) // 2 :])) if run.long_run else 0.0
    return limit is not None and limit + unseen + cut_off + SOLVER_TOLERANCE * _turnover(run) < 0


def _falls_short(run: Run, totals: Array, reference: Array, share: float) -> bool:
    """Whether the mean is below the reference's by this `share`, and not by chance or rounding.

    The share is of the larger mean, or of the spread where revenues and costs nearly cancel.
    """
    size = max(abs(totals.mean()), abs(reference.mean()), min(totals.std(), reference.std() or np.inf))
    limit = upper_limit(totals - reference, TO_WARN)
    loss = float((reference - totals).mean())
    return limit is not None and limit < 0 and loss > max(share * size, ROUNDING * _turnover(run))


def _turnover(run: Run) -> float:
    """An episode's revenues plus costs, and at least a typical period's: errors are proportional to it."""
    return max(float(np.abs(run.outcomes.terms).sum(axis=1).mean()), run.money)


def _without_bound(run: Run) -> Run:
    return replace(run, bound=None, bound_confidence=None)


def _warned(run: Run, warning: str) -> Run:
    return replace(run, warnings=(*run.warnings, warning))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 10_000 <= abs(value) < 1e15 else f"{value:z,.5g}"
