"""Trees that depend on the noise alone: sampled, moment-matched, quantized or reduced."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ...arrays import Array
from ...errors import LimitError
from ...model.tree import ScenarioTree
from ...processes import Noise
from ...processes.laws import Law
from .points import gaussian_points, quantized_points
from .reduction import fast_forward, standardised

Sampling = Literal["plain", "antithetic", "quasi-random"]
# (period, parents, children of each) -> shocks (parents or 1, children, shock size), and their probabilities
Brancher = Callable[[int, int, int], tuple[Array, Array]]

CANDIDATES = 1000  # draws that a reduced level is chosen from


def grow(noise: Noise, start: int, memory: Array, branching: Sequence[int], branch: Brancher) -> ScenarioTree:
    """The tree from period `start` in which each node of level k has up to `branching[k]` children."""
    memory, reach = memory[None], np.ones(1)
    parents, outcomes, probabilities = [], [], []
    for t, count in enumerate(branching, start):
        shocks, chance = branch(t, len(reach), count)
        values, following = noise.advance(t, memory[:, None], shocks)
        parents.append(np.repeat(np.arange(len(reach)), len(chance)))
        reach = np.outer(reach, chance).ravel()
        memory = following.reshape(len(reach), noise.memory_size)
        outcomes.append(values.reshape(len(reach), noise.size))
        probabilities.append(reach)
    return ScenarioTree(start, tuple(parents), tuple(outcomes), tuple(probabilities))


def monte_carlo(noise: Noise, rng: np.random.Generator, sampling: Sampling = "plain") -> Brancher:
    """Equally likely draws, fresh at every node."""

    def branch(t: int, parents: int, count: int) -> tuple[Array, Array]:
        return noise.shocks(t, uniforms(rng, sampling, parents, count, noise.shock_size)), np.full(
            count, 1 / count
        )

    return branch


def uniforms(rng: np.random.Generator, sampling: Sampling, sets: int, count: int, size: int) -> Array:
    """Independent sets of `count` points in the unit cube: (sets, count, size)."""
    if sampling == "plain" or not size:
        return rng.random((sets, count, size))
    if sampling == "antithetic":
        half = rng.random((sets, (count + 1) // 2, size))
        return np.concatenate([half, 1 - half], axis=1)[:, :count]
    from scipy.stats import qmc

    if size > qmc.Sobol.MAXDIM:
        raise LimitError(
            f"quasi-random sampling takes at most {qmc.Sobol.MAXDIM:,} series, and there are {size:,}; "
            "use sampling=antithetic or sampling=plain"
        )
    # Each set is the same Sobol' points under its own random shift.
    points = qmc.Sobol(size, seed=rng).random_base2((count - 1).bit_length())[:count]
    return (points + rng.random((sets, 1, size))) % 1.0


def product_rule(noise: Noise, points: Callable[[Law, int], tuple[Array, Array]]) -> Brancher:
    """Every combination of `count` points for each shock, which must be independent."""

    def branch(t: int, parents: int, count: int) -> tuple[Array, Array]:
        rules = [points(noise.marginal(t, j), count) for j in range(noise.shock_size)]
        shocks, chances = (np.array(list(itertools.product(*(rule[k] for rule in rules)))) for k in (0, 1))
        return shocks[None], chances.prod(axis=1)

    return branch


moment_matching = partial(product_rule, points=gaussian_points)
quantized = partial(product_rule, points=quantized_points)


def reduced(noise: Noise, rng: np.random.Generator) -> Brancher:
    """The draws of each period that fast forward selection keeps. An only child is the mean."""

    def branch(t: int, parents: int, count: int) -> tuple[Array, Array]:
        draws = noise.shocks(t, rng.random((max(CANDIDATES, 2 * count), noise.shock_size)))
        if count == 1:
            return draws.mean(axis=0)[None, None], np.ones(1)
        kept, nearest = fast_forward(standardised(draws), count)
        return draws[kept][None], np.bincount(nearest) / len(draws)

    return branch
