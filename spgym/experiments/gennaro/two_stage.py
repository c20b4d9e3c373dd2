"""Gennaro (2020), §4.4 and Appendix A: profit, ROI, VSS and EVPI of two-stage assemble-to-order."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from ...arrays import Array, Mask
from ..cases import Records, always, compare
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, Rule, within
from ..plots import parity
from .settings import CONTROL, FEWER_COMPONENTS, LAWS, MARGINS, described, instance, scenarios, sizes_note

METHODS = ("EV", "RP", "LDR", "DLDR")
EV, RP, LDR, DLDR = range(len(METHODS))
CASES = list(product(MARGINS, (False, True), (False, True)))  # margin, common, specific
NEAR_SHARE, NEAR_ROI = within(absolute=0.05), within(0.15, absolute=0.02)

# For each case: the four methods' shares of the perfect-information profit (Tables 5 to 8), and their ROI
# (Tables 1 to 4).
PUBLISHED = {
    "normal": [
        ((0.192, 0.417, 0.018, 0.287), (0.064, 0.184, 0.322, 0.188)),
        ((0.154, 0.408, 0.016, 0.246), (0.051, 0.189, 0.320, 0.167)),
        ((0.821, 0.875, 0.633, 0.782), (0.271, 0.290, 0.383, 0.343)),
        ((0.873, 0.892, 0.739, 0.815), (0.311, 0.320, 0.402, 0.377)),
        ((-0.937, 0.206, 0.003, 0.006), (-0.109, 0.063, 0.115, 0.113)),
        ((-0.738, 0.201, 0.006, 0.006), (-0.095, 0.069, 0.128, 0.129)),
        ((0.814, 0.854, 0.219, 0.592), (0.120, 0.134, 0.177, 0.162)),
        ((0.807, 0.846, 0.266, 0.616), (0.116, 0.129, 0.171, 0.156)),
    ],
    "uniform": [
        ((0.453, 0.626, 0.375, 0.543), (0.140, 0.217, 0.271, 0.226)),
        ((0.445, 0.633, 0.382, 0.555), (0.141, 0.223, 0.284, 0.241)),
        ((0.943, 0.960, 0.922, 0.939), (0.326, 0.334, 0.343, 0.341)),
        ((0.929, 0.958, 0.934, 0.949), (0.312, 0.323, 0.324, 0.322)),
        ((0.026, 0.506, 0.370, 0.370), (0.004, 0.100, 0.123, 0.123)),
        ((-0.026, 0.531, 0.383, 0.387), (-0.004, 0.102, 0.134, 0.133)),
        ((0.926, 0.954, 0.775, 0.828), (0.138, 0.141, 0.154, 0.152)),
        ((0.910, 0.947, 0.795, 0.844), (0.137, 0.143, 0.157, 0.154)),
    ],
    "right-skewed": [
        ((0.634, 0.747, 0.519, 0.707), (0.215, 0.260, 0.295, 0.267)),
        ((0.607, 0.754, 0.539, 0.714), (0.205, 0.258, 0.299, 0.264)),
        ((0.954, 0.964, 0.952, 0.958), (0.313, 0.316, 0.319, 0.318)),
        ((0.943, 0.972, 0.941, 0.959), (0.304, 0.314, 0.325, 0.318)),
        ((0.217, 0.686, 0.507, 0.521), (0.030, 0.109, 0.127, 0.127)),
        ((0.006, 0.665, 0.506, 0.517), (0.001, 0.092, 0.106, 0.106)),
        ((0.965, 0.977, 0.894, 0.930), (0.145, 0.147, 0.154, 0.151)),
        ((0.950, 0.967, 0.885, 0.918), (0.141, 0.143, 0.150, 0.147)),
    ],
    "left-skewed": [
        ((0.763, 0.821, 0.728, 0.786), (0.245, 0.269, 0.280, 0.265)),
        ((0.740, 0.835, 0.734, 0.802), (0.233, 0.262, 0.283, 0.254)),
        ((0.977, 0.983, 0.980, 0.982), (0.346, 0.349, 0.349, 0.349)),
        ((0.971, 0.982, 0.974, 0.977), (0.338, 0.342, 0.342, 0.342)),
        ((0.497, 0.766, 0.452, 0.680), (0.068, 0.109, 0.127, 0.116)),
        ((0.523, 0.787, 0.459, 0.701), (0.073, 0.115, 0.130, 0.120)),
        ((0.975, 0.985, 0.965, 0.982), (0.139, 0.139, 0.141, 0.139)),
        ((0.960, 0.988, 0.971, 0.983), (0.120, 0.123, 0.123, 0.123)),
    ],
}
# VSS and EVPI as shares of that profit, from Tables 9 to 16: a line for each margin, and in it tightness
# 0.8 and then 1.3, each without and with specific components.
PUBLISHED_VALUES = {
    "normal": [
        ((0.225, 0.583), (0.253, 0.592), (0.264, 0.623), (0.315, 0.638)),
        ((1.143, 0.794), (0.939, 0.799), (1.076, 0.808), (1.003, 0.790)),
    ],
    "uniform": [
        ((0.173, 0.374), (0.188, 0.367), (0.142, 0.377), (0.228, 0.421)),
        ((0.480, 0.494), (0.557, 0.469), (0.591, 0.545), (0.644, 0.534)),
    ],
    "right-skewed": [
        ((0.113, 0.253), (0.146, 0.246), (0.146, 0.301), (0.155, 0.300)),
        ((0.469, 0.314), (0.659, 0.335), (0.533, 0.395), (0.476, 0.386)),
    ],
    "left-skewed": [
        ((0.058, 0.179), (0.096, 0.165), (0.064, 0.213), (0.075, 0.209)),
        ((0.268, 0.234), (0.265, 0.213), (0.263, 0.319), (0.334, 0.326)),
    ],
}


@reproduction("gennaro", "two-stage-normal")
def normal(mode: Mode) -> Findings:
    """Tables 1 and 5: profit and ROI of EV, RP, LDR and DLDR under normal demand."""
    return _profit_and_roi(mode, "normal", roi_table=1)


@reproduction("gennaro", "two-stage-uniform")
def uniform(mode: Mode) -> Findings:
    """Tables 2 and 6: the same under uniform demand."""
    return _profit_and_roi(mode, "uniform", roi_table=2)


@reproduction("gennaro", "two-stage-right-skewed")
def right_skewed(mode: Mode) -> Findings:
    """Tables 3 and 7: the same under right-skewed beta demand."""
    return _profit_and_roi(mode, "right-skewed", roi_table=3)


@reproduction("gennaro", "two-stage-left-skewed")
def left_skewed(mode: Mode) -> Findings:
    """Tables 4 and 8: the same under left-skewed beta demand."""
    return _profit_and_roi(mode, "left-skewed", roi_table=4)


@reproduction("gennaro", "vss-evpi")
def vss_evpi(mode: Mode) -> Findings:
    """Tables 9 to 16: VSS and EVPI by law, margin and tightness, with no common components."""
    keys = list(product(LAWS, MARGINS, (0.8, 1.3), (False, True)))
    cases = [
        instance(mode, law, margin, False, specific) | {"tightness": tightness}
        for law, margin, tightness, specific in keys
    ]
    episodes = mode.pick(full=1000, quick=200)
    shares = _shares(compare("ato-two-stage", cases, _policies(mode, "EV", "RP"), episodes, mode), "EV", "RP")
    ours, wrong = _values(shares, RP), _values(shares, EV)
    paper = np.reshape([PUBLISHED_VALUES[law] for law in LAWS], ours.shape)
    labels = [
        f"{law}, {described(margin, False, specific)}, tightness {tightness}"
        for law, margin, tightness, specific in keys
    ]
    tables = [
        PaperTable(
            f"Tables 9 to 16: {name}, as a share of the perfect-information profit",
            _figures(labels, paper[:, k], ours[:, k], wrong[:, k], NEAR_SHARE),
            control=CONTROL,
        )
        for k, name in enumerate(("VSS", "EVPI"))
    ]
    (medium, low), (wrong_medium, wrong_low) = (
        each.reshape(len(LAWS), 2, -1, 2).swapaxes(0, 1).reshape(2, -1, 2) for each in (ours, wrong)
    )
    larger, wrong_larger = (low > medium).T.tolist(), (wrong_low > wrong_medium).T.tolist()
    claims = [
        always("VSS", "positive", list(ours[:, 0] > 0), control=list(wrong[:, 0] > 0)),
        always("VSS", "larger at low margins", larger[0], "pairs", control=wrong_larger[0]),
        always("EVPI", "larger at low margins", larger[1], "pairs", control=wrong_larger[1]),
    ]
    tables.append(
        PaperTable("Claims of §4.4 and §9", claims, [sizes_note(cases[0], mode, episodes)], CONTROL)
    )
    titles = [f"{name}, share of the perfect-information profit" for name in ("VSS", "EVPI")]
    panels = {title: (paper[:, k], ours[:, k]) for k, title in enumerate(titles)}
    return Findings(tables, partial(parity, panels=panels, groups=[key[0] for key in keys]))


def _profit_and_roi(mode: Mode, law: str, roi_table: int) -> Findings:
    cases, episodes = [instance(mode, law, *case) for case in CASES], mode.pick(full=1000, quick=200)
    found = compare("ato-two-stage", cases, _policies(mode, *METHODS), episodes, mode)
    shares = _shares(found, *METHODS)
    rois = np.array([[records[name].roi for name in METHODS] for records in found], dtype=float)
    labels = [f"{described(*case)}: {name}" for case in CASES for name in METHODS]
    titles = f"Table {roi_table + 4}: share of the perfect-information profit", f"Table {roi_table}: ROI"
    tables, panels = [], {}
    for k, (title, ours, rule) in enumerate(zip(titles, (shares, rois), (NEAR_SHARE, NEAR_ROI), strict=True)):
        paper, wrong = np.array(PUBLISHED[law])[:, k].ravel(), ours[:, [RP, EV, EV, EV]].ravel()
        rows = _figures(labels, paper, ours.ravel(), wrong, rule)
        tables.append(PaperTable(f"{title}, {law} demand", rows, control=f"{CONTROL}, and RP in EV's"))
        panels[title] = paper, ours.ravel()
    notes = [sizes_note(cases[0], mode, episodes), FEWER_COMPONENTS]
    tables.append(PaperTable("Claims of §4.4 and §9", _claims(shares, rois), notes, CONTROL))
    return Findings(tables, partial(parity, panels=panels, groups=list(METHODS) * len(CASES)))


def _claims(shares: Array, rois: Array) -> list[Row]:
    """From cases × methods. Each claim is a test of one method's column, and its control that of EV's."""

    def pooled(method: int, k: int) -> Mask:
        values = _values(shares, method)[:, k].reshape(len(MARGINS), 2, 2)
        return (values[:, 1] < values[:, 0]).ravel()

    claims: list[tuple[str, str, int, Callable[[int], Mask], str]] = [
        (
            "profit",
            "RP's is the highest",
            RP,
            lambda m: shares[:, m] > shares[:, [EV, LDR, DLDR]].max(axis=1),
            "instances",
        ),
        (
            "profit",
            "DLDR's is no lower than LDR's",
            DLDR,
            lambda m: shares[:, m] >= shares[:, LDR] - 1e-6,
            "instances",
        ),
        ("ROI", "LDR's is above RP's", LDR, lambda m: rois[:, m] > rois[:, RP], "instances"),
        ("VSS", "smaller with common components", RP, partial(pooled, k=0), "pairs"),
        ("EVPI", "smaller with common components", RP, partial(pooled, k=1), "pairs"),
    ]
    return [
        always(label, paper, list(holds(method)), unit, control=list(holds(EV)))
        for label, paper, method, holds, unit in claims
    ]


def _figures(labels: Sequence[str], paper: Array, ours: Array, wrong: Array, rule: Rule) -> list[Row]:
    return [
        Row.figure(label, theirs, figure, rule, form=".3f", control=control)
        for label, theirs, figure, control in zip(labels, paper, ours, wrong, strict=True)
    ]


def _policies(mode: Mode, *labels: str) -> dict[str, str]:
    sampled = {"RP": "two-stage", "LDR": "ldr", "DLDR": "dldr"}
    specs = {label: f"{name}:scenarios={scenarios(mode)}" for label, name in sampled.items()}
    return {"WS": "hindsight"} | {label: specs.get(label, "expected-value") for label in labels}


def _shares(found: Sequence[Records], *methods: str) -> Array:
    """Of the perfect-information profit: cases × methods."""
    return np.array([[records[name].mean / records["WS"].mean for name in methods] for records in found])


def _values(shares: Array, method: int) -> Array:
    """VSS and EVPI along the last axis, with `method` as the stochastic solution."""
    return np.stack([shares[..., method] - shares[..., EV], 1 - shares[..., method]], axis=-1)
