"""Sequential bounding over several periods (Gose 2013, Algorithm 7), with the variants of §5.4.2."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spgym.arrays import Array, Mask
from spgym.errors import InputError
from spgym.model.extensive import ExtensiveForm
from spgym.solvers import highs
from spgym.solvers.program import Solution

from .cells import times
from .history import BoundHistory, Schedule
from .marginal import marginal_costs
from .partition import Partition
from .shocks import Shocks
from .standard import Range
from .two_stage import MIP_GAP, BoundingResult

Branching = int | Sequence[int]


def bound_multistage(
    shocks: Shocks,
    schedule: Schedule,
    rng: np.random.Generator | None = None,
    branching: Branching | None = None,
    most: float = np.inf,
) -> BoundingResult:
    """Bounds on the least expected cost over the whole horizon, from a tree of up to about `most` nodes.

    Averaging any policy over the cells gives a solution of the tree's program with later integers relaxed,
    hence the lower bound. The upper one adds the error terms, and needs continuous later decisions.
    """
    model, history = shocks.model, BoundHistory(schedule)
    partition, memory = Partition.whole(shocks, 0, model.horizon), np.zeros(model.noise.memory_size)
    iteration = 1
    while True:
        form = ExtensiveForm(model, partition.tree(memory))
        solution = solve_relaxed(form, model.initial)
        cost, lower = -form.value(
            np.array([solution.objective, solution.bound]), form.inputs(model.initial[None])
        )
        slopes = _slopes(partition, _factors(form, solution.x, model.initial))
        widths = shocks.widths(0, [high - low for low, high in slopes])
        lower, upper = lower + _floor_allowance(shocks, form, slopes), cost + partition.error(widths)
        if model.integer_periods[1:].any():
            upper = np.inf
        if _yield_has_memory(shocks):
            lower, upper = -np.inf, np.inf

        splits = history.record(iteration, form.tree.sizes[-1], float(lower), float(upper))
        partition.weigh(widths)
        if branching is None:
            splits = partition.refine(splits, rng, most)
        elif splits and iteration == 1:
            partition.branch(per_level(branching, model.horizon), rng)
            splits = len(partition.levels[-1].cells) - 1
        else:
            splits, history.stop = 0, "the branching is fixed"
        if not splits:
            if partition.nodes >= most:
                history.stop = "the tree is at its default size"
            return BoundingResult(form.first_action(solution.x), float(cost), history, partition)
        iteration += splits


def grow_partition(
    shocks: Shocks,
    start: int,
    end: int,
    state: Array,
    memory: Array,
    iterations: int,
    rng: np.random.Generator | None = None,
    branching: Branching | None = None,
    most: float = np.inf,
) -> Partition:
    """The partition alone. Its error terms depend on the plan only through what a yield multiplies."""
    model, partition = shocks.model, Partition.whole(shocks, start, end)
    factors = [np.zeros((1, 0))] * (end - start)
    if model.has_products:
        form = ExtensiveForm(model, partition.tree(memory))
        factors = _factors(form, solve_relaxed(form, state).x, state)
    partition.weigh(shocks.widths(start, [high - low for low, high in _slopes(partition, factors)]))
    if branching is None:
        partition.refine(iterations - 1, rng, most)
    else:
        partition.branch(per_level(branching, end - start), rng)
    return partition


def per_level(branching: Branching, depth: int) -> list[int]:
    """One count for every level, or a list that is continued with ones."""
    counts = [branching] * depth if isinstance(branching, int) else [*branching, *[1] * depth][:depth]
    if min(counts) < 1:
        raise InputError(f"branching: every node needs at least one branch, got {branching}")
    return counts


def first_integers(form: ExtensiveForm) -> Mask:
    """The integer columns of the root's decision."""
    return form.integer & np.isin(np.arange(len(form.integer)), form.decisions[0])


def solve_relaxed(form: ExtensiveForm, state: Array) -> Solution:
    """The tree's optimum with integers kept in the first period only."""
    with form.explained():
        program = dataclasses.replace(form.program(state), integer=first_integers(form))
        return highs.solve(program, mip_rel_gap=MIP_GAP, **highs.SMALL_MIP)


def _factors(form: ExtensiveForm, x: Array, state: Array) -> list[Array]:
    """What the noise of each outcome multiplies (outcomes × products), level by level."""
    found, before = [], state[None]
    for k, stage in enumerate(form.stages):
        known = np.hstack([np.ones((len(before), 1)), before, x[form.decisions[k]]])
        found.append(known[form.tree.parent[k]][:, stage.product_factor])
        before = x[form.states[k]]
    return found


def _slopes(partition: Partition, factors: list[Array]) -> list[Range]:
    """The range of the cost's slope in each outcome's noise, before any floor, at which the slope is zero."""
    shocks, start = partition.shocks, partition.start
    marginals, found = marginal_costs(shocks.model, start, start + len(factors)), []
    for t, (marginal, factor) in enumerate(zip(marginals, factors, strict=True), start):
        (low, high), floored = marginal.by_noise(factor), shocks.floored(t)
        found.append((np.where(floored, low.clip(max=0.0), low), np.where(floored, high.clip(min=0.0), high)))
    return found


def _floor_allowance(shocks: Shocks, form: ExtensiveForm, slopes: list[Range]) -> float:
    """A floor at zero lifts the true conditional means above the tree's. The most that this can save."""
    total, tree = 0.0, form.tree
    for t, mean in enumerate(shocks.model.noise.mean()):
        lift = mean - tree.probability[t] @ tree.noise[t]
        lift = np.where(shocks.floored(t) & (lift > 1e-12 * mean), lift, 0.0)
        total += float(times(slopes[t][0].min(axis=0), lift).sum())
    return total


def _yield_has_memory(shocks: Shocks) -> bool:
    """Then it is correlated with what it multiplies, and the product of their means is not their mean."""
    return any(
        shocks.floored(t)[stage.product_noise - stage.columns.noise.start].any()
        for t, stage in enumerate(shocks.model.stages)
    )
