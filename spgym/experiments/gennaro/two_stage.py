"""Gennaro (2020), §4.4 and Appendix A: profit, ROI, VSS and EVPI of two-stage assemble-to-order."""

from functools import partial
from itertools import product

import numpy as np

from ..cases import Records, always, compare
from ..catalogue import Mode, reproduction
from ..findings import Findings, Row, Table, within
from ..plots import parity
from .settings import LAWS, MARGINS, described, instance, scenarios, sizes_note

METHODS = ("EV", "RP", "LDR", "DLDR")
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
    found = compare("ato-two-stage", cases, _policies(mode, "EV", "RP"), episodes, mode)
    ours = np.array([_values(records) for records in found])
    paper = np.reshape([PUBLISHED_VALUES[law] for law in LAWS], ours.shape)
    labels = [
        f"{law}, {described(margin, False, specific)}, tightness {tightness}"
        for law, margin, tightness, specific in keys
    ]
    tables = [
        Table(
            f"Tables 9 to 16: {name}, as a share of the perfect-information profit",
            [
                Row.figure(label, theirs[k], mine[k], NEAR_SHARE, form=".3f")
                for label, theirs, mine in zip(labels, paper, ours, strict=True)
            ],
        )
        for k, name in enumerate(("VSS", "EVPI"))
    ]
    medium, low = ours.reshape(len(LAWS), 2, -1, 2).swapaxes(0, 1).reshape(2, -1, 2)
    claims = [
        always("VSS", "positive", list(ours[:, 0] > 0)),
        always("VSS", "larger at low margins", list(low[:, 0] > medium[:, 0]), "pairs"),
        always("EVPI", "larger at low margins", list(low[:, 1] > medium[:, 1]), "pairs"),
    ]
    tables.append(Table("Claims of §4.4 and §9", claims, [sizes_note(cases[0], mode, episodes)]))
    titles = [f"{name}, share of the perfect-information profit" for name in ("VSS", "EVPI")]
    panels = {title: (paper[:, k], ours[:, k]) for k, title in enumerate(titles)}
    return Findings(tables, partial(parity, panels=panels, groups=[key[0] for key in keys]))


def _profit_and_roi(mode: Mode, law: str, roi_table: int) -> Findings:
    cases, episodes = [instance(mode, law, *case) for case in CASES], mode.pick(full=1000, quick=200)
    found = compare("ato-two-stage", cases, _policies(mode, *METHODS), episodes, mode)
    shares = np.array([[each[name].mean / each["WS"].mean for name in METHODS] for each in found])
    rois = np.array([[each[name].roi for name in METHODS] for each in found], dtype=float)
    paper = np.array(PUBLISHED[law])
    labels = [f"{described(*case)}: {name}" for case in CASES for name in METHODS]
    panels = {
        f"Table {roi_table + 4}: share of the perfect-information profit": (
            paper[:, 0].ravel(),
            shares.ravel(),
        ),
        f"Table {roi_table}: ROI": (paper[:, 1].ravel(), rois.ravel()),
    }
    tables = [
        Table(
            f"{title}, {law} demand",
            [Row.figure(*figures, rule, form=".3f") for figures in zip(labels, *pair, strict=True)],
        )
        for (title, pair), rule in zip(panels.items(), (NEAR_SHARE, NEAR_ROI), strict=True)
    ]
    values = np.reshape([_values(records) for records in found], (len(MARGINS), 2, 2, 2))
    pooled = (values[:, 1] < values[:, 0]).reshape(-1, 2)
    claims = [
        always("profit", "RP's is the highest", list(shares.argmax(axis=1) == METHODS.index("RP"))),
        always("profit", "DLDR's is no lower than LDR's", list(shares[:, 3] >= shares[:, 2] - 1e-6)),
        always("ROI", "LDR's is above RP's", list(rois[:, 2] > rois[:, 1])),
        always("VSS", "smaller with common components", list(pooled[:, 0]), "pairs"),
        always("EVPI", "smaller with common components", list(pooled[:, 1]), "pairs"),
    ]
    tables.append(Table("Claims of §4.4 and §9", claims, [sizes_note(cases[0], mode, episodes)]))
    return Findings(tables, partial(parity, panels=panels, groups=list(METHODS) * len(CASES)))


def _policies(mode: Mode, *labels: str) -> dict[str, str]:
    sampled = {"RP": "two-stage", "LDR": "ldr", "DLDR": "dldr"}
    specs = {label: f"{name}:scenarios={scenarios(mode)}" for label, name in sampled.items()}
    return {"WS": "hindsight"} | {label: specs.get(label, "expected-value") for label in labels}


def _values(records: Records) -> tuple[float, float]:
    """VSS and EVPI, as shares of the perfect-information profit."""
    ws, rp, eev = (records[label].mean for label in ("WS", "RP", "EV"))
    return (rp - eev) / ws, (ws - rp) / ws
