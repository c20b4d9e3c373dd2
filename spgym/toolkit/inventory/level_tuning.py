"""Tune the levels of an order-up-to rule over a finite horizon, by pathwise gradients of the simulator."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, Mask
from ...errors import StatementError
from ...model import Model
from ...model.extensive import ExtensiveForm, action_of
from ...model.tree import ScenarioTree
from ...processes import Paths
from ...simulation.simulator import Simulator
from ...solvers import highs
from . import stocks
from .order_up_to import OrderUpTo

SAFETY_FACTORS = (0.0, -0.5, 0.5, 1.0, 1.5, 2.0, 3.0)  # normal quantiles for service from 31% to 99.9%
STEP = 0.15  # the first step, in standard deviations of usage: 100 falling steps can then travel five
PROBE = 0.01  # of a finite difference, in the same unit: far below a step, far above rounding
LEAST_SPREAD = 0.05  # of mean usage, in place of a smaller standard deviation, so that levels can still move
OWN_SHARE = 0.25  # of a step, for a stock that moves alone though it is used with others: that seldom pays
# Work, in simulated periods. Levels are within a few hundredths of a standard deviation on 8,000 paths.
SAMPLE_STEPS, MOST_PATHS, FEWEST_PATHS = 400_000, 8000, 200
JUDGED_STEPS = SAMPLE_STEPS // 4  # to compare rules, which common random numbers make easier
BATCH_STEPS = 30_000  # for one gradient, whose noise the later, shorter steps average out
PLAN_NODES = 200  # of the search for the starting plan's set-ups, which need not be the best


def default_paths(model: Model) -> int:
    """How many paths to tune on: fewer where they are long."""
    return int(np.clip(SAMPLE_STEPS // model.horizon, FEWEST_PATHS, MOST_PATHS))


def judged_paths(paths: Paths) -> Paths:
    """The first of `paths`: enough to tell which of two rules is better."""
    return paths[: max(FEWEST_PATHS, JUDGED_STEPS // paths.noise.shape[1])]


def tune(model: Model, paths: Paths, iterations: int, rng: np.random.Generator) -> tuple[OrderUpTo, float]:
    """Order-up-to levels for each period: the plan for mean demand, plus safety stock, then `ascend`.

    Args:
        model: A compiled problem with a finite horizon.
        paths: The paths to tune on.
        iterations: Gradient steps.
        rng: Draws the signs of the finite differences.

    Returns:
        The best rule found, and its mean reward on these paths.
    """
    blank = OrderUpTo(model, *np.zeros((2, model.horizon, model.action_fields.size)))
    rule = best_rule(starting_rules(blank, paths), paths)
    rule = best_rule([rule, ascend(rule, paths, iterations, rng)], paths)
    return rule, float(rule.totals(paths).mean())


def best_rule(rules: list[OrderUpTo], paths: Paths) -> OrderUpTo:
    """The first of the rules with the highest mean reward. One that breaks a hard constraint has none.

    Args:
        rules: The candidates, all for one model.
        paths: The first of these, `judged_paths`, are simulated.

    Returns:
        One of the `rules`.
    """

    def mean(rule: OrderUpTo) -> float:
        try:
            return float(rule.totals(judged_paths(paths)).mean())
        except StatementError:
            return -np.inf

    return max(rules, key=mean)


class Usage:
    """The sizes of period `t`'s demand on each action, and the directions in which its levels may move.

    Args:
        model: A compiled problem.
        t: The period.
        scale: For each series, how many times as wide as its process the demand is that is tuned on.

    Attributes:
        mean: The usage in a typical period.
        safety: The usage if each series is one standard deviation above its mean, less the mean.
        spread: Its standard deviation, or a positive stand-in for it. A whole action's is at least 1.
        directions: A row for each direction, of that size.
    """

    def __init__(self, model: Model, t: int, scale: Array | float = 1.0) -> None:
        stage, (mean, sd) = model.stages[t], (each * scale for each in model.shared(_moments))
        matrix = stocks.by_action(model, t, stocks.usage(model, t).matrix.T).T
        self.mean = np.abs(matrix) @ mean
        self.safety = matrix @ sd[t]
        own = np.linalg.norm(matrix * np.maximum(sd[t], LEAST_SPREAD * mean), axis=1)
        own = np.where(own > 0, own, own.max() or LEAST_SPREAD * model.units.action)
        self.spread = np.where(stage.integer[: len(own)], np.maximum(own, 1.0), own)
        # Parts of one item are worth little alone, so the reward has ridges along each item's usage.
        together = (matrix * sd[t]).T[((matrix != 0).sum(axis=0) > 1) & (sd[t] > 0)]
        alone = np.diag(self.spread * (OWN_SHARE if len(together) else 1.0))[stage.active]
        self.directions = np.vstack([alone, together])


def _moments(model: Model) -> tuple[Array, Array]:
    return np.abs(model.noise.mean()).mean(axis=0), model.noise.sd()


def _scale_of(paths: Paths, model: Model) -> Array:
    """Each series' spread over its process's, as a power of ten: 1, unless given paths differ in size."""
    seen, stated = paths.noise.std(axis=0).mean(axis=0), model.shared(_moments)[1].mean(axis=0)
    known = (np.ptp(paths.noise, axis=0) > 0).any(axis=0) & (stated > 0)
    return 10.0 ** np.log10(np.divide(seen, stated, out=np.ones_like(seen), where=known)).round()


def starting_rules(form: OrderUpTo, paths: Paths) -> list[OrderUpTo]:
    """Rules like `form` that carry out the best plan for the mean of `paths`, with various safety stocks.

    Args:
        form: Gives the model, and all but the levels and reorder points. It has a row for each period.
        paths: Their mean is planned for.

    Returns:
        A rule for each of the `SAFETY_FACTORS`.
    """
    model = form.model
    plan = ExtensiveForm(model, ScenarioTree.fan(0, paths.noise.mean(axis=0)[None]))
    with plan.explained():
        x = highs.solve(plan.program(model.initial), mip_rel_gap=1e-3, mip_max_nodes=PLAN_NODES).x
    level, reorder, safety = np.zeros((3, *form.level.shape))
    state, calm = model.initial[None], np.zeros((1, model.noise.memory_size))
    scale = _scale_of(paths, model)
    for t, stage in enumerate(model.stages):
        action, position = action_of(stage, x[plan.decisions[t][0]]), form.position(t, state, calm)[0]
        if form.counts is not None:
            position = position + action @ form.counts
        usage = Usage(model, t, scale)
        level[t], safety[t] = position + action, usage.safety
        reorder[t] = np.where(action > 0, level[t], position - usage.mean)
        state = x[plan.states[t]]
    return [replace(form, level=level + factor * safety, reorder=reorder) for factor in SAFETY_FACTORS]


def ascend(rule: OrderUpTo, paths: Paths, iterations: int, rng: np.random.Generator) -> OrderUpTo:
    """Raise the mean reward by Adam (Kingma and Ba) on the levels, with steps that fall to zero.

    Args:
        rule: Where to start, with a row for each period. It is not changed.
        paths: Each step takes the next batch of these.
        iterations: The number of steps.
        rng: Draws the signs of the finite differences.

    Returns:
        The rule after the last step, which may be worse than the start.
    """
    rule, model = replace(rule, level=rule.level.copy()), rule.model
    scale = _scale_of(paths, model)
    directions = [Usage(model, t, scale).directions for t in range(model.horizon)]
    sizes = [len(each) for each in directions]
    width = sum(sizes) + model.horizon * (1 + model.state_fields.size)
    batch = min(int(np.clip(BATCH_STEPS // width, 32, 512)), len(paths))
    momentum, energy = np.zeros((2, sum(sizes)))
    for k in range(iterations):
        slope = gradient(rule, paths[(k * batch + np.arange(batch)) % len(paths)], directions, rng)
        # Short memories, of 3 and 20 steps, as there are few steps in all.
        momentum += (slope - momentum) / min(k + 1, 3)
        energy += (slope**2 - energy) / min(k + 1, 20)
        rounding = 1e-9 * np.abs(slope).max(initial=model.units.money)  # a slope below this is none
        move = STEP * (1 - k / iterations) ** 2 * momentum / (np.sqrt(energy) + rounding)
        for t, amounts in enumerate(np.split(move, np.cumsum(sizes)[:-1])):
            rule.level[t] += amounts @ directions[t]
    return rule


def gradient(rule: OrderUpTo, paths: Paths, directions: list[Array], rng: np.random.Generator) -> Array:
    """The slope of the mean reward along each period's directions, one period after another.

    Periods are differenced one by one and joined by the chain rule, so the work is linear in the horizon.
    Whether an order with a set-up is placed is held fixed, since that moves the reward in jumps.

    Args:
        rule: Where the slope is taken.
        paths: The paths to average over.
        directions: For each period, a row for each direction in which its levels move.
        rng: Draws the signs of the finite differences.

    Returns:
        A slope for each direction.
    """
    model, count, size = rule.model, len(paths), rule.model.state_fields.size
    simulator, state = Simulator.of(model), np.tile(model.initial, (count, 1))
    jacobians = []
    for t, moves in enumerate(directions):
        # A probe is at least a whole unit where actions are rounded. Its sign is random, to be fair to kinks.
        sizes = np.abs(moves).max(axis=1)
        unit = PROBE * (sizes.min() if len(sizes) else model.units.action.min())
        probes = np.r_[np.full(size if t else 0, unit), np.full(len(moves), PROBE)]
        if model.stages[t].integer[: moves.shape[1]].any():
            probes = np.maximum(probes, np.r_[np.ones(size if t else 0), 1 / sizes])
        probes = probes[:, None] * rng.choice([-1.0, 1.0], (len(probes), count))
        states = np.repeat(state[None], 1 + len(probes), axis=0)
        levels = np.tile(rule.level[t], (*states.shape[:2], 1))
        for i in range(size if t else 0):
            probes[i], states[1 + i] = _probed(simulator, t, state, i, probes[i])
        levels[len(levels) - len(moves) :] += probes[len(probes) - len(moves) :, :, None] * moves[:, None]
        position = rule.counted(t, rule.position(t, states, paths.memory[:, t]), levels)
        actions = rule.amount(t, levels - position) * rule.ordering(t, position[0])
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


def _probed(simulator: Simulator, t: int, state: Array, i: int, probe: Array) -> tuple[Array, Array]:
    """The probes of entry `i` and the probed states, which the problem must be able to reach.

    An entry at zero or on a limit, such as full work in process, is probed from the inside. One that can move
    neither way stays, so that its slope is zero.
    """
    breach, entry = simulator.breach(t, state), np.arange(state.shape[1]) == i

    def outside(probe: Array) -> Mask:
        moved = state + probe[:, None] * entry
        return ((state[:, i] >= 0) & (moved[:, i] < 0)) | (simulator.breach(t, moved) > breach)

    probe = np.where(outside(probe), -probe, probe)
    return probe, state + (probe * ~outside(probe))[:, None] * entry
