"""Thénié and Vial (2006), §5.2: step rules against robust rules on the flexible commitment contract."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...policy.catalogue import make_policy
from ...registry import make_problem
from ...simulation.episodes import Situation
from ...statement.problem import Problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, Row, Table, within
from .runs import NORMS, PAPER, Trial, densities, repeated, sizes, step_rule, trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBJECTIVES: dict[str, dict[str, Any]] = {
    "mean": {},
    "mixture": {"risk": "mean-cvar"},
    "shortfall 5%": {"risk": "cvar"},
    "shortfall 1%": {"risk": "cvar", "tail": 0.01},
    "worst": {"risk": "worst"},
}
SEVENTHS = range(2, 8)  # the paper's immunisation levels, 29% to 100%
ACHIEVED, PREDICTED, SPREAD = within(0.005), within(0.015), within(0.1)


@reproduction(PAPER, "table-8")
def table_8(mode: Mode) -> Findings:
    """Table 8: the norm of the decision sets, on W12."""
    paper, rows = [(16044, 16013), (16030, 15978), (16077, 16000), (15980, 15985)], []
    for (norm, label), (achieved, predicted) in zip(NORMS.items(), paper, strict=True):
        found = trial(_problem("w12"), step_rule(mode, norm=norm), mode)
        rows.append(Row.figure(f"{label}: achieved", achieved, found.mean, ACHIEVED, margin=found.margin))
        rows.append(Row.figure(f"{label}: predicted", predicted, found.predicted, PREDICTED))
    return Findings([Table("Table 8: W12, mean cost by norm", rows, [sizes(mode)])])


@reproduction(PAPER, "table-9")
def table_9(mode: Mode) -> Findings:
    """Table 9: the variability of step rules on W12."""
    return _variability(9, "w12", [(15992, 9, 2098, 15949, 52), (15990, None, 2107, 15943, None)], mode)


@reproduction(PAPER, "table-10")
def table_10(mode: Mode) -> Findings:
    """Table 10 and Figures 3 and 4: step rules for five objectives on W12, and their cost densities."""
    paper = [
        (15985, 15980, 2047, 24644, 12744, 31200),
        (16554, 16587, 1131, 22748, 14748, 31251),
        (17105, 17140, 857, 22271, 15612, 30458),
        (17409, 17441, 768, 22031, 16007, 29674),
        (17409, 17441, 767, 22028, 16011, 29676),
    ]
    table, steps = _objectives(10, "w12", paper, mode)
    shown = {f"sdr, {label}": steps[label] for label in ("mean", "mixture", "worst")}
    shown |= {f"aarc, level {level / 7:.0%}": _robust("w12", level, mode) for level in (2, 5, 7)}

    def plot(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        densities(left, shown, "Figure 3: W12, cost densities")
        for label, each in shown.items():
            model = each.policy.model
            levels = each.policy.act(Situation.initial(model))[0, model.action_fields["commit"]]
            right.plot(np.arange(len(levels)) + 1, levels, "--" if "aarc" in label else "-")
        right.set(title="Figure 4: commitments", xlabel="period")
        right.spines[["top", "right"]].set_visible(False)

    return Findings([table], plot)


@reproduction(PAPER, "table-11")
def table_11(mode: Mode) -> Findings:
    """Table 11: robust rules on W12, by immunisation level."""
    paper = [
        (15064, 18158, 1458, 25998),
        (16595, 18367, 1116, 24760),
        (18127, 18777, 795, 23724),
        (19659, 19386, 516, 22732),
        (21191, 20195, 316, 21840),
        (22722, 21204, 253, 22284),
    ]
    return _immunisation(11, "w12", paper, mode)


@reproduction(PAPER, "table-13")
def table_13(mode: Mode) -> Findings:
    """Table 13: the variability of step rules on A12."""
    return _variability(
        13, "a12", [(1084.6, 0.9, 284.3, 1081.9, 7.5), (1084.2, 1.3, 285.2, 1079.6, None)], mode
    )


@reproduction(PAPER, "table-14")
def table_14(mode: Mode) -> Findings:
    """Table 14 and Figures 5 and 6: step rules for five objectives on A12, and their cost densities."""
    paper = [
        (1083, 1086, 287, 2602, 801, 4158),
        (1092, 1093, 236, 2433, 812, 3962),
        (1121, 1123, 236, 2453, 845, 3975),
        (1200, 1202, 356, 2764, 820, 4143),
        (1172, 1175, 332, 2674, 828, 4044),
    ]
    table, steps = _objectives(14, "a12", paper, mode)
    panels = {
        f"Figure {number}: A12": {
            f"sdr, {label}": steps[label],
            f"aarc, level {level / 7:.0%}": _robust("a12", level, mode),
        }
        for number, label, level in ((5, "mean", 2), (6, "worst", 7))
    }

    def plot(figure: "Figure") -> None:
        for axes, (title, shown) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            densities(axes, shown, title)

    return Findings([table], plot)


@reproduction(PAPER, "table-15")
def table_15(mode: Mode) -> Findings:
    """Table 15: robust rules on A12, by immunisation level."""
    paper = [
        (1397, 1159, 260, 3961),
        (2191, 1153, 255, 3961),
        (3088, 1194, 299, 3961),
        (4006, 1216, 328, 3987),
        (4935, 1238, 354, 4117),
        (5863, 1267, 386, 4242),
    ]
    return _immunisation(15, "a12", paper, mode)


def _problem(preset: str) -> Problem:
    return make_problem("flexible-commitment", preset=preset)


def _robust(preset: str, sevenths: int, mode: Mode) -> Trial:
    return trial(_problem(preset), make_policy("aarc", level=sevenths / 7), mode)


def _variability(number: int, preset: str, paper: Sequence[Sequence[float | None]], mode: Mode) -> Findings:
    rows = []
    for kind, trials, theirs in zip(
        ("rules", "samples"), repeated(_problem(preset), mode), paper, strict=True
    ):
        means, predictions = np.array([(each.mean, each.predicted) for each in trials]).T
        ours = {
            "achieved mean": (means.mean(), ACHIEVED),
            "sd of those means": (means.std(ddof=1), None),
            "sd of an episode": (np.mean([each.totals.std() for each in trials]), SPREAD),
            "predicted mean": (predictions.mean(), PREDICTED),
        }
        if kind == "rules":
            ours["sd of the predictions"] = (predictions.std(ddof=1), None)
        rows += [
            Row.figure(f"{len(trials)} {kind}: {name}", figure, value, rule, form=",.1f")
            for figure, (name, (value, rule)) in zip(theirs, ours.items(), strict=False)
        ]
    notes = ["A standard deviation of ten figures is too rough for a verdict.", sizes(mode)]
    return Findings([Table(f"Table {number}: {preset.upper()}, variability of the cost", rows, notes)])


def _objectives(
    number: int, preset: str, paper: Sequence[Sequence[float]], mode: Mode
) -> tuple[Table, Mapping[str, Trial]]:
    trials, rows = {}, []
    for (label, options), theirs in zip(OBJECTIVES.items(), paper, strict=True):
        trials[label] = found = trial(_problem(preset), step_rule(mode, **options), mode)
        ours = {
            "predicted mean": (found.predicted, within(0.02)),
            "achieved mean": (found.mean, within(0.02) if options else ACHIEVED),
            "sd": (found.totals.std(), SPREAD),
            "shortfall at 1%": (found.shortfall(0.01), within(0.03)),
            "least": (found.totals.min(), None),
            "most": (found.totals.max(), None),
        }
        rows += [
            Row.figure(f"{label}: {name}", figure, value, rule, form=",.0f")
            for figure, (name, (value, rule)) in zip(theirs, ours.items(), strict=True)
        ]
    notes = [
        "An objective on the tail leaves the other paths' decisions open, so optima differ.",
        sizes(mode),
    ]
    return Table(f"Table {number}: {preset.upper()}, cost by objective", rows, notes), trials


def _immunisation(number: int, preset: str, paper: Sequence[Sequence[float]], mode: Mode) -> Findings:
    rows, shown = [], {}
    for level, (guarantee, *simulated) in zip(SEVENTHS, paper, strict=True):
        label, found = f"level {level / 7:.0%}", _robust(preset, level, mode)
        shown[f"aarc, {label}"] = found
        rows.append(
            Row.figure(
                f"{label}: guarantee", guarantee, found.policy.guarantee, within(absolute=1), form=",.0f"
            )
        )
        ours = {"mean": found.mean, "sd": found.totals.std(), "most": found.totals.max()}
        rows += [
            Row.figure(f"{label}: {name}", figure, value, form=",.0f")
            for figure, (name, value) in zip(simulated, ours.items(), strict=True)
        ]
    notes = [
        "Many rules share the best worst case, so simulated figures get no verdict.",
        f"Validated on {len(found.totals):,} paths of the whole range.",
    ]
    title = f"Table {number}: {preset.upper()}, aarc by immunisation level"
    return Findings([Table(title, rows, notes)], lambda figure: densities(figure.subplots(), shown, title))
