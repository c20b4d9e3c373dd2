"""Riccardi, §5: the cost of a fleet chosen by EV0, EV, the two-stage model (TS) and CVaR."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Mask
from ..cases import Records, compare, replicated
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, Rule, within
from ..plots import parity
from .models import (
    CONTROL,
    CVAR,
    EV,
    EV0,
    MODELS,
    STAND_INS,
    TS,
    UNPUBLISHED,
    claim,
    drawn,
    errors_of,
    policies_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper prints no law's spread, but its TS errors have mean standard deviations of 0.131, 0.076 and 0.144
# (Tables 4 to 6). The first two variations are in that ratio; the third is as near as a positive law gets.
VARIATION = {"uniform": 0.5, "normal": 0.29, "beta": 0.53}
CASES = list(product(("p1", "p2", "p3", "p4"), ("low", "medium", "high"), (False, True)))

# By model, from EV0 to CVaR 95%.
TABLE_1 = {
    "predicted": (2_079_960, 2_522_124, 3_044_600, 3_298_400),
    "mean": (3_337_700, 3_115_200, 3_045_000, 3_099_400),
    "least": (2_286_252, 2_528_096, 2_602_911, 2_863_080),
    "greatest": (4_921_256, 4_239_431, 4_101_478, 3_879_064),
    "std": (362_350, 238_930, 210_240, 136_970),
    "VaR 95%": (3_972_045, 3_504_502, 3_426_968, 3_372_445),
}
TABLE_1_VALUES = {"EVPI": 30_748, "VSS over EV0": 293_380, "VSS over EV": 37_705}
TABLE_2 = {
    "min_error": (0.09918, 0.002367, -0.14508, -0.13198),
    "max_error": (1.366, 0.6809, 0.34713, 0.15283),
    "mean_error": (0.60469, 0.21979, 0.00012, -0.0603),
    "std_error": (0.1742, 0.09474, 0.06905, 0.03574),
    "mean_absolute": (0.60469, 0.21979, 0.05478, 0.0527),
    "std_absolute": (0.17421, 0.0947, 0.04203, 0.03304),
}
# The mean errors of Tables 4 to 6, by model: a line for each cost structure and service level, without
# and then with peaks.
MEAN_ERRORS = {
    "uniform": [
        ((0.083, 0.043, -0.001, -0.190, -0.202), (0.105, 0.056, -0.001, -0.165, -0.175)),
        ((0.132, 0.088, -0.007, -0.189, -0.216), (0.194, 0.119, -0.001, -0.149, -0.163)),
        ((0.221, 0.097, -0.001, -0.187, -0.214), (0.286, 0.169, -0.001, -0.133, -0.141)),
        ((0.619, 0.342, -0.001, -0.158, -0.176), (0.638, 0.368, 0.000, -0.111, -0.122)),
        ((0.706, 0.364, -0.001, -0.159, -0.180), (0.733, 0.423, 0.000, -0.097, -0.109)),
        ((0.878, 0.345, -0.001, -0.159, -0.172), (0.958, 0.536, 0.000, -0.085, -0.094)),
        ((1.342, 0.431, -0.001, -0.129, -0.144), (1.465, 0.813, -0.001, -0.076, -0.083)),
        ((1.342, 0.431, -0.001, -0.131, -0.143), (1.465, 0.813, -0.001, -0.076, -0.082)),
        ((1.352, 0.432, 0.000, -0.125, -0.141), (1.473, 0.814, -0.001, -0.076, -0.080)),
        ((0.472, 0.281, -0.001, -0.161, -0.178), (0.516, 0.298, -0.001, -0.114, -0.128)),
        ((0.468, 0.281, -0.001, -0.158, -0.169), (0.515, 0.297, -0.001, -0.111, -0.133)),
        ((0.471, 0.282, -0.001, -0.156, -0.172), (0.518, 0.298, -0.001, -0.116, -0.129)),
    ],
    "normal": [
        ((0.053, 0.011, 0.000, -0.092, -0.104), (0.056, 0.013, 0.000, -0.081, -0.093)),
        ((0.090, 0.027, 0.000, -0.101, -0.125), (0.093, 0.033, 0.000, -0.083, -0.095)),
        ((0.141, 0.023, 0.000, -0.114, -0.134), (0.141, 0.047, 0.000, -0.085, -0.098)),
        ((0.350, 0.114, 0.000, -0.111, -0.130), (0.368, 0.131, 0.000, -0.080, -0.095)),
        ((0.395, 0.112, 0.000, -0.118, -0.141), (0.399, 0.143, 0.000, -0.079, -0.094)),
        ((0.489, 0.089, 0.000, -0.121, -0.142), (0.476, 0.171, 0.000, -0.076, -0.093)),
        ((0.740, 0.143, 0.000, -0.112, -0.129), (0.749, 0.272, 0.001, -0.074, -0.090)),
        ((0.740, 0.143, 0.000, -0.113, -0.130), (0.749, 0.272, 0.001, -0.071, -0.090)),
        ((0.742, 0.143, 0.000, -0.108, -0.129), (0.749, 0.273, 0.001, -0.074, -0.090)),
        ((0.259, 0.086, 0.000, -0.116, -0.138), (0.262, 0.091, 0.000, -0.085, -0.101)),
        ((0.259, 0.086, 0.000, -0.116, -0.139), (0.262, 0.091, 0.000, -0.085, -0.101)),
        ((0.260, 0.087, 0.000, -0.116, -0.139), (0.263, 0.091, 0.000, -0.085, -0.088)),
    ],
    "beta": [
        ((0.069, 0.024, 0.000, -0.183, -0.204), (0.084, 0.032, 0.000, -0.163, -0.189)),
        ((0.111, 0.053, 0.000, -0.191, -0.225), (0.140, 0.073, 0.000, -0.161, -0.181)),
        ((0.166, 0.088, 0.000, -0.191, -0.223), (0.211, 0.113, 0.000, -0.149, -0.159)),
        ((0.563, 0.290, 0.000, -0.178, -0.208), (0.578, 0.320, 0.000, -0.139, -0.167)),
        ((0.635, 0.299, 0.000, -0.182, -0.214), (0.662, 0.370, 0.000, -0.136, -0.160)),
        ((0.759, 0.279, 0.000, -0.185, -0.211), (0.832, 0.462, 0.000, -0.128, -0.154)),
        ((1.152, 0.376, 0.000, -0.166, -0.184), (1.221, 0.667, 0.000, -0.112, -0.136)),
        ((1.152, 0.377, 0.000, -0.165, -0.181), (1.221, 0.667, 0.000, -0.112, -0.134)),
        ((1.157, 0.378, 0.000, -0.163, -0.179), (1.226, 0.669, 0.000, -0.104, -0.133)),
        ((0.396, 0.242, 0.000, -0.178, -0.205), (0.427, 0.243, 0.000, -0.152, -0.174)),
        ((0.396, 0.242, 0.000, -0.180, -0.202), (0.427, 0.243, 0.000, -0.144, -0.178)),
        ((0.398, 0.243, 0.000, -0.174, -0.199), (0.429, 0.244, 0.000, -0.141, -0.160)),
    ],
}


@reproduction("riccardi", "tables-1-2")
def single_instance(mode: Mode) -> Findings:
    """Tables 1 and 2: cost, risk and the error of the predicted cost on one instance."""
    fits, scenarios, episodes = mode.pick(full=(5, 500, 5000), quick=(2, 100, 150))
    case, runs, evpi = {"preset": "single", "instance_seed": mode.seed}, [], []
    for seed in mode.seeds(fits):
        refit = replace(mode, seed=seed)
        runs += compare("fleet-mix", [case], policies_of(MODELS[:4], scenarios), episodes, refit)
        # Hindsight solves an integer program for each episode, and a paired difference needs few of them.
        best = compare("fleet-mix", [case], {"WS": "hindsight"}, scenarios // fits, refit)[0]["WS"].totals
        evpi.append([(runs[-1][model].totals[: len(best)] - best).mean() for model in ("TS", "EV")])
    costs = np.array([[record.totals for record in run.values()] for run in runs])
    means, base = costs.mean(axis=2), costs[:, TS].mean()
    found = {
        "predicted": np.array([[record.predicted for record in run.values()] for run in runs]),
        "mean": means,
        "least": costs.min(axis=2),
        "greatest": costs.max(axis=2),
        "std": costs.std(axis=2, ddof=1),
        "VaR 95%": np.quantile(costs, 0.95, axis=2),
    }
    near, paper_base = within(0.1, absolute=0.02), TABLE_1["mean"][TS]
    first = [
        row
        for name, paper in TABLE_1.items()
        for row in _by_model(name, np.array(paper) / paper_base, found[name] / base, near)
    ]
    values = np.array(evpi), means[:, [EV0]] - means[:, [TS, EV]], means[:, [EV]] - means[:, [TS, EV]]
    first += [
        _figure(name, paper / paper_base, each[:, 0] / base, each[:, 1] / base, near)
        for (name, paper), each in zip(TABLE_1_VALUES.items(), values, strict=True)
    ]
    errors = {name: errors_of(runs, name) for name in TABLE_2}
    second = [
        row
        for name in TABLE_2
        for row in _by_model(name.replace("_", " "), TABLE_2[name], errors[name], near)
    ]
    pooled = {name: each.mean(axis=0, keepdims=True) for name, each in (errors | found).items()}
    claims = _pattern(pooled, np.array([True]), fits * scenarios, fits * episodes)
    claims += [
        claim("mean cost", "TS's is the lowest", TS, partial(_lowest, pooled["mean"], [EV0, EV, CVAR])),
        claim("VaR 95%", "CVaR's is the lowest", CVAR, partial(_lowest, pooled["VaR 95%"], [EV0, EV, TS])),
        claim(
            "std of the cost", "EV0's is the largest", EV0, partial(_lowest, -pooled["std"], [EV, TS, CVAR])
        ),
        claim(
            "std of the cost", "CVaR's is the smallest", CVAR, partial(_lowest, pooled["std"], [EV0, EV, TS])
        ),
    ]
    note = (
        f"Means over {fits} fits, each of {scenarios} scenarios and {episodes:,} episodes "
        f"({scenarios // fits} for EVPI). Margins are over the fits. TS's mean cost is {base:,.0f}."
    )
    tables = [
        PaperTable("Table 1: costs, as multiples of TS's mean cost", first, control=CONTROL),
        PaperTable("Table 2: errors, (cost - predicted) / predicted", second, control=CONTROL),
        PaperTable("Claims of §5.1", claims, [note, UNPUBLISHED], CONTROL),
    ]
    return Findings(tables, partial(_histograms, records=runs[0]))


@reproduction("riccardi", "table-4")
def uniform(mode: Mode) -> Findings:
    """Table 4: errors by cost structure, service level and peaks, under uniform demand."""
    return _grid(mode, "uniform", "Table 4")


@reproduction("riccardi", "table-5")
def normal(mode: Mode) -> Findings:
    """Table 5: the same under normal demand."""
    return _grid(mode, "normal", "Table 5")


@reproduction("riccardi", "table-6")
def beta(mode: Mode) -> Findings:
    """Table 6: the same under beta demand."""
    return _grid(mode, "beta", "Table 6")


def _grid(mode: Mode, law: str, title: str) -> Findings:
    draws, scenarios, episodes = mode.pick(full=(10, 500, 5000), quick=(2, 100, 200))
    published = dict(zip(CASES, np.reshape(MEAN_ERRORS[law], (len(CASES), -1)), strict=True))
    keys = [key for key in CASES if key[1] == "high" or not mode.quick]
    cases = [
        {"costs": costs, "service": service, "peaks": peaks, "law": law, "variation": VARIATION[law]}
        for costs, service, peaks in keys
    ]
    found = drawn(cases, policies_of(MODELS, scenarios), draws, episodes, mode)
    by_draw = {name: np.array([errors_of(each, name) for each in found]) for name in TABLE_2}
    errors = {name: each.mean(axis=0) for name, each in by_draw.items()}
    mean, near, rows = errors["mean_error"], within(0.25, absolute=0.02), []
    for k, (costs, service, peaks) in enumerate(keys):
        label = f"{costs.upper()}, {service} service{', peaks' * peaks}"
        rows += _by_model(label, published[keys[k]], by_draw["mean_error"][:, k], near)
    claims = _pattern(errors, np.array([peaks for _, _, peaks in keys]), draws * scenarios, draws * episodes)
    claims.append(
        claim(
            "mean error",
            "EV's is largest under P3",
            EV,
            lambda m: mean[:, m].reshape(4, -1).argmax(axis=0) == 2,
        )
    )
    notes = [
        f"Instances for each case, each fitted anew: {draws}. Margins are over them. {scenarios} scenarios, "
        f"{episodes:,} episodes. {UNPUBLISHED}",
        f"Demand's sd is {VARIATION[law]} of its mean, inferred from the spread of the paper's TS errors.",
        "Without peaks EV0 and EV are one model here; the paper's differ, and it does not say why.",
    ]
    tables = [PaperTable(f"{title}: mean error of the predicted cost, {law} demand", rows, control=CONTROL)]
    panels = {
        f"{title}: mean error of the predicted cost": (
            np.ravel([published[key] for key in keys]),
            mean.ravel(),
        )
    }
    plot = partial(parity, panels=panels, groups=list(MODELS) * len(keys))
    return Findings([*tables, PaperTable("Claims of §5.2", claims, notes, CONTROL)], plot)


def _by_model(label: str, paper: Sequence[float] | Array, ours: Array, rule: Rule) -> list[Row]:
    """A row for each model, from `ours`: replications × models."""
    return [
        _figure(f"{label}: {MODELS[m]}", theirs, ours[:, m], ours[:, STAND_INS[m]], rule)
        for m, theirs in enumerate(paper)
    ]


def _figure(label: str, paper: float, ours: Array, control: Array, rule: Rule) -> Row:
    mean, margin = replicated(ours)
    return Row.figure(label, paper, mean, rule, margin=margin, form=".3f", control=control.mean())


def _lowest(figures: Array, others: list[int], model: int) -> Mask:
    return figures[:, model] < figures[:, others].min(axis=1)


def _pattern(errors: dict[str, Array], peaks: Mask, scenarios: int, episodes: int) -> list[Row]:
    """What the paper reads from its tables. The arrays are cases × models."""
    mean, std, greatest = errors["mean_error"], errors["std_error"], errors["max_error"]
    chance = 3 * std[:, TS] * np.sqrt(1 / scenarios + 1 / episodes)
    return [
        claim(
            "mean error", "with peaks, EV0's is above EV's", EV0, lambda m: (mean[:, m] > mean[:, EV])[peaks]
        ),
        claim("mean error", "EV's is above TS's", EV, lambda m: mean[:, m] > mean[:, TS]),
        claim("mean error", "TS's is nil (3 standard errors)", TS, lambda m: np.abs(mean[:, m]) < chance),
        claim("mean error", "CVaR's is negative", CVAR, lambda m: mean[:, m] < 0),
        claim("std of the error", "CVaR's is the smallest", CVAR, partial(_lowest, std, [EV0, EV, TS])),
        claim("greatest error", "CVaR's is the smallest", CVAR, partial(_lowest, greatest, [EV0, EV, TS])),
    ]


def _histograms(figure: "Figure", records: Records) -> None:
    """The paper's Figures 1 to 4."""
    figure.set_size_inches(9, 7)
    bins = np.histogram_bin_edges([record.totals / 1e6 for record in records.values()], 60).tolist()
    grid = figure.subplots(len(records), sharex=True, sharey=True)
    for axes, (model, record) in zip(grid, records.items(), strict=True):
        axes.hist(record.totals / 1e6, bins)
        axes.axvline(record.mean / 1e6, color="black", label="mean")
        axes.axvline((record.predicted or 0.0) / 1e6, color="C1", linestyle="--", label="predicted")
        axes.set_title(model, fontsize=10, loc="left")
        axes.set_ylabel("episodes")
    grid[0].legend()
    grid[-1].set_xlabel("cost, in millions")
