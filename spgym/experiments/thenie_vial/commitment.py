"""Thénié and Vial (2006), §5.2: step rules against robust rules on the flexible commitment contract."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...policy.catalogue import make_policy
from ...registry import make_problem
from ...simulation.episodes import Situation
from ...statement.problem import Problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, Rule, within
from .runs import CONTROL, NORMS, PAPER, ROUGH, Trial, densities, repeated, sizes, step_rule, trial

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
# Two fits on two samples differ by this much, 19 times in 20, by the sds in the paper's Tables 9 and 13.
ACHIEVED = {"w12": within(0.002), "a12": within(0.003)}
PREDICTED = {"w12": within(0.009), "a12": within(0.015)}
# An objective on the tail leaves the other paths' decisions open, so equally good rules differ by more.
OPEN, SHORTFALL, SPREAD = within(0.02), within(0.03), within(0.1)


@reproduction(PAPER, "table-8")
def table_8(mode: Mode) -> Findings:
    """Table 8: the norm of the decision sets, on W12."""
    paper, rows = [(16044, 16013), (16030, 15978), (16077, 16000), (15980, 15985)], []
    control = _figures(trial(_problem("w12"), "expected-value", mode))
    rules = {"achieved mean": ACHIEVED["w12"], "predicted mean": PREDICTED["w12"]}
    for (norm, label), theirs in zip(NORMS.items(), paper, strict=True):
        found = trial(_problem("w12"), step_rule(mode, norm=norm), mode)
        rows += _rows(label, rules, theirs, _figures(found), [control])
    return Findings([PaperTable("Table 8: W12, mean cost by norm", rows, [sizes(mode)], CONTROL)])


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


def _figures(found: Trial) -> dict[str, float]:
    return {
        "predicted mean": found.predicted,
        "achieved mean": found.mean,
        "sd": found.totals.std(),
        "shortfall at 1%": found.shortfall(0.01),
        "least": found.totals.min(),
        "most": found.totals.max(),
    }


def _rows(
    label: str,
    rules: Mapping[str, Rule | None],
    paper: Sequence[float | None],
    ours: Mapping[str, float],
    controls: Sequence[Mapping[str, float]] = (),
) -> list[Row]:
    """A row for each of the paper's figures, which `rules` names. The nearest control is the one shown."""
    rows = []
    for (name, rule), theirs in zip(rules.items(), paper, strict=False):
        wrong = np.array([each[name] for each in controls if rule])
        control = wrong[np.abs(wrong - theirs).argmin()] if rule and theirs else None
        rows.append(Row.figure(f"{label}: {name}", theirs, ours[name], rule, form=",.1f", control=control))
    return rows


def _variability(number: int, preset: str, paper: Sequence[Sequence[float | None]], mode: Mode) -> Findings:
    problem, rows = _problem(preset), []
    control = _figures(trial(problem, "expected-value", mode))
    for kind, trials, theirs in zip(("rules", "samples"), repeated(problem, mode), paper, strict=True):
        each = [_figures(found) for found in trials]
        ours: dict[str, Any] = {name: np.mean([figures[name] for figures in each]) for name in control}
        ours["sd of those means"] = np.std([found.mean for found in trials], ddof=1)
        ours["sd of the predictions"] = np.std([found.predicted for found in trials], ddof=1)
        rules = {
            "achieved mean": ACHIEVED[preset],
            "sd of those means": None,
            "sd": SPREAD,
            "predicted mean": PREDICTED[preset],
            "sd of the predictions": None,
        }
        rows += _rows(f"{len(trials)} {kind}", rules, theirs, ours, [control])
    title = f"Table {number}: {preset.upper()}, variability of the cost"
    return Findings([PaperTable(title, rows, [ROUGH, sizes(mode)], CONTROL)])


def _objectives(
    number: int, preset: str, paper: Sequence[Sequence[float]], mode: Mode
) -> tuple[PaperTable, Mapping[str, Trial]]:
    problem, trials, rows = _problem(preset), {}, []
    controls = [_figures(trial(problem, "expected-value", mode))]
    for (label, options), theirs in zip(OBJECTIVES.items(), paper, strict=True):
        trials[label] = found = trial(problem, step_rule(mode, **options), mode)
        rules = {
            "predicted mean": OPEN,
            "achieved mean": OPEN if options else ACHIEVED[preset],
            "sd": SPREAD,
            "shortfall at 1%": SHORTFALL,
            "least": None,
            "most": None,
        }
        rows += _rows(label, rules, theirs, _figures(found), controls)
        if not options:
            controls.append(_figures(found))
    notes = [
        "An objective on the tail leaves the other paths' decisions open, so optima differ.",
        sizes(mode),
    ]
    control = f"{CONTROL} or, for an objective with risk, the step rule that ignores risk, if that is nearer"
    return PaperTable(f"Table {number}: {preset.upper()}, cost by objective", rows, notes, control), trials


def _immunisation(number: int, preset: str, paper: Sequence[Sequence[float]], mode: Mode) -> Findings:
    rows, shown = [], {}
    rules = {"guarantee": within(absolute=1), "achieved mean": None, "sd": None, "most": None}
    for level, theirs in zip(SEVENTHS, paper, strict=True):
        label, found = f"level {level / 7:.0%}", _robust(preset, level, mode)
        shown[f"aarc, {label}"] = found
        static = make_policy("aarc", level=level / 7, memory=0).fit(_problem(preset))
        ours, control = ({"guarantee": each.guarantee or np.nan} for each in (found.policy, static))
        rows += _rows(label, rules, theirs, ours | _figures(found), [control])
    notes = [
        "Many rules share the best worst case, so simulated figures get no verdict.",
        f"Validated on {len(found.totals):,} paths of the whole range.",
    ]
    title = f"Table {number}: {preset.upper()}, aarc by immunisation level"
    table = PaperTable(title, rows, notes, "the robust plan that cannot adjust (memory=0)")
    return Findings([table], lambda figure: densities(figure.subplots(), shown, title))
