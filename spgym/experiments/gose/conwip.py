"""Gose (2013), chapter 4: bounds, and four ways to grow a tree, on wafer starts with random yield."""

from functools import partial
from itertools import permutations, product
from typing import TYPE_CHECKING

import numpy as np

from spgym.policies.sequential_bounding.history import Schedule
from spgym.policies.sequential_bounding.multistage import bound_multistage
from spgym.policies.sequential_bounding.shocks import Shocks

from ...arrays import Array
from ...evaluation.rollouts import evaluate
from ...registry import make_problem
from ..cases import always, run_cases
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, Rule
from ..plots import parity
from .simulation import CONTROL, FITS, CaseResults, Method, above, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRESETS = [
    f"{horizon}{costs}{capacity}{law}"
    for horizon, costs, law, capacity in product((10, 15), "sp", ("u", "n500", "n1000"), (5000, 1000))
]
METHODS = ("MC", "MM", "EVPI", "NEW")
SAME_MEAN = Rule(
    "within the 95% margin of a difference of two such means: 1.4 times ours",
    lambda paper, ours, margin: abs(ours - paper) <= 2**0.5 * margin,
)
# fmt: off
# For each case: the lower and upper bound of Table 4.2, then each method's mean profit from Table 4.3.
PUBLISHED = np.array([
    (-40241, 23292, 19991, 20393, 19579, 21568), (12067, 23256, 19685, 19938, 20232, 21241),
    (-3845, 46786, 42535, 41858, 41129, 40447), (37933, 42897, 29924, 29819, 29653, 29831),
    (53229, 93559, 85391, 83532, 84505, 87254), (20048, 32314, 15195, 15351, 14774, 15371),
    (-98483, 22377, 17671, 18839, 19032, 18082), (3505, 22284, 18363, 18101, 17034, 18220),
    (-54725, 44806, 37160, 38071, 37747, 38147), (22037, 33806, 3313, 2059, 1566, 1940),
    (10191, 89599, 73905, 75787, 73748, 77068), (-52168, -21993, -67877, -70302, -71102, -70179),
    (-34387, 34284, 31158, 31665, 31432, 32662), (19712, 34278, 31856, 31746, 31065, 30986),
    (14989, 68726, 63847, 64346, 64401, 62823), (52449, 60603, 52779, 52067, 52690, 49550),
    (88714, 137423, 128504, 129020, 127747, 127930), (22490, 42270, 30688, 30471, 30414, 29951),
    (-100348, 33371, 29066, 28889, 29276, 28966), (639, 33312, 28041, 29029, 28731, 28899),
    (-41940, 66746, 59592, 60260, 59810, 59382), (33013, 52448, 14643, 14316, 13944, 7829),
    (33477, 133463, 118451, 119999, 118756, 121308), (-89217, -40597, -96784, -96956, -97627, -95656),
], dtype=float)
# fmt: on


@reproduction("gose", "table-4-2")
def bounds(mode: Mode) -> Findings:
    """Table 4.2: certain bounds on the optimal profit of conwip-yield."""
    cases = mode.pick(full=list(range(24)), quick=[0, 3, 7, 9])
    sizes = mode.pick(full=(128, 100), quick=(32, 30))
    found = run_cases("conwip-yield: cases", _bounded, (*sizes, mode.seed), cases, mode)
    lower, upper, mean_value, reached, error = np.array(found).T
    labels, paper = _labels(cases), PUBLISHED[cases]
    highest = [
        Row.figure(label, theirs, ours, _tightens(start), control=start)
        for label, theirs, ours, start in zip(labels, paper[:, 1], upper, mean_value, strict=True)
    ]
    lowest = [Row.figure(*each) for each in zip(labels, paper[:, 0], lower, strict=True)]
    least = reached - 2 * error
    holds = always(
        "upper bound",
        "at least the policy's mean",
        list(upper >= least),
        "cases",
        control=list(lower >= least),
    )
    note = (
        "Lower bounds depend on the marginal values assumed, so they carry no verdict. The dissertation's "
        "leave out the scrap that a unit of demand can save; ours include it. They hold for its model, in "
        "which shipments are chosen with later periods in view, and not for a fixed order of serving."
    )
    sample = f"The policy's mean is over {sizes[1]} episodes, less two standard errors."
    tables = [
        PaperTable("Table 4.2: upper bounds", highest, [f"{sizes[0]} iterations."], "no refinement"),
        PaperTable("Table 4.2: lower bounds", lowest, [note]),
        PaperTable("Check", [holds], [sample], "the lower bound in its place"),
    ]
    ends = {"paper": paper[:, :2].T, "ours": np.array([lower, upper])}
    return Findings(tables, partial(_draw_intervals, labels=labels, ends=ends, reached=reached))


@reproduction("gose", "table-4-3")
def trees(mode: Mode) -> Findings:
    """Table 4.3 and Figure 4.4: four kinds of tree in a rolling horizon, serving either demand first."""
    cases, episodes = mode.pick(full=list(range(24)), quick=[0, 3]), mode.pick(full=100, quick=20)
    branching, first, iterations = mode.pick(full=("[7,5,2]", "[7,2,2]", 48), quick=("[4,2]", "[3,2]", 8))
    tree = "rolling-recourse:lookahead=15,solver=extensive,tree="
    methods = {
        "MC": Method(f"{tree}monte-carlo,sampling=plain,branching={branching}", sampled=True),
        "MM": Method(
            f"{tree}moment-matching,branching={branching}", {"yield_rate": {"low": 0.975, "high": 0.975}}
        ),
        "EVPI": Method(f"{tree}evpi,branching={first}", sampled=True),
        "NEW": Method(f"{tree}sequential-bounding,iterations={iterations}"),
        CONTROL: Method("expected-value"),
    }
    labels, paper = _labels(cases), PUBLISHED[cases, 2:]
    sizes = (
        f"{episodes} episodes. MC and MM branch {branching}, for the published [7,5,4,4,2,2]; EVPI starts "
        f"from {first}, and NEW has {iterations} iterations. MC and EVPI share the episodes among {FITS} "
        "fits, so their margins cover the trees. The dissertation does not say which demand it serves first."
    )
    tables, panels = [], {}
    for serve in ("newest", "oldest"):
        settings = [{"preset": PRESETS[case], "serve": serve} for case in cases]
        found = simulate("conwip-yield", settings, methods, episodes, mode)
        rows = [
            Row.figure(
                f"{label}: {name}",
                theirs,
                results[name].mean,
                SAME_MEAN,
                margin=results[name].margin,
                control=results[CONTROL].mean,
            )
            for label, results, figures in zip(labels, found, paper, strict=True)
            for name, theirs in zip(METHODS, figures, strict=True)
        ]
        title = f"Table 4.3: mean profit, serving the {serve} demand first"
        tables.append(PaperTable(title, rows, [sizes], "the mean-value plan"))
        tables.append(_paired(f"Figure 4.4: paired t-tests at 5%, serving the {serve} first", labels, found))
        panels[f"mean profit, {serve} demand first"] = paper.ravel(), np.array([row.ours for row in rows])
    return Findings(tables, partial(parity, panels=panels, groups=list(METHODS) * len(cases)))


def _tightens(mean_value: float) -> Rule:
    """The published bounds are all near the mean-value optimum, so what refinement takes off it is judged."""

    def test(paper: float, ours: float, margin: float) -> bool:
        return (mean_value - paper) / 2 - 1 <= mean_value - ours <= 2 * (mean_value - paper) + 1

    return Rule("from half to twice as far below the mean-value optimum as the paper's, to a unit", test)


def _bounded(shared: tuple[int, int, int], case: int) -> tuple[float, ...]:
    """Both bounds on the profit, the first upper one, and the policy's mean with its standard error."""
    (iterations, episodes, seed), problem = shared, make_problem("conwip-yield", preset=PRESETS[case])
    found = bound_multistage(Shocks(problem.model), Schedule(iterations, growth=1)).history
    result = evaluate(problem, "sequential-bounding:iterations=1", episodes, seed, jobs=1, baseline=False)
    (run,) = result.to_dict()["policies"]
    return -found.upper, -found.lower, -found.rows[0][2], run["mean"], run["stderr"]


def _paired(title: str, labels: list[str], found: list[CaseResults]) -> PaperTable:
    def wins(each: CaseResults) -> list[tuple[str, str]]:
        return [(a, b) for a, b in permutations(METHODS, 2) if above(each[a], each[b])]

    def losses(cases: list[CaseResults]) -> tuple[str, bool]:
        losers = [{b for _, b in wins(each)} for each in cases]
        counts = {name: sum(name in each for each in losers) for name in METHODS}
        return "cases lost: " + ", ".join(f"{name} {n}" for name, n in counts.items()), all(counts.values())

    rows = [
        Row(label, None, ", ".join(f"{a} > {b}" for a, b in wins(each)) or "no difference")
        for label, each in zip(labels, found, strict=True)
    ]
    rule, wrong = (
        "each method loses a paired test in some case",
        [each | {"NEW": each[CONTROL]} for each in found],
    )
    rows.append(Row.claim("all cases", "every method is beaten", *losses(found), rule, control=losses(wrong)))
    return PaperTable(title, rows, control="the mean-value plan in place of NEW")


def _labels(cases: list[int]) -> list[str]:
    return [f"{case + 1} ({PRESETS[case]})" for case in cases]


def _draw_intervals(figure: "Figure", labels: list[str], ends: dict[str, Array], reached: Array) -> None:
    figure.set_size_inches(9, 2 + 0.3 * len(labels))
    axes, places = figure.subplots(), np.arange(len(labels))
    for (name, (lower, upper)), shift, colour in zip(
        ends.items(), (-0.17, 0.17), ("0.65", "C0"), strict=True
    ):
        axes.hlines(places + shift, lower, upper, colour, linewidth=4, label=f"{name}: bounds on the optimum")
    axes.plot(reached, places + 0.17, "k|", markersize=9, label="mean of sequential-bounding")
    axes.set_yticks(places, labels, fontsize=9)
    axes.set(xlabel="expected profit", ylim=(len(labels) - 0.4, -0.6))
    axes.grid(axis="x", color="0.92")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
