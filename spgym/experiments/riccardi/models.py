"""Riccardi's models, the errors of their predictions, and the controls of claims about them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.prediction import error_figures
from ...arrays import Array, Mask
from ..cases import Records, always, compare
from ..catalogue import Mode
from ..findings import Row

MODELS = ("EV0", "EV", "TS", "CVaR 95%", "CVaR 97.5%")
EV0, EV, TS, CVAR = range(4)
STAND_INS = [TS, TS, EV, EV, EV]  # by model, the one whose figures are its control
CONTROL = "EV in the place of TS and CVaR, and TS in the place of EV0 and EV"
UNPUBLISHED = "The paper's instances are random and unpublished, so only its pattern can carry over."


def policies_of(models: Sequence[str], scenarios: int) -> dict[str, str]:
    """The policy behind each of the first `MODELS`."""
    sampled = f"two-stage:scenarios={scenarios}"
    averse = [f"{sampled},risk=cvar,tail={tail}" for tail in (0.05, 0.025)]
    return dict(zip(models, ["expected-value:flat=true", "expected-value", sampled, *averse], strict=False))


def drawn(
    cases: Sequence[Mapping[str, Any]], policies: Mapping[str, str], draws: int, episodes: int, mode: Mode
) -> list[list[Records]]:
    """For each draw, the records of each case. A draw has its own costs, scenarios and episodes."""
    return [
        compare(
            "fleet-mix",
            [{**case, "instance_seed": seed} for case in cases],
            policies,
            episodes,
            replace(mode, seed=seed),
        )
        for seed in mode.seeds(draws)
    ]


def errors_of(found: Sequence[Records], name: str) -> Array:
    """One measure of the error, (cost - predicted) / predicted: instances × models."""
    return np.array(
        [[error_figures(each.totals, each.predicted or 0.0)[name] for each in row.values()] for row in found]
    )


def claim(label: str, paper: str, model: int, holds: Callable[[int], Mask]) -> Row:
    """A claim about `model`, given as where it `holds` of any model. The control is its stand-in."""
    return always(label, paper, list(holds(model)), "cases", control=list(holds(STAND_INS[model])))
