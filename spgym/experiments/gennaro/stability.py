"""Gennaro (2020), §4.3: how the objective varies between samples of scenarios, in and out of sample."""

from functools import partial
from typing import TYPE_CHECKING

from ...analysis import stability
from ...analysis.result import Analysis
from ...registry import make_problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row
from .settings import UNPUBLISHED, instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = {"RP": "two-stage", "LDR": "ldr", "DLDR": "dldr"}
CHECKS = {"in sample": "in_sample_range", "out of sample": "out_of_sample_range"}
FEW, SOME, ENOUGH = "10", "100", "500"  # scenarios: plainly too few, and at the end what §4.4 finds stable
TIGHT = 0.01  # the thesis's example of a tight interval, as a share of the mean objective


@reproduction("gennaro", "stability")
def sample_stability(mode: Mode) -> Findings:
    """Section 4.3: in-sample and out-of-sample stability of RP, LDR and DLDR by the number of scenarios."""
    case = instance(mode, "right-skewed", "medium", False, True)  # Listing 4
    problem, sizes = make_problem("ato-two-stage", **case), [int(size) for size in (FEW, SOME, ENOUGH)]
    samples, episodes = mode.pick(full=(5, 1000), quick=(3, 200))
    found = {
        label: stability(problem, name, sizes, samples, episodes, mode.seed, jobs=mode.jobs)
        for label, name in METHODS.items()
    }
    ranges = {
        (label, check): {size: row[key] or 0.0 for size, row in analysis.rows.items()}
        for label, analysis in found.items()
        for check, key in CHECKS.items()
    }
    rule = f"the range is under {TIGHT:.0%} of the mean"
    claims = [
        Row.claim(
            f"{label}, {check}",
            f"stable at {ENOUGH}",
            f"{width[ENOUGH]:.2%}",
            width[ENOUGH] < TIGHT,
            rule,
            control=(f"{width[FEW]:.2%}", width[FEW] < TIGHT),
        )
        for (label, check), width in ranges.items()
    ]
    figures = [
        Row.figure(f"{label}, {check}, {size} scenarios", None, share, form=".2%")
        for (label, check), width in ranges.items()
        for size, share in width.items()
    ]
    notes = [
        f"{case['n_items']} items, {case['n_components']} components, {samples} samples of each size. Out of "
        f"sample is the independent check, on {episodes:,} common episodes. {UNPUBLISHED}",
        "The thesis prints no figures. It expects LDR and DLDR to need fewer scenarios than RP.",
    ]
    tables = [
        PaperTable(
            "Claim of §4.4: the objective's range over samples", claims, control=f"a fit to {FEW} scenarios"
        ),
        PaperTable("That range, as a share of the mean objective", figures, notes),
    ]
    return Findings(tables, partial(_curves, found=found))


def _curves(figure: "Figure", found: dict[str, Analysis]) -> None:
    for axes, (label, analysis) in zip(figure.subplots(1, len(found)), found.items(), strict=True):
        sizes = [int(size) for size in analysis.rows]
        for key in ("in_sample", "out_of_sample"):
            mean, std = ([row[name] for row in analysis.rows.values()] for name in (key, f"{key}_std"))
            axes.errorbar(sizes, mean, std, marker="o", capsize=3, label=key.replace("_", " "))
        axes.set(xscale="log", xlabel="scenarios", title=label)
    figure.axes[0].set_ylabel("profit: mean and standard deviation over samples")
    figure.axes[0].legend()
