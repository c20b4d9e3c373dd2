"""Gose (2013), chapter 5: the chance-constrained plan against trees, under a clearing function."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..cases import always
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, within
from ..plots import parity
from .simulation import CONTROL, CaseResults, Method, above, simulate

LOOKAHEAD = 4  # the dissertation's window, which values nothing beyond it
COST, SERVICE = within(0.05), within(absolute=0.05)  # the published figures have no margins of their own
INDEPENDENT = {"demand": {"kind": "normal", "mean": 100, "sd": 25}}  # the forecast revisions' total variance
# fmt: off
# For cases 1 to 16: the cost per period, and the service level in percent.
PUBLISHED = {
    "CCM": ((5016, 5210, 5495, 5989, 4969, 5144, 5418, 5896, 4837, 4975, 5211, 5600, 4579, 4639, 4720, 4884),
            (91, 95, 97, 98, 90, 95, 96, 98, 89, 93, 96, 98, 86, 88, 94, 98)),
    "MM": ((4999, 5230, 5524, 6177, 4966, 5197, 5461, 6063, 4869, 5054, 5332, 5648, 4786, 4806, 4854, 5093),
           (85, 91, 92, 97, 86, 91, 93, 97, 88, 90, 94, 97, 97, 97, 97, 97)),
    "MC": ((5487, 5824, 6422, 8304, 5415, 5759, 6303, 8021, 5190, 5513, 5959, 7346, 4580, 4652, 4772, 5295),
           (74, 81, 86, 90, 76, 80, 86, 90, 78, 79, 87, 90, 84, 89, 92, 93)),
    "SB": (
        (6598, 7713, 10311, 22624, 6461, 7530, 9983, 21829, 6087, 7013, 9137, 19326, 5017, 5425, 6378, 11139),
        (38, 40, 41, 41, 38, 39, 43, 43, 41, 41, 42, 46, 54, 54, 54, 54)),
    "SB longer": (
        (6598, 7712, 10310, 22642, 6461, 7530, 9983, 21828, 6087, 7013, 9137, 19330, 5017, 5425, 6378, 11139),
        (38, 40, 41, 41, 38, 39, 43, 43, 41, 41, 42, 45, 54, 54, 54, 54)),
    "independent demand": (
        (5353, 5639, 6155, 7669, 5302, 5567, 6019, 7344, 5123, 5321, 5678, 6541, 4690, 4775, 4907, 5134),
        (84, 88, 89, 91, 87, 88, 90, 92, 85, 90, 90, 93, 95, 98, 99, 99)),
    "20 periods": (
        (6596, 7711, 10314, 22625, 6461, 7532, 9981, 21880, 6087, 7013, 9139, 19335, 5017, 5425, 6378, 11139),
        (38, 41, 41, 41, 38, 39, 43, 43, 41, 41, 42, 45, 54, 54, 54, 54)),
    "16 branches": (
        (5540, 5899, 6695, 10148, 5457, 5815, 6578, 9723, 5210, 5484, 6096, 8173, 4595, 4651, 4751, 4966),
        (71, 75, 82, 86, 74, 76, 82, 86, 76, 79, 81, 88, 88, 89, 94, 98)),
    "random selection": (
        (5660, 6138, 7176, 12744, 5563, 6032, 7007, 12178, 5318, 5765, 6651, 10311, 4594, 4716, 5003, 5289),
        (69, 69, 73, 75, 69, 72, 74, 77, 71, 73, 75, 80, 80, 80, 80, 93)),
}
# fmt: on


@reproduction("gose", "table-5-1")
def models(mode: Mode) -> Findings:
    """Table 5.1: the chance-constrained plan against moment matching, Monte Carlo and sequential bounding."""
    tree, iterations = f"rolling-recourse:lookahead={LOOKAHEAD},solver=extensive,tree=", _iterations(mode)
    matched, sampled = mode.pick(full=("[5,5,2]", "[16,2,2]"), quick=("[5,2]", "[16]"))
    methods = {
        "MM": Method(f"{tree}moment-matching,branching={matched}", INDEPENDENT),
        "MC": Method(f"{tree}monte-carlo,fresh=true,sampling=plain,branching={sampled}"),
        "SB": _bounding(iterations),
        "SB longer": _bounding(5 * iterations),
    }
    note = (
        f"MM branches {matched} and MC {sampled}, where the dissertation has 5 and 16 at every node. "
        "MC samples a new tree for every decision, so its margin covers the trees. "
        f"SB has {iterations} iterations for its one minute, and {5 * iterations} for its five."
    )

    def claims(found: list[CaseResults]) -> list[Row]:
        def level(each: CaseResults) -> bool:
            return abs(each["SB longer"].mean / each["SB"].mean - 1) < 0.01

        return [
            *(
                _claim(found, "SB", f"dearer than {name}", _dearer("SB", name), "SB")
                for name in ("MC", "CCM")
            ),
            _claim(found, "SB longer", "within 1% of SB", level, "SB", "SB longer"),
        ]

    return _compared(mode, "Table 5.1", methods, list(methods), claims, note)


@reproduction("gose", "table-5-2")
def variants(mode: Mode) -> Findings:
    """Table 5.2: four changes to sequential bounding."""
    iterations, branching = _iterations(mode), mode.pick(full="[16,2,2]", quick="[16]")
    changed = {
        "independent demand": _bounding(iterations, independent="true"),
        "20 periods": _bounding(iterations, lookahead=20),
        "16 branches": _bounding(iterations, branching=branching),
        "random selection": _bounding(iterations, selection="random"),
    }
    note = f"{iterations} iterations. The branching is {branching}, for the 16 at every node."

    def claims(found: list[CaseResults]) -> list[Row]:
        return [
            _claim(found, "SB", f"dearer than {name}", _dearer("SB", name), name)
            for name in changed
            if name != "20 periods"
        ]

    return _compared(mode, "Table 5.2", {"SB": _bounding(iterations), **changed}, list(changed), claims, note)


def _compared(
    mode: Mode,
    title: str,
    methods: dict[str, Method],
    shown: list[str],
    claims: Callable[[list[CaseResults]], list[Row]],
    note: str,
) -> Findings:
    cases = mode.pick(full=list(range(16)), quick=[8, 15])
    horizon, episodes = mode.pick(full=(100, 50), quick=(30, 20))
    settings = [{"preset": f"case{case + 1}", "horizon": horizon} for case in cases]
    methods = {
        "CCM": Method(f"chance-constrained:lookahead={LOOKAHEAD}"),
        CONTROL: Method(f"expected-value:lookahead={LOOKAHEAD}"),
        **methods,
    }
    found, names = simulate("clearing-function", settings, methods, episodes, mode), ["CCM", *shown]
    costs, services = [], []
    for case, results in zip(cases, found, strict=True):
        wrong = results[CONTROL]
        for name in names:
            label, ours, (cost, service) = f"case {case + 1}: {name}", results[name], PUBLISHED[name]
            mean, margin, control = (each / horizon for each in (ours.mean, ours.margin or 0.0, wrong.mean))
            costs.append(Row.figure(label, cost[case], mean, COST, margin=margin, control=control))
            services.append(
                Row.figure(
                    label, service[case] / 100, ours.measure, SERVICE, form=".2f", control=wrong.measure
                )
            )

    def cheapest(each: CaseResults) -> bool:
        return not any(above(each["CCM"], each[name]) for name in shown)

    tests = [_claim(found, "CCM", "no other is cheaper", cheapest, "CCM"), *claims(found)]
    sizes = f"{episodes} episodes of {horizon} periods (published: 250 for CCM and MM, else 100). {note}"
    plan = "the mean-value plan"
    tables = [
        PaperTable(f"{title}: cost per period", costs, [sizes], plan),
        PaperTable(f"{title}: service level", services, control=plan),
        PaperTable("Claims of §5.4.2", tests, ["Cheaper and dearer are by paired t-tests at 5%."], plan),
    ]
    if "SB" in shown:
        tables.append(_unrefined(cases, found, horizon))
    panels = {
        table.title: (np.array([row.paper for row in table.rows]), np.array([row.ours for row in table.rows]))
        for table in tables[:2]
    }
    return Findings(tables, partial(parity, panels=panels, groups=names * len(cases)))


def _iterations(mode: Mode) -> int:
    return mode.pick(full=12, quick=6)


def _bounding(iterations: int, **options: str | int) -> Method:
    chosen = {"iterations": 1, "later_iterations": iterations, "lookahead": LOOKAHEAD} | options
    spec = ",".join(f"{name}={value}" for name, value in chosen.items())
    return Method(f"sequential-bounding:{spec}", sampled=options.get("selection") == "random")


def _dearer(first: str, second: str) -> Callable[[CaseResults], bool]:
    return lambda each: above(each[first], each[second])


def _claim(
    found: list[CaseResults], label: str, paper: str, holds: Callable[[CaseResults], bool], *tested: str
) -> Row:
    """A claim about every case. Its control has the mean-value plan in place of the `tested` methods."""
    wrong = [holds(each | dict.fromkeys(tested, each[CONTROL])) for each in found]
    return always(label, paper, list(map(holds, found)), "cases", control=wrong)


def _unrefined(cases: list[int], found: list[CaseResults], horizon: int) -> PaperTable:
    """The mean-value plan beside the published sequential bounding, whose tree it is before any split."""
    pairs = [(PUBLISHED["SB"][0][case], each[CONTROL]) for case, each in zip(cases, found, strict=True)]
    rows = [
        Row.figure(f"case {case + 1}", paper, ours.mean / horizon, margin=(ours.margin or 0.0) / horizon)
        for case, (paper, ours) in zip(cases, pairs, strict=True)
    ]
    near = sum(COST.test(paper, ours.mean / horizon, 0.0) for paper, ours in pairs)
    note = f"This plan is SB before any split. It is {COST.text} in {near} of {len(cases)} cases."
    return PaperTable("The published SB beside our mean-value plan: cost per period", rows, [note])
