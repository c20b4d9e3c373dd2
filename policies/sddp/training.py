"""The iterations of SDDP: which outcomes, which trial points, and when to stop."""

from collections import deque
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from spgym.arrays import Array
from spgym.limits import check_limit
from spgym.model import Model
from spgym.processes import Paths
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .outcomes import Outcomes, conditional_means, observed, sampled, suits_grid, varying_shocks
from .passes import Discretisation, Nest, visited

if TYPE_CHECKING:
    from spgym.policy.base import Training

PATHS = 6  # of one forward pass
GUIDED_PATHS = 6  # added near an order-up-to rule
PROGRAMS = 4_000_000  # about what a default fit may solve
STALL = 15  # iterations over which a bound must not move
PULL = 0.15  # of the first decision's running average toward the cuts' own choice


@dataclass
class Course:
    """Where the iterations ended."""

    first: Array  # the first period's point
    value: float  # the least bound that the cuts gave, on their own outcomes
    iterations: int = 0
    reason: str = "the iteration limit"
    recent: deque[list[Array]] = field(default_factory=partial(deque, maxlen=12))  # trial points


def default_outcomes(model: Model) -> int:
    if not suits_grid(model):
        return 1024 if model.horizon == 1 else 128 if model.horizon <= 12 else 64
    few = (1, 64, 128, 200) if model.horizon > 30 else (1, 64, 128, 1000)
    return few[varying_shocks(model.noise)] * (4 if model.horizon == 1 else 1)


def default_iterations(model: Model, outcomes: int, guided: bool) -> int:
    # Many stocks make each program dearer.
    programs = model.horizon * outcomes * (16 * (1 + GUIDED_PATHS) if guided else PATHS)
    return int(np.clip(min(PROGRAMS / programs, 2400 / model.horizon), 12, 200))


def discretisation(model: Model, training: "Training", count: int) -> Discretisation:
    """The given paths' outcomes; else conditional means, where a grid will do; else a sample."""
    noise, paths = model.noise, training.paths
    check_limit("scenarios", count, "outcomes")
    if paths is None and suits_grid(model):
        return lambda t, curvature: conditional_means(noise, t, count, curvature)

    @cache
    def fixed(t: int) -> Outcomes:
        return (
            sampled(noise, t, count, training.rng("sddp", t)) if paths is None else observed(noise, t, paths)
        )

    return lambda t, _: fixed(t)


def draw(model: Model, training: "Training", count: int, rng: np.random.Generator) -> Paths:
    """Paths for a forward pass: from the process, or the given paths' periods dealt anew."""
    if training.paths is None:
        return model.noise.sample(count, rng)
    given, periods = training.paths, np.arange(model.horizon)
    picks = rng.integers(len(given), size=(count, 1 if model.noise.memory_size else model.horizon))
    return Paths(given.noise[picks, periods], given.memory[picks[:, 0]])


def iterate(
    nest: Nest,
    training: "Training",
    outcomes: Discretisation,
    rule: OrderUpTo,
    *,
    guided: bool,
    periods: int,
    limit: int,
    tolerance: float,
) -> Course:
    """Refine the first `periods`' cuts, from the points of `rule`, and near them throughout if `guided`."""
    model, rng = nest.model, training.rng("sddp", "passes")
    points = visited(rule, draw(model, training, PATHS, rng), rng, 1.0)[:periods]
    centre, course = points[0].mean(axis=0), Course(points[0][0], np.inf)
    values: list[float] = []
    excesses: list[float] = []
    count = 1 if guided else PATHS
    for _ in range(limit):
        excesses.append(nest.backward(points, outcomes))
        course.recent.append(points)
        course.first, value = nest.first()
        course.value, course.iterations = min(course.value, value), course.iterations + 1
        values.append(course.value)
        # What the cuts overrated along their own paths estimates the gap, with less noise than totals do.
        allowed = tolerance * max(abs(course.value), 1e-6)
        if len(values) > 5 and np.mean(excesses[-5:]) <= allowed:
            course.reason = "a closed gap"
            return course
        if len(values) > STALL and values[-1 - STALL] - values[-1] <= allowed and not guided:
            course.reason = "a stalled bound"
            break
        # Cuts favour extreme first decisions, so most paths start between theirs and a running average.
        shares = np.r_[1.0, 0.6 * rng.random(count - 1) ** 2][:, None]
        firsts, centre = centre + shares * (course.first - centre), centre + PULL * (course.first - centre)
        points = nest.forward(firsts, draw(model, training, count, rng), periods)
        if guided:
            near = nest.around(rule, draw(model, training, GUIDED_PATHS, rng), rng)
            points = [np.vstack(both) for both in zip(points, near, strict=True)]
    if model.upfront.any() and not guided:
        _commit(nest, training, outcomes, course, centre)
    return course


def _commit(
    nest: Nest, training: "Training", outcomes: Discretisation, course: Course, centre: Array
) -> None:
    """Fix the up-front decisions, and spend the last iterations on the states that they lead to."""
    model, rng = nest.model, training.rng("sddp", "commit")
    upfront = course.first if nest.splits[0].integer.any() else centre
    for _ in range(max(course.iterations // 10, 2)):
        firsts = np.tile(nest.first(upfront)[0], (2 * PATHS, 1))
        nest.backward(nest.forward(firsts, draw(model, training, len(firsts), rng), model.horizon), outcomes)
    course.first, course.value = nest.first(upfront)[0], min(course.value, nest.first()[1])
