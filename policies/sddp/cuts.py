"""Cuts on one period's value: making them, and choosing which to keep."""

from typing import NamedTuple

import numpy as np

from spgym.arrays import Array
from spgym.toolkit.risk import Risk

from .outcomes import Outcomes
from .programs import Backup, Settled

BATCH = 4096  # programs solved in one call, so that their duals stay small


class Tangents(NamedTuple):
    cuts: Array
    curvature: Array | None  # of the value in the shocks, by Stein's lemma


def settle_all(backup: Backup, points: Array, outcomes: Outcomes) -> tuple[Settled, Array]:
    """Every outcome after every point, and their noise."""
    count = len(points) * len(outcomes)
    noise, memory = (each.reshape(count, -1) for each in outcomes.after(points[:, backup.split.memory]))
    return backup.solve(np.repeat(points, len(outcomes), axis=0), noise, memory), noise


def tangents(backup: Backup, points: Array, outcomes: Outcomes, risk: Risk) -> Tangents:
    """A cut that touches the period's value at each point."""
    step, cuts, size = outcomes.step, [], max(BATCH // len(outcomes), 1)
    by_shock = np.zeros((len(outcomes), step.noise_from_shock.shape[1]))
    for start in range(0, len(points), size):
        some = points[start : start + size]
        settled, noise = settle_all(backup, some, outcomes)
        by_noise = settled.by_noise * (noise > 0) if outcomes.floored else settled.by_noise
        by_memory = by_noise @ step.noise_from_memory + settled.by_memory @ step.memory_from_memory
        slopes = np.hstack([settled.by_point, by_memory]).reshape(len(some), len(outcomes), -1)
        values = settled.value.reshape(len(some), -1)
        weights = np.broadcast_to(outcomes.probability, values.shape)
        if risk.share:
            weights = np.array([risk.weights(row, outcomes.probability) for row in values])
        cut = np.einsum("po,pok->pk", weights, slopes)
        cut[:, 0] = (weights * values).sum(axis=1) - (cut * some)[:, 1:].sum(axis=1)
        cuts.append(cut)
        slopes = by_noise @ step.noise_from_shock + settled.by_memory @ step.memory_from_shock
        by_shock += slopes.reshape(len(some), *by_shock.shape).sum(axis=0)
    if outcomes.shocks is None:
        return Tangents(np.vstack(cuts), None)
    centred = outcomes.shocks - outcomes.probability @ outcomes.shocks
    variance = np.maximum(outcomes.probability @ centred**2, 1e-300)
    curvature = (by_shock.T * outcomes.probability) @ centred / variance
    return Tangents(np.vstack(cuts), (curvature + curvature.T) / 2)
