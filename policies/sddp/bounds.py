"""Bounds on the true problem's mean reward, from cuts made on a finite set of outcomes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spgym.arrays import Array
from spgym.processes.laws import special

from .duality import Decide, dual_sample
from .outcomes import below_zero, sampled
from .passes import Nest
from .training import Course

CONFIDENCE = 0.95


class Bound(NamedTuple):
    value: float
    confidence: float | None  # None is certain
    method: str


def jensen_bound(nest: Nest, value: float) -> Bound:
    """For cuts made on conditional means alone: their `value`, and the most that floors at zero can add."""
    depth = nest.model.shared(below_zero)[1]
    return Bound(value + float(nest.steepest[depth > 0] @ depth[depth > 0]), None, "conditional means")


def upper_limit(draws: Iterable[float], method: str) -> Bound:
    """Student's one-sided limit on the mean of independent draws; infinite as soon as one of them is."""
    values = []
    for value in draws:
        if not np.isfinite(value):
            return Bound(np.inf, None, method)
        values.append(value)
    margin = special().stdtrit(len(values) - 1, CONFIDENCE) * np.std(values, ddof=1) / np.sqrt(len(values))
    return Bound(float(np.mean(values) + margin), CONFIDENCE, f"{len(values)} {method}")


def statistical_bound(nest: Nest, course: Course, decide: Decide, rngs: list[np.random.Generator]) -> Bound:
    """A limit from one draw for each generator. The kind depends on the problem alone, never on the draws."""
    model = nest.model
    count = 128 if model.horizon <= 10 else 64 if model.horizon <= 30 else 32
    # An up-front decision earns nothing while it is only carried, so any error in its price is all gain.
    if model.upfront.any() and model.noise.independent_periods:
        return upper_limit((_resampled(nest, course, 2 * count, rng) for rng in rngs), "sample problems")
    backups = [nest.backups[t] for t in range(model.horizon)]
    return upper_limit((dual_sample(model, backups, decide, count, rng) for rng in rngs), "dual paths")


def _resampled(nest: Nest, course: Course, count: int, rng: np.random.Generator) -> float:
    """A bound on the optimum of a fresh sample problem, from cuts at the latest trial points."""
    fresh = Nest(nest.model, nest.risk, nest.pools[0].most)
    points: list[Array] = [np.vstack(each) for each in zip(*course.recent, strict=True)]
    fresh.backward(points, lambda t, _: sampled(nest.model.noise, t, count, rng))
    return fresh.first()[1]
