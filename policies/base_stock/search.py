"""Compass search (Kolda, Lewis and Torczon 2003) over levels, reorder points and caps.

It needs no gradient, so it serves whole units and set-ups. Each round simulates a step both ways along every
direction, and then all the steps that gained at once. A step doubles where it gained, and halves elsewhere.
"""

from dataclasses import replace

import numpy as np

from spgym.arrays import Array
from spgym.processes import Paths
from spgym.toolkit.inventory.level_tuning import judged_paths
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .comparison import FEWEST_PATHS, RuleComparison

FINEST = 1 / 32  # of a standard deviation: a normal newsvendor who is half that far out loses 0.01%
COARSE = 8  # a first search on an eighth of the paths comes within an eighth of a standard deviation or so
MOST_ROUNDS = 50  # doubling and halving cross a factor of a thousand in twenty


def search(
    comparison: RuleComparison, rule: OrderUpTo, paths: Paths, spread: Array, rows: Array
) -> tuple[OrderUpTo, bool]:
    """Move a rule to a local optimum of the mean reward on `paths`.

    Args:
        comparison: Simulates the rules.
        rule: Where to start.
        paths: The common random numbers. Long steps are judged on a few of them, the last on all.
        spread: By action, the standard deviation of demand over its lead time: the first step.
        rows: A row for each group of the rule's periods that move together, with 1 for those in it.

    Returns:
        The rule, and whether the search ended because no step gained.
    """
    directions = _directions(comparison, rule, rows) * spread
    some = judged_paths(paths)
    few = some[: max(FEWEST_PATHS, len(some) // COARSE)]
    rule, _ = _compass(comparison, rule, few, directions, 1.0, 1 / COARSE)
    rule, finished = _compass(comparison, rule, some, directions, 1 / COARSE, FINEST)
    if finished and len(some) < len(paths):
        return _compass(comparison, rule, paths, directions, FINEST, FINEST)
    return rule, finished


def _directions(comparison: RuleComparison, rule: OrderUpTo, rows: Array) -> Array:
    """(directions, 3, periods, actions): what each adds to the level, the reorder point and the cap.

    One direction moves an action of every independent part, so their number is that of the largest part.
    """
    costly = np.zeros(len(comparison.rank), dtype=bool)
    for stage in rule.model.distinct_stages:
        costly[stage.setup_of] = True
    kinds = [((1, 1, 0), True), ((1, 0, 0), costly), ((0, 1, 0), costly)]
    if rule.cap is not None:  # a tighter cap goes with a higher level
        kinds += [((0, 0, 1), True), ((1, 1, -1), True)]
    groups = [comparison.rank == rank for rank in range(comparison.rank.max() + 1)]
    if len(groups) > 1:  # echelon levels mostly move together
        groups.append(np.ones(len(costly), dtype=bool))
    return np.array(
        [
            np.einsum("k,t,a->kta", kind, row, group & applies)
            for kind, applies in kinds
            for group in groups
            for row in rows
            if (group & applies).any()
        ]
    )


def _compass(
    comparison: RuleComparison, rule: OrderUpTo, paths: Paths, directions: Array, first: float, finest: float
) -> tuple[OrderUpTo, bool]:
    part, model = comparison.part, rule.model
    whole = model.stages[0].integer[: len(part)]
    steps = np.full((len(directions), part.max() + 1), first)

    def moves_of(steps: Array) -> Array:
        moves = directions * steps[:, None, None, part]
        return np.where(whole, np.sign(moves) * np.maximum(np.abs(moves).round(), 1.0), moves)

    shortest, rounding = moves_of(np.full(steps.shape, finest)), comparison.rounding
    for _ in range(MOST_ROUNDS):
        moves = moves_of(steps)
        rules = [rule, *(_moved(rule, move) for move in (*moves, *-moves))]
        rewards = comparison.rewards(rules, paths)
        gains = (rewards - rewards[0]).mean(axis=1)
        forward, backward = np.split(gains[1:], 2)
        gained = np.maximum(forward, backward) > rounding
        if not gained.any() and np.array_equal(moves, shortest):
            return rule, True
        if gained.sum(axis=0).max() > 1:
            joint = (moves * (gained * np.sign(forward - backward))[:, None, None, part]).sum(axis=0)
            rules += [_moved(rule, joint), _moved(rule, np.where(whole, np.trunc(joint / 2), joint / 2))]
            joined = comparison.rewards(rules[-2:], paths[: rewards.shape[1]])
            gains = np.vstack([gains, (joined - rewards[0]).mean(axis=1)])
        rule = comparison.mixed(rules, np.where(gains > rounding, gains, 0.0).argmax(axis=0))
        steps = np.where(gained, 2 * steps, np.maximum(steps / 2, finest))
    return rule, False


def _moved(rule: OrderUpTo, move: Array) -> OrderUpTo:
    cap = None if rule.cap is None else rule.cap + move[2]
    return replace(rule, level=rule.level + move[0], reorder=rule.reorder + move[1], cap=cap)
