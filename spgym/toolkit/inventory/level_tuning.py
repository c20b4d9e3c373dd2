"""Tune an order-up-to rule on the simulator, with common random numbers.

Levels follow pathwise gradients. A reorder point moves the reward in jumps, which gradients miss, so set-ups
are searched.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...model import Model
from ...model.extensive import ExtensiveForm, action_of
from ...model.tree import ScenarioTree
from ...processes import Paths
from ...simulation.simulator import Simulator
from ...solvers import highs
from . import stocks
from .order_up_to import OrderUpTo

SAFETY_FACTORS = (0.0, -0.5, 0.5, 1.0, 1.5, 2.0, 3.0)
STEP = 0.15  # the first step, in standard deviations of usage
PROBE = 0.01  # of a finite difference, in the same unit
OWN_SHARE = 0.25  # how far a stock moves alone, where stocks are used together
BATCH_STEPS = 30_000  # simulated periods for one gradient
JUDGED_STEPS = 100_000  # and for comparing two rules
PLAN_NODES = 200  # of the search for the starting plan's set-ups


def default_paths(model: Model) -> int:
    return int(np.clip(400_000 // model.horizon, 200, 8000))


def tune(model: Model, paths: Paths, iterations: int, rng: np.random.Generator) -> tuple[OrderUpTo, float]:
    """The best rule found for these paths, and its mean reward on them."""
    judged = paths[: max(200, JUDGED_STEPS // model.horizon)]
    usage = [Usage(model, t) for t in range(model.horizon)]
    planned = planned_rule(model, paths)
    safety = np.array([each.safety for each in usage])

    def best(*rules: OrderUpTo) -> OrderUpTo:
        return max(rules, key=lambda rule: float(rule.totals(judged).mean()))

    rule = best(*(replace(planned, level=planned.level + factor * safety) for factor in SAFETY_FACTORS))
    has_setups = any(len(stage.setup_of) for stage in model.distinct_stages)
    few = judged[: max(50, min(500, 5 * JUDGED_STEPS // model.horizon**2))]
    if has_setups:
        explored = _search_setups(rule, few, usage, rng, spread=1.0)
        rule = best(rule, *(_search_setups(each, few, usage, rng) for each in (rule, explored)))
    rule = best(rule, _ascend(rule, paths, [each.directions for each in usage], iterations, rng))
    if has_setups:
        rule = best(rule, _search_setups(rule, few, usage, rng))
    return rule, float(rule.totals(paths).mean())


class Usage:
    """The sizes of one period's demand on each action, and the directions in which its levels may move."""

    def __init__(self, model: Model, t: int) -> None:
        stage, (mean, sd) = model.stages[t], model.shared(_moments)
        matrix = stocks.by_action(model, t, stocks.usage(model, t).matrix.T).T
        self.mean = np.abs(matrix) @ mean
        self.safety = matrix @ sd[t]
        own = np.linalg.norm(matrix * np.maximum(sd[t], 0.05 * mean), axis=1)
        own = np.where(own > 0, own, own.max() or 1.0)
        own = np.where(stage.integer[: len(own)], np.maximum(own, 1.0), own)
        # Parts of one item are worth little alone, so the reward has ridges along each item's usage.
        together = (matrix * sd[t]).T[((matrix != 0).sum(axis=0) > 1) & (sd[t] > 0)]
        alone = np.diag(own * (OWN_SHARE if len(together) else 1.0))[stage.active]
        self.directions = np.vstack([alone, together])


def _moments(model: Model) -> tuple[Array, Array]:
    return np.abs(model.noise.mean()).mean(axis=0), model.noise.sd()


def planned_rule(model: Model, paths: Paths) -> OrderUpTo:
    """The rule that carries out the best plan for the mean path."""
    form = ExtensiveForm(model, ScenarioTree.fan(0, paths.noise.mean(axis=0)[None]))
    with form.explained():
        x = highs.solve(form.program(model.initial), mip_rel_gap=1e-3, mip_max_nodes=PLAN_NODES).x
    rule = OrderUpTo(model, *np.zeros((2, model.horizon, model.action_fields.size)))
    state, calm = model.initial[None], np.zeros((1, model.noise.memory_size))
    for t, stage in enumerate(model.stages):
        action, position = action_of(stage, x[form.decisions[t][0]]), rule.position(t, state, calm)[0]
        rule.level[t] = position + action
        rule.reorder[t] = np.where(action > 0, rule.level[t], position - Usage(model, t).mean)
        state = x[form.states[t]]
    return rule


def _ascend(
    rule: OrderUpTo, paths: Paths, directions: list[Array], iterations: int, rng: np.random.Generator
) -> OrderUpTo:
    """Adam on batches of the paths, with a step that falls to zero."""
    rule = replace(rule, level=rule.level.copy(), reorder=rule.reorder.copy())
    sizes = [len(each) for each in directions]
    width = sum(sizes) + rule.model.horizon * (1 + rule.model.state_fields.size)
    batch = min(int(np.clip(BATCH_STEPS // width, 32, 512)), len(paths))
    momentum, energy = np.zeros((2, sum(sizes)))
    for k in range(iterations):
        slope = gradient(rule, paths[(k * batch + np.arange(batch)) % len(paths)], directions, rng)
        momentum += (slope - momentum) / min(k + 1, 3)
        energy += (slope**2 - energy) / min(k + 1, 20)
        move = (
            STEP
            * (1 - k / iterations) ** 2
            * momentum
            / (np.sqrt(energy) + 1e-9 * np.abs(slope).max() + 1e-300)
        )
        for t, amounts in enumerate(np.split(move, np.cumsum(sizes)[:-1])):
            rule.level[t] += amounts @ directions[t]
    return rule


def gradient(rule: OrderUpTo, paths: Paths, directions: list[Array], rng: np.random.Generator) -> Array:
    """The slope of the mean reward along each period's directions, one period after another.

    Periods are differenced one by one and joined by the chain rule, so the work is linear in the horizon.
    """
    model, count, size = rule.model, len(paths), rule.model.state_fields.size
    simulator, state = Simulator.of(model), np.tile(model.initial, (count, 1))
    jacobians = []
    for t, moves in enumerate(directions):
        # A probe is at least a whole unit where actions are rounded. Its sign is random, to be fair to kinks.
        sizes = np.abs(moves).max(axis=1)
        unit = PROBE * (sizes.min() if len(sizes) else 1.0)
        probes = np.r_[np.full(size if t else 0, unit), np.full(len(moves), PROBE)]
        if model.stages[t].integer[: moves.shape[1]].any():
            probes = np.maximum(probes, np.r_[np.ones(size if t else 0), 1 / sizes])
        probes = probes[:, None] * rng.choice([-1.0, 1.0], (len(probes), count))
        states = np.repeat(state[None], 1 + len(probes), axis=0)
        levels = np.tile(rule.level[t], (*states.shape[:2], 1))
        breach = simulator.breach(t, state)
        for i in range(size if t else 0):
            probes[i] = np.where(
                (state[:, i] >= 0) & (state[:, i] < abs(probes[i])), abs(probes[i]), probes[i]
            )
            states[1 + i, :, i] += probes[i]
            # A state on a limit, such as full work in process, is probed from the inside.
            probes[i] *= np.where(simulator.breach(t, states[1 + i]) > breach, -1.0, 1.0)
            states[1 + i, :, i] = state[:, i] + probes[i]
        levels[len(levels) - len(moves) :] += probes[len(probes) - len(moves) :, :, None] * moves[:, None]
        position = rule.position(t, states, paths.memory[:, t])
        actions = (levels - position) * rule.ordering(t, position[0])
        rows = len(states) * count
        noise = np.tile(paths.noise[:, t], (len(states), 1))
        step = simulator.step(t, states.reshape(rows, size), actions.reshape(rows, -1), noise)
        after = np.column_stack([step.reward, step.state]).reshape(len(states), count, 1 + size)
        jacobians.append((after[1:] - after[0]) / probes[:, :, None])
        state = after[0, :, 1:]
    worth, slopes = np.column_stack([np.ones(count), np.zeros((count, size))]), []
    for t in reversed(range(model.horizon)):
        chained = np.einsum("dpk,pk->dp", jacobians[t], worth)
        slopes.append(chained[size if t else 0 :].mean(axis=1))
        if t:
            worth[:, 1:] = chained[:size].T
    return np.concatenate(slopes[::-1])


def _search_setups(
    rule: OrderUpTo, paths: Paths, usage: list[Usage], rng: np.random.Generator, spread: float = 0.0
) -> OrderUpTo:
    """One backward sweep of policy improvement over each (s, S) pair.

    With a `spread`, earlier orders are scattered, so that each pair is also fitted to stocks that the rule
    does not reach yet.
    """
    rule = replace(rule, level=rule.level.copy(), reorder=rule.reorder.copy())
    model, count = rule.model, len(paths)
    simulator, states = Simulator.of(model), [np.tile(model.initial, (count, 1))]
    for t in range(model.horizon - 1):
        action = rule.wanted(t, states[t], paths.memory[:, t])
        action += spread * usage[t].mean * rng.normal(size=action.shape)
        states.append(simulator.step(t, states[t], action, paths.noise[:, t]).state)
    offsets = np.array([0, -0.1, 0.1, -0.3, 0.3, -0.6, 0.6, -1, 1, -1.5, 1.5, 2, 3])
    repeated = paths[np.tile(np.arange(count), 1 + len(offsets))]
    for t in reversed(range(model.horizon)):
        state, memory = np.tile(states[t], (1 + len(offsets), 1)), repeated.memory[:, t]
        for j in model.stages[t].setup_of:
            position = rule.position(t, state, memory)[:count, j]
            levels = rule.level[t, j] + offsets * (usage[t].mean[j] or usage[t].mean.max())
            action = rule.wanted(t, state, memory)
            action[:, j] = np.r_[np.zeros(count), (levels[:, None] - position).ravel()]
            step = simulator.step(t, state, action, repeated.noise[:, t])
            totals = (step.reward + rule.totals(repeated, t + 1, step.state)).reshape(-1, count)
            rule.level[t, j], rule.reorder[t, j] = _best_pair(position, levels, totals[1:] - totals[0])
    return rule


def _best_pair(position: Array, levels: Array, gains: Array) -> tuple[float, float]:
    """The level and reorder point that gain most, from each path's gain in ordering up to each level."""
    order = np.argsort(position)
    ranked = position[order]
    edges = np.flatnonzero(np.r_[True, np.diff(ranked) > 0, True])
    gained = np.column_stack([np.zeros(len(levels)), np.cumsum(gains[:, order], axis=1)])[:, edges]
    i, k = np.unravel_index(gained.argmax(), gained.shape)
    if k == 0:  # no path should order, but one with less stock might
        i = gains.sum(axis=1).argmax()
        return levels[i], ranked[0] - 0.5 * np.ptp(ranked)
    above = ranked[edges[k]] if edges[k] < len(ranked) else max(levels[i], ranked[-1])
    return levels[i], (ranked[edges[k] - 1] + above) / 2
