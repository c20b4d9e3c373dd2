"""Improve each period's (s, S) pair in turn, from the last period back: policy improvement by rollout."""

from dataclasses import replace

import numpy as np

from spgym.arrays import Array, Indices
from spgym.processes import Paths
from spgym.toolkit.inventory.level_tuning import JUDGED_STEPS, Usage
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .comparison import FEWEST_PATHS, RuleComparison

# The levels tried, in periods of mean usage from the present one: finely near it, and up to a longer cycle.
OFFSETS = np.array([0, -0.1, 0.1, -0.3, 0.3, -0.6, 0.6, -1, 1, -1.5, 1.5, 2, 3])


def sweep(
    comparison: RuleComparison, rule: OrderUpTo, paths: Paths, rng: np.random.Generator, scatter: float
) -> OrderUpTo:
    """One backward sweep. A pair changes only for a gain beyond sampling error, so equal periods stay equal.

    Args:
        comparison: Simulates the rest of each path.
        rule: The rule to improve, with a row for each period.
        paths: The paths to simulate. Early periods use fewer, as more of each is left.
        rng: Draws the scatter.
        scatter: The standard deviation, in periods of mean usage, of errors added to earlier orders. They
            let a pair be fitted to stocks that the rule does not reach yet.

    Returns:
        The improved rule.
    """
    model = rule.model
    usage = [Usage(model, t) for t in range(model.horizon)]
    states = [np.tile(model.initial, (len(paths), 1))]
    for t in range(model.horizon - 1):
        action = rule.wanted(t, states[t], paths.memory[:, t])
        action += scatter * usage[t].mean * rng.normal(size=action.shape)
        states.append(comparison.simulator.step(t, states[t], action, paths.noise[:, t]).state)
    for t in reversed(range(model.horizon)):
        count = max(FEWEST_PATHS, JUDGED_STEPS // (model.horizon * (model.horizon - t)))
        costly, unit = model.stages[t].setup_of, np.maximum(usage[t].mean, usage[t].spread)
        for rank in np.unique(comparison.rank[costly]):
            entries = costly[comparison.rank[costly] == rank]  # one of each independent part
            rival = _proposal(comparison, rule, t, states[t][:count], paths[:count], entries, unit)
            # The best of so many is partly luck, so it must win again, on as much work spent on other paths.
            others = slice(-count * len(OFFSETS) // 2, None)
            rule = comparison.improved(rule, [rival], paths[others], t, states[t][others])
    return rule


def _proposal(
    comparison: RuleComparison,
    rule: OrderUpTo,
    t: int,
    state: Array,
    paths: Paths,
    entries: Indices,
    unit: Array,
) -> OrderUpTo:
    """The best pairs for `entries`, from trying no order and each level, and then the rule to the end."""
    position = rule.counted(t, rule.position(t, state, paths.memory[:, t]), rule.level[t])
    levels = rule.level[t] + OFFSETS[:, None] * unit
    levels = np.where(rule.model.stages[t].integer[: len(unit)], levels.round(), levels)
    actions = np.tile(rule.wanted(t, state, paths.memory[:, t]), (1 + len(levels), 1, 1))
    actions[0][:, entries] = 0.0
    actions[1:, :, entries] = rule.amount(t, levels[:, None] - position)[:, :, entries]
    rewards = comparison.rewards_from(rule, paths, t, np.tile(state, (len(actions), 1, 1)), actions)
    level, reorder = rule.level.copy(), rule.reorder.copy()
    for j in entries:
        gains = (rewards[1:] - rewards[0])[:, :, comparison.part[j]]
        level[t, j], reorder[t, j] = _best_pair(position[:, j], levels[:, j], gains)
    return replace(rule, level=level, reorder=reorder)


def _best_pair(position: Array, levels: Array, gains: Array) -> tuple[float, float]:
    """The level and reorder point that gain most, from each path's gain in ordering up to each level."""
    order = np.argsort(position)
    ranked = position[order]
    edges = np.flatnonzero(np.r_[True, np.diff(ranked) > 0, True])
    gained = np.column_stack([np.zeros(len(levels)), np.cumsum(gains[:, order], axis=1)])[:, edges]
    i, k = np.unravel_index(gained.argmax(), gained.shape)
    if k == 0:  # no path should order, but one with less stock might
        return levels[gains.sum(axis=1).argmax()], ranked[0] - 0.5 * np.ptp(ranked)
    above = ranked[edges[k]] if edges[k] < len(ranked) else max(levels[i], ranked[-1])
    return levels[i], (ranked[edges[k] - 1] + above) / 2
