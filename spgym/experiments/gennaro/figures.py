"""Gennaro (2020), §5.4, §7.3 and §8.1: robust and multistage comparisons, which it gives as box plots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ..cases import Records, compare, replicated
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row
from .settings import CONTROL, MARGINS, described, instance, scenarios, sizes_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.02  # about the least difference that the thesis's box plots show
OVER_FITS = "The episodes are shared among five fits (two in quick mode), and margins are over the fits."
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
    policies["EV"] = "expected-value"
    found = _refitted("ato-two-stage", cases, policies, episodes, mode)
    labels = [f"{law}, {margin} margin" for law, margin in keys]
    rows = []
    for label, (_, margin), records in zip(labels, keys, found, strict=True):
        if margin == "low":
            rows.append(_ranking(f"{label}: RDLDR against LDR", "level", records, "RDLDR", "LDR"))
            continue
        rows.append(_ranking(f"{label}: RDLDR against DLDR", "lower", records, "RDLDR", "DLDR"))
        rows.append(_ranking(f"{label}: RDLDR against LDR", "higher", records, "RDLDR", "LDR"))
        ratio, wrong = (
            _totals(records, name).std() / _totals(records, "DLDR").std() for name in ("RDLDR", "EV")
        )
        spread, control = f"{label}: RDLDR's std against DLDR's", (f"{wrong - 1:+.1%}", wrong < 1)
        rows.append(
            Row.claim(
                spread, "lower", f"{ratio - 1:+.1%}", ratio < 1, "the sample's is lower", control=control
            )
        )
    notes = ["No common components.", sizes_note(cases[0], mode, episodes), OVER_FITS]
    tables = [PaperTable("Claims of §5.4 on mean profit", rows, notes, CONTROL), _means(labels, found)]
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
        "continuation": f"continuation-value:{count},units=20",
        "replacement": f"continuation-value:{count},values=replacement",
        "EV": "expected-value",
    }
    found = _refitted("ato-multistage", cases, policies, episodes, mode)
    labels = [described(*case) for case in CASES]
    tables = [
        PaperTable(
            f"{title} against DLDR's, {law} demand",
            [_ranking(*each, method, "DLDR") for each in zip(labels, claims[law], found, strict=True)],
            control=CONTROL,
        )
        for title, method, claims in (
            ("§7.3: the multi-period model's profit", "multi-period", MULTI_PERIOD),
            ("§8.1: the profit with continuation values", "continuation", CONTINUATION),
        )
    ]
    notes = [
        "Replacement is continuation-value:values=replacement, which is not in the thesis.",
        "Our one-period plan pays for holding what it leaves. That of Listing 20 does not.",
        f"{fixed['horizon']} periods, {sizes_note(cases[0], mode, episodes)}",
        OVER_FITS,
    ]
    return Findings([*tables, _means(labels, found, notes)], partial(_boxes, labels=labels, found=found))


def _refitted(
    env: str, cases: Sequence[Mapping[str, Any]], policies: Mapping[str, str], episodes: int, mode: Mode
) -> list[Sequence[Records]]:
    """For each case, the records of each fit. A fit has its own scenarios and its own episodes."""
    fits = mode.pick(full=5, quick=2)
    runs = [compare(env, cases, policies, episodes // fits, replace(mode, seed=s)) for s in mode.seeds(fits)]
    return list(zip(*runs, strict=True))


def _ranking(label: str, paper: str, fits: Sequence[Records], method: str, other: str) -> Row:
    """Whether one method's profit is lower than, level with or higher than another's."""

    def judged(name: str) -> tuple[str, bool]:
        lead, margin = replicated([(fit[name].mean - fit[other].mean) / abs(fit[other].mean) for fit in fits])
        assert margin is not None
        holds = {"level": abs(lead) <= LEVEL, "higher": lead > margin, "lower": lead < -margin}[paper]
        return f"{lead:+.1%} ± {margin:.1%}", holds

    rule = "the paired 95% interval lies on that side of zero"
    if paper == "level":
        rule = f"the means are within {LEVEL:.0%}"
    return Row.claim(label, paper, *judged(method), rule, control=judged("EV"))


def _totals(fits: Sequence[Records], method: str) -> Array:
    return np.concatenate([fit[method].totals for fit in fits])


def _means(
    labels: Sequence[str], found: Sequence[Sequence[Records]], notes: Sequence[str] = ()
) -> PaperTable:
    rows = []
    for label, fits in zip(labels, found, strict=True):
        for method in fits[0]:
            mean, margin = replicated([fit[method].mean for fit in fits])
            rows.append(Row.figure(f"{label}: {method}", None, mean, margin=margin))
    return PaperTable("Mean profit", rows, notes)


def _boxes(figure: "Figure", labels: Sequence[str], found: Sequence[Sequence[Records]]) -> None:
    figure.set_size_inches(10, 7)
    for axes, label, fits in zip(figure.subplots(2, 2).flat, labels, found, strict=True):
        axes.boxplot([_totals(fits, method) for method in fits[0]], flierprops={"markersize": 2})
        axes.set_xticklabels(list(fits[0]), fontsize=8)
        axes.set_title(label, fontsize=10)
        axes.set_ylabel("profit of an episode")
        axes.grid(axis="y", color="0.92")
