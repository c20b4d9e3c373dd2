"""Benders cuts on one period's value.

At a point p*, with outcomes k of probability q_k, the backup B is concave in the point, so for every p::

    Q(p) <= Σ_k q_k [B(p*, k) + slope(p*, k) · (p - p*)]

A risk measure changes only the weights q_k.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spgym.arrays import Array
from spgym.threads import shared_out
from spgym.toolkit.risk import Risk

from .backup import VIOLATED, Backup, BackupSolution
from .outcomes import OutcomeSet

TWO_TASKS = 0.004  # their work: each then takes far longer than Python does to hand it out

Solve = Callable[[Array, Array, Array], BackupSolution]


class TangentCuts(NamedTuple):
    cuts: Array
    curvature: Array | None  # of the value in the shocks: it says where the next grid should be finest
    feasible: bool  # after every point and outcome


def optimality_cuts(backup: Backup, points: Array, outcomes: OutcomeSet, risk: Risk) -> TangentCuts:
    """A cut that touches the backed-up value at each point."""
    return _tangents(backup.solve, backup.solving_work, points, outcomes, risk)


def feasibility_cuts(backup: Backup, points: Array, outcomes: OutcomeSet, known: Array) -> Array:
    """The `known` cuts, and more to exclude the points after which some outcome has no feasible way on."""
    cuts = _tangents(backup.violation, backup.solving_work, points, outcomes, Risk(risk="worst")).cuts
    for cut, point in zip(cuts, points, strict=True):
        if cut @ point < (known @ point).min(initial=0.0) - VIOLATED:
            known = np.vstack([known, cut])
    return known


def _tangents(solve: Solve, work: float, points: Array, outcomes: OutcomeSet, risk: Risk) -> TangentCuts:
    step = outcomes.step

    def cut_at(some: Array) -> tuple[Array, Array, bool]:
        repeated, noise, memory = outcomes.after(some)
        found = solve(repeated, noise, memory)

        # The memory acts through this period's noise and through the next memory.
        by_noise = found.by_noise * (noise > 0) if outcomes.floored else found.by_noise
        by_memory = by_noise @ step.noise_from_memory + found.by_memory @ step.memory_from_memory
        slopes = np.hstack([found.by_point, by_memory]).reshape(len(some), len(outcomes), -1)
        values = found.value.reshape(len(some), -1)
        weights = outcomes.weights(values, risk)
        cut = np.einsum("po,pok->pk", weights, slopes)  # Σ_k q_k slope_k; entry 0 takes the constant
        cut[:, 0] = (weights * values).sum(axis=1) - (cut * some)[:, 1:].sum(axis=1)

        by_shock = by_noise @ step.noise_from_shock + found.by_memory @ step.memory_from_shock
        return cut, by_shock.reshape(len(some), len(outcomes), by_shock.shape[1]).sum(axis=0), found.feasible

    cuts, by_shock, feasible = zip(*shared_out(cut_at, _tasks(points, len(outcomes) * work)), strict=True)
    return TangentCuts(np.vstack(cuts), _curvature(np.sum(by_shock, axis=0), outcomes), all(feasible))


def _tasks(points: Array, work: float) -> list[Array]:
    """`points`, each of this `work`, in tasks that do not depend on how many threads there are."""
    return np.array_split(points, min(2 * round(len(points) * work / TWO_TASKS) or 1, len(points)))


def _curvature(by_shock: Array, outcomes: OutcomeSet) -> Array | None:
    """The regression of the value's slope in the shocks on the shocks (Stein's lemma)."""
    if outcomes.shocks is None:
        return None
    centred = outcomes.shocks - outcomes.probability @ outcomes.shocks
    variance = np.maximum(outcomes.probability @ centred**2, np.finfo(float).tiny)
    curvature = (by_shock.T * outcomes.probability) @ centred / variance
    return (curvature + curvature.T) / 2
