"""Thénié and Vial (2006), §5.1: step rules against scenario trees on the newsvendor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...registry import make_problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, within
from .runs import CONTROL, PAPER, ROUGH, Trial, repeated, sizes, step_rule, trial

PRESETS = {"independent": "ρ = 0", "correlated": "ρ = 0.5"}
SETS = [10, 30]
# The paper's tree with 20 branches: what it achieves at each correlation, and what it predicts at both.
FINEST_ACHIEVED, FINEST_PREDICTED = {"independent": 15.933, "correlated": 15.927}, 15.974
# Two fits of one rule differ by this much, 19 times in 20: 2.8 times the sd of 0.035% in Table 6.
ACHIEVED = within(absolute=0.001)
SAMPLED = within(absolute=0.007)  # likewise for a prediction, which is a mean of 2,000 totals with sd 1.8
EFFECT = within(0.5)  # the sign and the rough size
LEVEL = (
    "The printed data give an optimum of 16.30, not the paper's level of about 15.95. So an achieved profit "
    "is a share of what the tree with 20 branches achieves on the same paths, and a prediction is a share of "
    "that tree's prediction. An effect is the difference between two achieved shares."
)

# Achieved and predicted profit without correlation, and then with it.
Figures = tuple[float, float, float, float]
BASE: Figures = (15.907, 15.944, 15.885, 15.919)


@reproduction(PAPER, "table-1")
def table_1(mode: Mode) -> Findings:
    """Table 1: quantized trees and step rules on the newsvendor."""
    trees = {5: (15.780, 16.251, 15.679), 10: (15.868, 16.024, 15.838)}
    cases = {f"{s} branches": (_tree(s), (a, p, b, p)) for s, (a, p, b) in trees.items()}
    cases["step rules"] = step_rule(mode, sets=SETS), BASE
    return _compare("Table 1: trees and step rules", cases, mode, ("10 branches", "5 branches"))


@reproduction(PAPER, "table-2")
def table_2(mode: Mode) -> Findings:
    """Table 2: the norm of the decision sets, on the newsvendor."""
    cases: dict[str, tuple[dict[str, Any], Figures]] = {
        "l1": ({"norm": "l1"}, (15.904, 15.978, 15.890, 15.840)),
        "l2": ({"norm": "l2"}, (15.895, 15.979, 15.877, 15.828)),
        "max": ({"norm": "max"}, (15.895, 15.979, 15.876, 15.830)),
        "α = 0.5": ({"alpha": 0.5}, (15.904, 15.978, 15.890, 15.840)),
        "α = 0.65": ({}, (15.907, 15.943, 15.885, 15.919)),
        "α = 0.8": ({"alpha": 0.8}, (15.904, 15.983, 15.896, 15.917)),
    }
    return _vary("Table 2: the norm", cases, mode, ("l1", "l2"))


@reproduction(PAPER, "table-3")
def table_3(mode: Mode) -> Findings:
    """Table 3: the paths for each expert, on the newsvendor."""
    paper = {100: (15.846, 15.827, 15.771, 16.578), 200: BASE, 400: (15.919, 15.922, 15.843, 16.595)}
    cases = {f"{count} paths": ({"scenarios": count}, figures) for count, figures in paper.items()}
    return _vary("Table 3: the size of each expert's sample", cases, mode, ("400 paths", "100 paths"))


@reproduction(PAPER, "table-4")
def table_4(mode: Mode) -> Findings:
    """Table 4: the number of experts, on the newsvendor."""
    paper = {5: (15.879, 15.936, 15.864, 16.009), 10: BASE, 20: (15.923, 15.975, 15.896, 15.917)}
    cases = {f"{count} experts": ({"experts": count}, figures) for count, figures in paper.items()}
    return _vary("Table 4: the number of experts", cases, mode, ("20 experts", "5 experts"))


@reproduction(PAPER, "table-5")
def table_5(mode: Mode) -> Findings:
    """Table 5: the number of decision sets, on the newsvendor."""
    paper = {
        (25, 100): (15.835, 15.978, 15.832, 16.599),
        (30, 100): (15.838, 15.975, 15.806, 16.758),
        (50, 50): (15.842, 15.955, 15.828, 16.537),
        (10, 30): BASE,
    }
    cases = {f"{a} and {b} sets": ({"sets": [a, b]}, figures) for (a, b), figures in paper.items()}
    return _vary("Table 5: the number of decision sets", cases, mode, ("10 and 30 sets", "30 and 100 sets"))


@reproduction(PAPER, "table-6")
def table_6(mode: Mode) -> Findings:
    """Table 6: the variability of step rules on the newsvendor."""
    paper = {  # mean, least, most and standard deviation, over rules and then over samples
        "independent": ((15.907, 15.903, 15.912, 0.004), (15.908, 15.899, 15.916, 0.006)),
        "correlated": ((15.885, 15.876, 15.894, 0.006), (15.885, 15.872, 15.898, 0.009)),
    }
    rows = []
    for preset, rho in PRESETS.items():
        scale = _Shares(preset, mode)
        groups = repeated(scale.problem, mode, sets=SETS)
        for kind, trials, figures in zip(("rules", "samples"), groups, paper[preset], strict=True):
            label, means = f"{rho}, {len(trials)} {kind}", np.array([each.mean for each in trials])
            rows.append(scale.achieved(f"{label}: mean", figures[0], means.mean()))
            spread = {"least": means.min(), "most": means.max(), "sd": means.std(ddof=1)}
            rows += [
                Row.figure(f"{label}: {name}", theirs / scale.paper, ours / scale.finest.mean, form=".3%")
                for theirs, (name, ours) in zip(figures[1:], spread.items(), strict=True)
            ]
    return Findings([PaperTable("Table 6: variability", rows, [LEVEL, ROUGH, sizes(mode)], CONTROL)])


class _Shares:
    """Rows for one correlation, as shares of the finest tree's figures."""

    def __init__(self, preset: str, mode: Mode) -> None:
        self.problem, self.paper = make_problem("newsvendor", preset=preset), FINEST_ACHIEVED[preset]
        self.finest = trial(self.problem, _tree(20), mode)
        self.control = trial(self.problem, "expected-value", mode)

    def achieved(self, label: str, paper: float, ours: float) -> Row:
        ours, control = np.array([ours, self.control.mean]) / self.finest.mean
        return Row.figure(label, paper / self.paper, ours, ACHIEVED, form=".2%", control=control)

    def predicted(self, label: str, paper: float, found: Trial) -> Row:
        ours, control = np.array([found.predicted, self.control.predicted]) / self.finest.predicted
        rule = SAMPLED if found.policy.name == "sdr" else ACHIEVED  # a quantized tree draws nothing
        return Row.figure(label, paper / FINEST_PREDICTED, ours, rule, form=".2%", control=control)

    def effect(self, label: str, paper: float, ours: float) -> Row:
        """The mean-value plan has none of the options that are varied, so their effect on it is zero."""
        return Row.figure(label, paper / self.paper, ours / self.finest.mean, EFFECT, form=".2%", control=0.0)


def _vary(
    title: str, cases: Mapping[str, tuple[Mapping[str, Any], Figures]], mode: Mode, *effects: tuple[str, str]
) -> Findings:
    rules = {
        label: (step_rule(mode, **{"sets": SETS, **options}), paper)
        for label, (options, paper) in cases.items()
    }
    return _compare(title, rules, mode, *effects)


def _compare(
    title: str, cases: Mapping[str, tuple[Policy, Figures]], mode: Mode, *effects: tuple[str, str]
) -> Findings:
    """Each case's figures, and for each pair of cases in `effects`, the first's gain over the second."""
    rows = []
    for i, (preset, rho) in enumerate(PRESETS.items()):
        scale, means = _Shares(preset, mode), {}
        for label, (policy, paper) in cases.items():
            found = trial(scale.problem, type(policy)(**policy.options.given()), mode)
            means[label] = np.array([paper[2 * i], found.mean])
            rows.append(scale.achieved(f"{rho}, {label}: achieved", *means[label]))
            rows.append(scale.predicted(f"{rho}, {label}: predicted", paper[2 * i + 1], found))
        rows += [scale.effect(f"{rho}, effect of {a} over {b}", *(means[a] - means[b])) for a, b in effects]
    return Findings([PaperTable(title, rows, [LEVEL, sizes(mode)], CONTROL)])


def _tree(branches: int) -> Policy:
    return make_policy("rolling-recourse", tree="quantized", branching=branches, resolve=False)
