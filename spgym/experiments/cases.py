"""The same policies on many instances of a problem, an instance to a task."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..evaluation.rollouts import checked_jobs, evaluate
from ..evaluation.statistics import interval
from ..parallel import run_tasks
from ..progress import progress_bar
from ..registry import make_problem
from .catalogue import Mode
from .findings import Row

T = TypeVar("T")


class Record(NamedTuple):
    """One policy on one instance, in the problem's own sense."""

    totals: Array
    predicted: float | None
    roi: float | None

    @property
    def mean(self) -> float:
        return float(self.totals.mean())


Records = dict[str, Record]


def run_cases(
    title: str, run: Callable[[Any, Any], T], shared: Any, cases: Sequence[Any], mode: Mode
) -> list[T]:
    """`run(shared, case)` for each case, on the mode's workers, under a progress bar with this title."""
    found = []
    with progress_bar(title, len(cases)) as advance:
        for result in run_tasks(run, shared, cases, checked_jobs(mode.seed, mode.jobs)):
            found.append(result)
            advance(1)
    return found


def compare(
    env: str, cases: Sequence[Mapping[str, Any]], policies: Mapping[str, str], episodes: int, mode: Mode
) -> list[Records]:
    """For each case's parameters, the record of each policy under its label."""
    return run_cases(f"{env}: instances", _run_case, (env, policies, episodes, mode.seed), cases, mode)


def replicated(means: Sequence[float] | Array) -> tuple[float, float | None]:
    """The mean of independent replications, and half the width of its 95% interval.

    Args:
        means: One for each replication, which fits the method and plays it with a seed of its own
            (`Mode.seeds`). The margin then covers the draw of the training sample, and of the episodes.

    Returns:
        The mean and the margin. One replication has no margin.
    """
    mean, _, ends = interval(np.asarray(means, dtype=float))
    return mean, None if ends is None else ends[1] - mean


def always(
    label: str,
    paper: str,
    holds: Sequence[bool],
    unit: str = "instances",
    *,
    control: Sequence[bool] | None = None,
) -> Row:
    """A claim about every case. `control` says where it holds with a wrong method in place of ours."""

    def tally(cases: Sequence[bool]) -> tuple[str, bool]:
        counted = f"in {sum(cases)} of {len(cases)} {unit}"
        return counted if len(cases) > 1 else "yes" if cases[0] else "no", all(cases)

    wrong = None if control is None else tally(control)
    return Row.claim(label, paper, *tally(holds), "it holds in every case", control=wrong)


def _run_case(shared: tuple[str, Mapping[str, str], int, int], case: Mapping[str, Any]) -> Records:
    env, policies, episodes, seed = shared
    result = evaluate(make_problem(env, **case), list(policies.values()), episodes, seed, jobs=1)
    return {
        label: Record(result.sign * run.outcomes.totals, run.predicted, figures["roi"])
        for label, run, figures in zip(policies, result.runs, result.to_dict()["policies"], strict=True)
    }
