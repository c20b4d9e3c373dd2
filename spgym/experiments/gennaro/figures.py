"""Gennaro (2020), §5.4, §7.3 and §8.1: robust and multistage comparisons, which it gives as box plots."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

from ...evaluation.statistics import interval
from ..cases import Records, compare
from ..catalogue import Mode, reproduction
from ..findings import Findings, Row, Table
from .settings import MARGINS, described, instance, scenarios, sizes_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.02
CASES = list(product(MARGINS, (False, True)))  # margin, common

# How the text ranks a method's profit against DLDR's, for each case.
MULTI_PERIOD = {
    "right-skewed": ("lower", "level", "lower", "lower"),
    "left-skewed": ("lower", "lower", "lower", "lower"),
    "uniform": ("higher", "higher", "lower", "level"),
    "normal": ("higher", "higher", "higher", "higher"),
}
CONTINUATION = {
    "right-skewed": ("level", "level", "higher", "higher"),
    "left-skewed": ("level", "level", "higher", "higher"),
    "uniform": ("higher", "higher", "lower", "higher"),
    "normal": ("higher", "higher", "higher", "higher"),
}


@reproduction("gennaro", "robust")
def robust(mode: Mode) -> Findings:
    """Figures 9 and 10: the max-min DLDR (RDLDR) and recourse model beside the risk-neutral ones."""
    keys = list(product(("right-skewed", "left-skewed"), MARGINS))
    cases, episodes = [instance(mode, *key, False, True) for key in keys], mode.pick(full=1000, quick=200)
    count = f"scenarios={scenarios(mode)}"
    policies = {"RP": f"two-stage:{count}", "robust RP": f"two-stage:{count},risk=worst"}
    policies |= {"DLDR": f"dldr:{count}", "RDLDR": f"dldr:{count},risk=worst", "LDR": f"ldr:{count}"}
    found = compare("ato-two-stage", cases, policies, episodes, mode)
    labels = [f"{law}, {margin} margin" for law, margin in keys]
    rows = []
    for label, (_, margin), records in zip(labels, keys, found, strict=True):
        if margin == "low":
            rows.append(_ranking(f"{label}: RDLDR against LDR", "level", records, "RDLDR", "LDR"))
            continue
        rows.append(_ranking(f"{label}: RDLDR against DLDR", "lower", records, "RDLDR", "DLDR"))
        rows.append(_ranking(f"{label}: RDLDR against LDR", "higher", records, "RDLDR", "LDR"))
        ratio = float(records["RDLDR"].totals.std() / records["DLDR"].totals.std())
        spread = f"{label}: RDLDR's std against DLDR's"
        rows.append(Row.claim(spread, "lower", f"{ratio - 1:+.1%}", ratio < 1, "the sample's is lower"))
    notes = ["No common components.", sizes_note(cases[0], mode, episodes)]
    tables = [Table("Claims of §5.4 on mean profit", rows, notes), _means(labels, found)]
    return Findings(tables, partial(_boxes, labels=labels, found=found))


@reproduction("gennaro", "multistage-normal")
def normal(mode: Mode) -> Findings:
    """Figures 15 and 16: DLDR against the multi-period model and continuation values, normal demand."""
    return _multistage(mode, "normal")


@reproduction("gennaro", "multistage-uniform")
def uniform(mode: Mode) -> Findings:
    """Figures 14 and 19: the same under uniform demand."""
    return _multistage(mode, "uniform")


@reproduction("gennaro", "multistage-right-skewed")
def right_skewed(mode: Mode) -> Findings:
    """Figures 12 and 17: the same under right-skewed beta demand."""
    return _multistage(mode, "right-skewed")


@reproduction("gennaro", "multistage-left-skewed")
def left_skewed(mode: Mode) -> Findings:
    """Figures 13 and 18: the same under left-skewed beta demand."""
    return _multistage(mode, "left-skewed")


def _multistage(mode: Mode, law: str) -> Findings:
    fixed = {"horizon": mode.pick(full=5, quick=3), "stock_limit": 1500}
    cases = [instance(mode, law, *case, True, multistage=True) | fixed for case in CASES]
    count, episodes = f"scenarios={scenarios(mode)}", mode.pick(full=100, quick=20)
    policies = {
        "DLDR": f"dldr:{count}",
        "multi-period": f"two-stage:{count}",
        "continuation": f"continuation-value:{count}",
        "replacement": f"continuation-value:{count},values=replacement",
    }
    found = compare("ato-multistage", cases, policies, episodes, mode)
    labels = [described(*case) for case in CASES]
    tables = [
        Table(
            f"{title} against DLDR's, {law} demand",
            [_ranking(*each, method, "DLDR") for each in zip(labels, claims[law], found, strict=True)],
        )
        for title, method, claims in (
            ("§7.3: the multi-period model's profit", "multi-period", MULTI_PERIOD),
            ("§8.1: the profit with continuation values", "continuation", CONTINUATION),
        )
    ]
    notes = [
        "Replacement is continuation-value:values=replacement, which is not in the thesis.",
        f"{fixed['horizon']} periods, {sizes_note(cases[0], mode, episodes)}",
    ]
    return Findings([*tables, _means(labels, found, notes)], partial(_boxes, labels=labels, found=found))


def _ranking(label: str, paper: str, records: Records, method: str, other: str) -> Row:
    """Whether one method's profit is lower than, level with or higher than another's."""
    lead, _, ends = interval((records[method].totals - records[other].totals) / abs(records[other].mean))
    assert ends is not None
    ours = f"{lead:+.1%} ± {ends[1] - lead:.1%}"
    if paper == "level":
        return Row.claim(label, paper, ours, abs(lead) <= LEVEL, f"the means are within {LEVEL:.0%}")
    holds = ends[0] > 0 if paper == "higher" else ends[1] < 0
    return Row.claim(label, paper, ours, holds, "the paired 95% interval lies on that side of zero")


def _means(labels: Sequence[str], found: Sequence[Records], notes: Sequence[str] = ()) -> Table:
    rows = []
    for label, records in zip(labels, found, strict=True):
        for method, record in records.items():
            mean, _, ends = interval(record.totals)
            rows.append(Row.figure(f"{label}: {method}", None, mean, margin=ends[1] - mean if ends else None))
    return Table("Mean profit", rows, notes)


def _boxes(figure: "Figure", labels: Sequence[str], found: Sequence[Records]) -> None:
    figure.set_size_inches(10, 7)
    for axes, label, records in zip(figure.subplots(2, 2).flat, labels, found, strict=True):
        axes.boxplot([record.totals for record in records.values()], flierprops={"markersize": 2})
        axes.set_xticklabels(list(records))
        axes.set_title(label, fontsize=10)
        axes.set_ylabel("profit of an episode")
        axes.grid(axis="y", color="0.92")
