"""Sequential bounding over several periods (Gose 2013, Algorithm 7), with the variants of §5.4.2."""

import numpy as np

from spgym.arrays import Array
from spgym.model.extensive import ExtensiveForm
from spgym.toolkit.trees.growth import Branching, per_level
from spgym.toolkit.trees.program import solve_relaxed

from .cells import NEGLIGIBLE, times
from .duals import POSITIVE
from .feasibility import has_complete_recourse
from .history import BoundHistory, Schedule
from .marginal import marginal_costs
from .partition import Partition
from .program import BoundingResult, solve_tree
from .shocks import Shocks
from .standard import Range


def bound_multistage(
    shocks: Shocks,
    schedule: Schedule,
    rng: np.random.Generator | None = None,
    branching: Branching | None = None,
    max_nodes: float = np.inf,
) -> BoundingResult:
    """Bounds on the least expected cost over the whole horizon, where recourse too is chosen for it.

    Averaging any policy over the cells gives a solution of the tree's program with later integers relaxed,
    hence the lower bound. The upper one adds the error terms.

    Args:
        shocks: What is partitioned.
        schedule: When to solve, and when to stop.
        rng: If given, each split is drawn in proportion to its error term.
        branching: If given, the number of children of every node, in place of refinement.
        max_nodes: No split is made once the tree has this many nodes.

    Returns:
        The first action, the bounds and the last partition.
    """
    model = shocks.model
    history, iteration = BoundHistory(schedule, model.units.money), 1
    partition = Partition.whole(shocks, 0, model.horizon, recombining=True)
    while True:
        form, x, cost, lower = solve_tree(partition)
        slopes = _slopes(partition, _factors(form, x, model.initial))
        widths = shocks.widths(0, [high - low for low, high in slopes])
        lower, upper = lower + _floor_allowance(shocks, form, slopes), cost + partition.error(widths)
        if yield_has_memory(shocks):
            lower, upper = -np.inf, np.inf

        feasible = _is_implementable(partition, form, x)
        splits = history.record(iteration, max(form.tree.sizes), lower, upper, feasible)
        partition.weigh(widths)
        if splits and branching is not None:
            if iteration == 1:
                partition.branch(per_level(branching, model.horizon), rng)
            splits = len(partition.levels[-1].cells) - iteration
            if not splits:
                history.cut_short("the branching is fixed")
        elif splits and partition.nodes >= max_nodes:
            splits = 0
            history.cut_short("the tree reached its default size")
        else:
            splits = partition.refine(splits, rng, max_nodes)
        if not splits:
            return BoundingResult(form.first_action(x), cost, history, partition)
        iteration += splits


def grow_partition(
    partition: Partition,
    state: Array,
    memory: Array,
    iterations: int,
    rng: np.random.Generator | None = None,
    branching: Branching | None = None,
    max_nodes: float = np.inf,
) -> Partition:
    """Refine a partition for planning, with no bounds and at most one solve.

    Args:
        partition: One cell for each period. It is changed in place.
        state: Where the plan starts. The error terms depend on it only through what a yield multiplies.
        memory: The process's memory there.
        iterations: The number of splits, plus one.
        rng: If given, each split is drawn in proportion to its error term.
        branching: If given, the number of children of every node, in place of `iterations`.
        max_nodes: No split is made once the tree has this many nodes.

    Returns:
        The same partition.
    """
    shocks, depth = partition.shocks, len(partition.levels)
    factors = [np.zeros((1, 0))] * depth
    if shocks.model.has_products:
        form = ExtensiveForm(shocks.model, partition.tree(memory))
        factors = _factors(form, solve_relaxed(form, state).x, state)
    partition.weigh(shocks.widths(partition.start, [high - low for low, high in _slopes(partition, factors)]))
    if branching is None:
        partition.refine(iterations - 1, rng, max_nodes)
    else:
        partition.branch(per_level(branching, depth), rng)
    return partition


def _is_implementable(partition: Partition, form: ExtensiveForm, x: Array) -> bool:
    """Whether the plan lies in the action space, with whole units where they are needed.

    A whole decision cannot follow the noise within a cell, so the cells before it must be single outcomes.
    """
    model, size, certain = form.model, form.model.action_fields.size, True
    for stage, columns, level in zip(form.stages, form.decisions, partition.levels, strict=True):
        decisions = x[columns[np.unique(level.parent)]]  # those of nodes without children stand for nothing
        step = np.r_[stage.multiple, np.ones(len(stage.setup_of))]
        whole = (step > 0) & (stage.low < stage.high)
        counts = decisions[:, whole] / step[whole]
        if whole.any() and not (certain and np.abs(counts - counts.round()).max() <= POSITIVE):
            return False
        if (decisions[:, :size] > model.action_high + POSITIVE * model.units.action).any():
            return False
        certain &= not level.spread.any()
    return True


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
        if not shocks.model.shared(has_complete_recourse):
            low, high = np.full(low.shape, -np.inf), np.full(high.shape, np.inf)
        found.append((np.where(floored, low.clip(max=0.0), low), np.where(floored, high.clip(min=0.0), high)))
    return found


def _floor_allowance(shocks: Shocks, form: ExtensiveForm, slopes: list[Range]) -> float:
    """The most that a policy gains because noise stops at zero, which lifts its means above the tree's."""
    total, tree = 0.0, form.tree
    for t, mean in enumerate(shocks.model.noise.mean()):
        lift = mean - tree.probability[t] @ tree.noise[t]
        lift = np.where(shocks.floored(t) & (lift > NEGLIGIBLE * mean), lift, 0.0)
        total += float(times(slopes[t][0].min(axis=0), lift).sum())
    return total


def yield_has_memory(shocks: Shocks) -> bool:
    """Whether a yield depends on the past. It is then correlated with its factor, which voids both bounds."""
    return any(
        shocks.floored(t)[stage.product_noise - stage.columns.noise.start].any()
        for t, stage in enumerate(shocks.model.stages)
    )
