"""The experiments that Thénié and Vial repeat on each of their problems."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...evaluation.rollouts import checked_jobs, evaluate
from ...evaluation.statistics import cvar
from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...statement.problem import Problem
from ..catalogue import Mode

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAPER = "thenie-vial"
CONTROL = "the mean-value plan"
ROUGH = "The range or the standard deviation of ten figures is too rough for a verdict."
NORMS = {"l1": "l1", "l2": "l2", "max": "max", "weighted": "weighted l1"}


class Trial(NamedTuple):
    """A fitted policy and its totals on a validation sample, in the problem's own sense."""

    policy: Policy
    totals: Array

    @property
    def mean(self) -> float:
        return float(self.totals.mean())

    @property
    def predicted(self) -> float:
        """The predicted mean, whatever a step rule's objective was."""
        return float(self.policy.learnt.get("predicted_mean") or self.policy.predicted or 0.0)

    def shortfall(self, tail: float) -> float:
        sign = self.policy.model.sign
        return sign * cvar(sign * self.totals, tail)


def episodes(mode: Mode) -> int:
    return mode.pick(full=100_000, quick=1000)


def sizes(mode: Mode) -> str:
    return f"Validated on {episodes(mode):,} paths." + mode.pick(full="", quick=" The pools are smaller.")


def step_rule(mode: Mode, **options: Any) -> Policy:
    """The paper's ten experts with 200 paths each; in quick mode a fifth of them, with half as many."""
    experts, scenarios = options.pop("experts", 10), options.pop("scenarios", 200)
    size = mode.pick(full=(experts, scenarios), quick=(experts // 5, scenarios // 2))
    return make_policy("sdr", experts=size[0], scenarios=size[1], **options)


def trial(problem: Problem, policy: Any, mode: Mode, fit: int = 0, sample: int = 0) -> Trial:
    """The policy's `fit`-th fit, on the `sample`-th validation sample."""
    policy, jobs = make_policy(policy), checked_jobs(mode.seed, mode.jobs)
    if not policy.prefit:
        policy.fit(problem, seed=mode.seed + fit, jobs=jobs)
    result = evaluate(problem, policy, episodes(mode), mode.seed + sample, jobs=jobs, baseline=False)
    return Trial(policy, result.sign * result.runs[0].outcomes.totals)


def repeated(problem: Problem, mode: Mode, **options: Any) -> tuple[list[Trial], list[Trial]]:
    """Ten rules on one validation sample, and one rule on ten."""
    later = range(1, mode.pick(full=10, quick=2))
    first = trial(problem, step_rule(mode, **options), mode)
    rules = [trial(problem, step_rule(mode, **options), mode, fit=i) for i in later]
    return [first, *rules], [first, *(trial(problem, first.policy, mode, sample=i) for i in later)]


def densities(axes: "Axes", trials: Mapping[str, Trial], title: str) -> None:
    """The paper's Figures 3, 5 and 6."""
    totals = np.concatenate([each.totals for each in trials.values()])
    edges = np.linspace(totals.min(), np.quantile(totals, 0.998), 100 if len(totals) > 50_000 else 40)
    for label, each in trials.items():
        heights = np.histogram(each.totals, edges)[0] / len(each.totals) / np.diff(edges)
        axes.plot((edges[1:] + edges[:-1]) / 2, heights, "--" if "aarc" in label else "-", label=label)
    axes.set(title=title, xlabel="total cost", ylabel="density", yticks=[])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=8)
