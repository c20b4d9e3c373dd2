"""Thénié and Vial (2006), §5.1: step rules against scenario trees on the newsvendor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...registry import make_problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, Row, Table, within
from .runs import PAPER, Trial, repeated, sizes, step_rule, trial

PRESETS = {"independent": "ρ = 0", "correlated": "ρ = 0.5"}
SETS = [10, 30]
FINEST = 15.974  # what the paper's tree with 20 branches predicts, at both correlations
ACHIEVED, PREDICTED = within(absolute=0.005), within(absolute=0.01)
LEVEL = (
    "The printed data give an optimum of 16.30, not the paper's level of about 15.95. So each figure is a "
    "share of what the tree with 20 branches predicts: {paper} in the paper, and {ours:.3f} here."
)

# Achieved and predicted profit without correlation, and then with it.
Figures = tuple[float, float, float, float]
BASE: Figures = (15.907, 15.944, 15.885, 15.919)


@reproduction(PAPER, "table-1")
def table_1(mode: Mode) -> Findings:
    """Table 1: quantized trees and step rules on the newsvendor."""
    trees = {5: (15.780, 16.251, 15.679), 10: (15.868, 16.024, 15.838), 20: (15.933, 15.974, 15.927)}
    cases = {f"{s} branches": (_tree(s), (a, p, b, p)) for s, (a, p, b) in trees.items()}
    return _compare(
        "Table 1: trees and step rules", cases | {"step rules": (step_rule(mode, sets=SETS), BASE)}, mode
    )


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
    return _vary("Table 2: the norm", cases, mode)


@reproduction(PAPER, "table-3")
def table_3(mode: Mode) -> Findings:
    """Table 3: the paths for each expert, on the newsvendor."""
    paper = {100: (15.846, 15.827, 15.771, 16.578), 200: BASE, 400: (15.919, 15.922, 15.843, 16.595)}
    cases = {f"{count} paths": ({"scenarios": count}, figures) for count, figures in paper.items()}
    return _vary("Table 3: the size of each expert's sample", cases, mode)


@reproduction(PAPER, "table-4")
def table_4(mode: Mode) -> Findings:
    """Table 4: the number of experts, on the newsvendor."""
    paper = {5: (15.879, 15.936, 15.864, 16.009), 10: BASE, 20: (15.923, 15.975, 15.896, 15.917)}
    cases = {f"{count} experts": ({"experts": count}, figures) for count, figures in paper.items()}
    return _vary("Table 4: the number of experts", cases, mode)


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
    return _vary("Table 5: the number of decision sets", cases, mode)


@reproduction(PAPER, "table-6")
def table_6(mode: Mode) -> Findings:
    """Table 6: the variability of step rules on the newsvendor."""
    paper = {  # mean, least, most and standard deviation, over rules and then over samples
        "independent": ((15.907, 15.903, 15.912, 0.004), (15.908, 15.899, 15.916, 0.006)),
        "correlated": ((15.885, 15.876, 15.894, 0.006), (15.885, 15.872, 15.898, 0.009)),
    }
    finest, rows = _finest(), []
    for preset, rho in PRESETS.items():
        groups = repeated(make_problem("newsvendor", preset=preset), mode, sets=SETS)
        for kind, trials, (*levels, sd) in zip(("rules", "samples"), groups, paper[preset], strict=True):
            means, label = np.array([each.mean for each in trials]), f"{rho}, {len(trials)} {kind}"
            ours = {"mean": means.mean(), "least": means.min(), "most": means.max()}
            rows += [
                Row.figure(f"{label}: {name}", theirs / FINEST, value / finest, ACHIEVED, form=".2%")
                for theirs, (name, value) in zip(levels, ours.items(), strict=True)
            ]
            spread = means.std(ddof=1) / finest
            rows.append(Row.figure(f"{label}: sd", sd / FINEST, spread, within(absolute=0.0005), form=".3%"))
    return Findings([Table("Table 6: variability", rows, _notes(finest, mode))])


def _vary(title: str, cases: Mapping[str, tuple[Mapping[str, Any], Figures]], mode: Mode) -> Findings:
    rules = {
        label: (step_rule(mode, **{"sets": SETS, **options}), paper)
        for label, (options, paper) in cases.items()
    }
    return _compare(title, rules, mode)


def _compare(title: str, cases: Mapping[str, tuple[Policy, Figures]], mode: Mode) -> Findings:
    finest, rows = _finest(), []
    for i, (preset, rho) in enumerate(PRESETS.items()):
        problem = make_problem("newsvendor", preset=preset)
        for label, (policy, paper) in cases.items():
            found = trial(problem, type(policy)(**policy.options.given()), mode)
            rows += _rows(f"{rho}, {label}", paper[2 * i : 2 * i + 2], found, finest)
    return Findings([Table(title, rows, _notes(finest, mode))])


def _rows(label: str, paper: Sequence[float], found: Trial, finest: float) -> list[Row]:
    achieved, predicted = (figure / FINEST for figure in paper)
    margin = found.margin / finest
    return [
        Row.figure(f"{label}: achieved", achieved, found.mean / finest, ACHIEVED, margin=margin, form=".2%"),
        Row.figure(f"{label}: predicted", predicted, found.predicted / finest, PREDICTED, form=".2%"),
    ]


def _tree(branches: int) -> Policy:
    return make_policy("rolling-recourse", tree="quantized", branching=branches, resolve=False)


def _finest() -> float:
    return float(_tree(20).fit(make_problem("newsvendor")).predicted or 0.0)


def _notes(finest: float, mode: Mode) -> list[str]:
    return [LEVEL.format(paper=FINEST, ours=finest), sizes(mode)]
