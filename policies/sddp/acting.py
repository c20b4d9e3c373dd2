"""The decisions of a fitted policy, from whichever form its fit took."""

from typing import Any

import numpy as np

from spgym.arrays import Array
from spgym.model import Model
from spgym.model.tree import ScenarioTree
from spgym.simulation.simulator import Simulator
from spgym.toolkit.benders.lshaped import Optimum
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.inventory.order_up_to import OrderUpTo
from spgym.toolkit.risk import Risk

from .curves import Curve
from .decisions import DecisionProgram
from .lot_sizing import OrderRule
from .split import Cuts
from .trust_region import GuidedDecisions

RULE = "level", "reorder", "cap", "minimum", "counts"  # the arrays of a base-stock rule


def decide(
    model: Model,
    risk: Risk,
    learnt: dict[str, Any],
    cache: dict[Any, Any],
    t: int,
    state: Array,
    memory: Array,
) -> Array:
    """Period `t`'s decision for each state. Its program is kept in `cache`."""
    # The usual first decision is stored, with its integers whole. It takes a set-up where it is not 0.
    if t == 0 and "first" in learnt and (state == model.initial).all() and not memory.any():
        first = np.tile(learnt["first"], (len(state), 1))
        return np.hstack([first, first[:, model.stages[0].setup_of] != 0])
    if "orders" in learnt:
        curve, ranges, step = learnt["orders"][t]
        order = OrderRule(Curve(*curve), ranges, step).best(state @ learnt["position"], whole=True)[0]
        return Simulator.of(model).repair(t, state, order[:, None])[0]
    if "noise" in learnt:
        states, inverse = np.unique(state, axis=0, return_inverse=True)
        decisions = [
            solve_once(model, risk, learnt["noise"], learnt["probability"], each).decision for each in states
        ]
        return np.array(decisions)[inverse.ravel()]
    if t not in cache:
        cuts = Cuts(learnt["cuts"][t], learnt["feasibility"][t], learnt["sunk"][t])
        rule = (
            OrderUpTo(model, **{name: learnt[name] for name in RULE if name in learnt})
            if "radius" in learnt
            else None
        )
        cache[t] = GuidedDecisions(DecisionProgram(model, t, cuts, learnt["typical"][t]), rule)
    return cache[t](state, memory, learnt["radius"][t] if "radius" in learnt else np.inf)


def solve_once(model: Model, risk: Risk, noise: Array, probability: Array, state: Array) -> Optimum:
    """The best decision of a problem with one period, over these outcomes."""
    return solve_root(model, ScenarioTree.fan(0, noise[:, None], probability), risk, state)
