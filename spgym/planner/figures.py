"""A plan's figures, as JSON values."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..evaluation.statistics import interval
from ..model import Layout, Model
from ..simulation.episodes import Outcomes
from ..simulation.simulator import Simulator

RANGE = (0.05, 0.95)  # shown as "9 times in 10"


def decided(model: Model, t: int) -> Mask:
    """The entries of the action to show. Before period 1 there is no demand for any to follow."""
    active = model.stages[t].active.copy()
    for name in model.after_noise if t == 0 else ():
        active[model.action_fields[name]] = False
    return active


def _rounded(value: float, size: float) -> float:
    """Without a solver's dust, such as 1e-13 loaves: to six decimals, or more for a small typical `size`."""
    return round(value, 6 - min(0, math.ceil(math.log10(size)))) + 0.0


def named(layout: Layout, vector: Array, shown: Mask, sizes: Array) -> dict[str, Any]:
    """The fields of `vector` that have an entry to be `shown`: a number, or numbers by label."""
    parts = layout.split(np.array(list(map(_rounded, vector.tolist(), sizes))))
    return {
        field.name: parts[field.name].item()
        if field.labels is None
        else dict(zip(field.labels, parts[field.name].tolist(), strict=True))
        for field in layout.fields
        if shown[layout[field.name]].any()
    }


def limits(model: Model, action: Array) -> list[dict[str, Any]]:
    """Each limit on the decision, such as a machine's time, as what is used against what is available."""
    stage, state = model.stages[0], model.initial[None]
    decision = Simulator.of(model).repair(0, state, action[None])[0]
    z = stage.lift(state, decision, np.zeros((1, model.noise.size)))[0]
    setups = set(stage.names[stage.columns.setup])
    usage = stage.limits.matrix[:, stage.columns.action]
    # A row that more of an action can only ease, such as a minimum order, has nothing to use up.
    floors = (usage.maximum(0).sum(axis=1) == 0) & (usage.sum(axis=1) < 0)
    stated = np.array([name not in setups for name in stage.limits.names], dtype=bool)
    rows = stage.limits.where(stated & ~floors)
    used = rows.matrix[:, 1:].maximum(0) @ z[1:]
    available, size = used - rows.matrix @ z, model.units.action.min()
    return [
        {
            "name": name,
            "used": _rounded(use, size),
            "available": _rounded(room, size),
            "share": use / room if room > 0 else None,
        }
        for name, use, room in zip(rows.names, used.tolist(), available.tolist(), strict=True)
    ]


def outcome(model: Model, outcomes: Outcomes, long_run: bool) -> dict[str, Any]:
    """The profit or cost of the first period and of all, over the simulated episodes."""

    def figures(rewards: Array) -> dict[str, Any]:
        mean, _, ci95 = interval(model.sign * rewards)
        return {"mean": mean, "ci95": ci95, "range90": np.quantile(model.sign * rewards, RANGE).tolist()}

    # With after-noise actions, a period is paid in the next step.
    paid_in = 1 if model.after_noise and model.horizon > 1 else 0
    return {
        "episodes": len(outcomes.totals),
        "period": figures(outcomes.rewards[:, paid_in]),
        "total": figures(outcomes.totals),
        "per_period": model.sign * float(outcomes.rewards.mean()) if long_run else None,
        "terms": dict(
            zip(model.terms, (model.sign * outcomes.terms.mean(axis=0) + 0.0).tolist(), strict=True)
        ),
        "measures": dict(zip(model.measures, outcomes.measures.mean(axis=0).tolist(), strict=True)),
    }
