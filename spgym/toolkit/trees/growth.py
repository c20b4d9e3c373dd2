"""Trees that depend on the noise alone: sampled, moment-matched, quantized or reduced."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, get_args

import numpy as np

from ...arrays import Array
from ...errors import InputError, LimitError, listed
from ...limits import check_limit
from ...model import Model
from ...model.extensive import stage_nonzeros
from ...model.tree import ScenarioTree
from ...processes import Noise
from ...processes.laws import Law
from ...simulation.episodes import Situation
from .points import gaussian_points, quantized_points
from .reduction import fast_forward, standardised

Branching = int | Sequence[int]
TreeMethod = Literal["monte-carlo", "moment-matching", "quantized", "reduced"]
Sampling = Literal["plain", "antithetic", "quasi-random"]
# (period, parents, children of each) -> shocks (parents or 1, children, shock size), and their probabilities
Brancher = Callable[[int, int, int], tuple[Array, Array]]

CANDIDATES = 1000  # draws that a reduced level is chosen from


def grow_tree(
    now: Situation,
    branching: Sequence[int],
    rng: np.random.Generator,
    method: TreeMethod = "monte-carlo",
    sampling: Sampling = "quasi-random",
) -> ScenarioTree:
    """A scenario tree of the problem's noise, given all that one episode has seen.

    Args:
        now: The tree starts in its period, from the memory of its first episode.
        branching: For each period of the tree, the children of a node. With `moment-matching` and
            `quantized` it counts points for each series, and a node has every combination of them.
        rng: The source of any draws.
        method: `monte-carlo`, `moment-matching`, `quantized` or `reduced`.
        sampling: How `monte-carlo` draws: `quasi-random`, `antithetic` or `plain`.

    Returns:
        The tree.

    Raises:
        InputError: If the arguments describe no tree.
        LimitError: If the tree would be too large.
    """
    noise, start, left = now.model.noise, now.period, now.model.horizon - now.period
    for value, choices in ((method, get_args(TreeMethod)), (sampling, get_args(Sampling))):
        if value not in choices:
            raise InputError(f"{value!r} is none of {listed(choices)}")
    if not 1 <= len(branching) <= left or min(branching) < 1:
        raise InputError(f"branching: give a positive count for each of 1 to {left} periods")
    if method in PRODUCT_RULES:
        if not noise.independent_shocks:
            raise InputError(f"a {method} tree needs independent series; use monte-carlo or reduced")
        branch = PRODUCT_RULES[method](noise)
        children = [count ** _varying(noise, t) for t, count in enumerate(branching, start)]
    else:
        branch = monte_carlo(noise, rng, sampling) if method == "monte-carlo" else reduced(noise, rng)
        children = list(branching)
    check_size(now.model, start, children)
    return grow(noise, start, now.memory[0], branching, branch)


def _varying(noise: Noise, t: int) -> int:
    """The number of shocks in period `t` that are not constants."""
    return sum(bool(noise.marginal(t, j).sd > 0) for j in range(noise.shock_size))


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
        draws = uniforms(rng, sampling, parents, count, noise.shock_size)
        return noise.shocks(t, draws), np.full(count, 1 / count)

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
PRODUCT_RULES = {"moment-matching": moment_matching, "quantized": quantized}


def reduced(noise: Noise, rng: np.random.Generator) -> Brancher:
    """The draws of each period that fast forward selection keeps. An only child is the mean."""

    def branch(t: int, parents: int, count: int) -> tuple[Array, Array]:
        draws = noise.shocks(t, rng.random((max(CANDIDATES, 2 * count), noise.shock_size)))
        if count == 1:
            return draws.mean(axis=0)[None, None], np.ones(1)
        kept, nearest = fast_forward(standardised(draws), count)
        return draws[kept][None], np.bincount(nearest) / len(draws)

    return branch


def tree_nonzeros(model: Model, start: int, sizes: list[int]) -> int:
    """About how large the extensive form is, for these numbers of outcomes in each level."""
    return sum(size * stage_nonzeros(stage) for size, stage in zip(sizes, model.stages[start:], strict=False))


def check_size(model: Model, start: int, branching: Sequence[int]) -> None:
    """Refuse a tree with this many children at each level before it is grown."""
    sizes: list[int] = []
    what = f"a tree that branches {listed(branching)} ways"
    for children in branching:
        sizes.append(min(children, 10**30) * (sizes[-1] if sizes else 1))
        if sizes[-1] > 10**15 and len(sizes) < len(branching):
            what += f", by its period {len(sizes)}"
            break
    check_limit("scenarios", sizes[-1], what)
    check_limit("nonzeros", tree_nonzeros(model, start, sizes), f"a tree with {sum(sizes):,} nodes")


def per_level(branching: Branching, depth: int) -> list[int]:
    """The children of a node at each level: one count for all, or a list that is continued with ones."""
    counts = [branching] * depth if isinstance(branching, int) else [*branching, *[1] * depth][:depth]
    if min(counts) < 1:
        raise InputError(f"branching: every node needs at least one branch, got {branching}")
    return counts
