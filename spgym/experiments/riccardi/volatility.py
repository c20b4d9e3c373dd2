"""Riccardi, §5.2: high and low volatility, of which the paper gives conclusions but no figures."""

from itertools import product

import numpy as np

from ..cases import always, replicated
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row
from .models import CONTROL, CVAR, EV, MODELS, TS, UNPUBLISHED, claim, drawn, errors_of, policies_of

VOLATILITY = {"low": 0.25, "high": 0.5}  # sd over mean; the paper prints neither
SETTINGS = {"P1, low service": {"costs": "p1", "service": "low"}, "P3, high service": {"costs": "p3"}}
REASONABLE = 0.05  # an error of the predicted cost: the paper's EV errs by 0.01 to 0.04 under P1, low service


@reproduction("riccardi", "volatility")
def volatility(mode: Mode) -> Findings:
    """Section 5.2: errors of the predicted cost under low and high volatility, the same for all laws."""
    draws, scenarios, episodes = mode.pick(full=(5, 500, 5000), quick=(2, 100, 200))
    laws = mode.pick(full=["uniform", "normal", "beta"], quick=["normal"])
    keys = list(product(VOLATILITY, SETTINGS, laws))
    cases = [SETTINGS[setting] | {"law": law, "variation": VOLATILITY[level]} for level, setting, law in keys]
    found = drawn(cases, policies_of(MODELS[:4], scenarios), draws, episodes, mode)
    mean, least, greatest = (
        np.array([errors_of(each, name) for each in found])
        for name in ("mean_error", "min_error", "max_error")
    )
    tables = []
    for title, figures in (("Mean error", mean), ("Greatest less least error", greatest - least)):
        rows = []
        for (k, (level, setting, law)), m in product(enumerate(keys), (EV, TS, CVAR)):
            ours, margin = replicated(figures[:, k, m])
            label = f"{level} volatility, {setting}, {law}: {MODELS[m]}"
            rows.append(Row.figure(label, None, ours, margin=margin, form=".3f"))
        tables.append(PaperTable(f"{title} of the predicted cost", rows))

    low, high = np.split((greatest - least).mean(axis=0), len(VOLATILITY))
    wider = high > low
    claims = [
        claim("range of the error", "EV's widens with volatility", EV, lambda m: wider[:, m]),
        claim("range of the error", "TS's widens with volatility", TS, lambda m: wider[:, m]),
        claim("range of the error", "CVaR's does not", CVAR, lambda m: ~wider[:, m]),
    ]
    small = np.abs(mean[:, :, EV].mean(axis=0)) < REASONABLE
    easiest, hardest = list(small[: len(laws)]), list(small[-len(laws) :])
    enough = always(
        "P1, low service, low volatility",
        f"EV will do (within {REASONABLE:.0%})",
        easiest,
        "laws",
        control=hardest,
    )
    notes = [
        f"Demand's sd is {VOLATILITY['low']} or {VOLATILITY['high']} of its mean. Instances for each "
        f"case, each fitted anew: {draws}. Margins are over them. {scenarios} scenarios, "
        f"{episodes:,} episodes. {UNPUBLISHED}"
    ]
    tables += [
        PaperTable("Claims of §5.2 on volatility", claims, control=CONTROL),
        PaperTable(
            "Claim of §5.2 on the deterministic model", [enough], notes, "P3, high service, high volatility"
        ),
    ]
    return Findings(tables)
