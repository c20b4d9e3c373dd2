"""The same policies on many instances of a problem, an instance to a task."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from ..evaluation.rollouts import checked_jobs, evaluate
from ..parallel import run_tasks
from ..progress import progress_bar
from ..registry import make_problem
from .catalogue import Mode
from .findings import Row


class Record(NamedTuple):
    """One policy on one instance, in the problem's own sense."""

    totals: Array
    predicted: float | None
    roi: float | None

    @property
    def mean(self) -> float:
        return float(self.totals.mean())


Records = dict[str, Record]


def compare(
    env: str, cases: Sequence[Mapping[str, Any]], policies: Mapping[str, str], episodes: int, mode: Mode
) -> list[Records]:
    """For each case's parameters, the record of each policy under its label."""
    found = []
    shared = env, policies, episodes, mode.seed
    with progress_bar(f"{env}: instances", len(cases)) as advance:
        for records in run_tasks(_run_case, shared, cases, checked_jobs(mode.seed, mode.jobs)):
            found.append(records)
            advance(1)
    return found


def always(label: str, paper: str, holds: Sequence[bool], unit: str = "instances") -> Row:
    """A claim about every case."""
    ours = f"in {sum(holds)} of {len(holds)} {unit}" if len(holds) > 1 else "yes" if holds[0] else "no"
    return Row.claim(label, paper, ours, all(holds), "it holds in every case")


def _run_case(shared: tuple[str, Mapping[str, str], int, int], case: Mapping[str, Any]) -> Records:
    env, policies, episodes, seed = shared
    result = evaluate(make_problem(env, **case), list(policies.values()), episodes, seed, jobs=1)
    return {
        label: Record(result.sign * run.outcomes.totals, run.predicted, figures["roi"])
        for label, run, figures in zip(policies, result.runs, result.to_dict()["policies"], strict=True)
    }
