"""How far a policy is from its bound, by simulation over the whole horizon.

Plain totals are too noisy to show a gap of 0.1%. So each period of a path averages over many outcomes, and
the cuts' value Q of the next point serves as a control variate::

    Σ_t  mean over outcomes of (reward_t + Q_{t+1})  -  Q_{t+1} after the outcome that the path takes

has the policy's mean reward as its expectation, whatever Q is, and little variance if Q is good.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from spgym.arrays import Array
from spgym.model import Model
from spgym.model.extensive import action_of
from spgym.simulation.simulator import Simulator

from .outcomes import sobol_points
from .split import Split
from .sunk_costs import SunkCosts
from .value_functions import ValueFunctions

Decide = Callable[[int, Array, Array], Array]  # decisions from the period, states and memories

OUTCOMES = 32  # of each period of a simulated path; more paths then gain more than more outcomes
STEADY = 100  # periods in which a long run forgets its start: the default warm-up
WORST = 2  # points of each period that an estimate hands back to be cut


class Gap(NamedTuple):
    """The bound less the mean reward of the cuts' policy, both on the discretised problem."""

    mean: float  # infinite if a path met an outcome with no feasible way on
    error: float  # the standard error of `mean`
    first: Array  # the point from which the policy started
    overrated: dict[int, Array]  # by period, the visited points that the cuts overrated most


def discretised_gap(
    values: ValueFunctions, bound: float, first: Array, paths: int, rng: np.random.Generator
) -> Gap:
    """The gap on the cuts' own outcomes and settling, which more iterations can close.

    The sum above then equals Q at the first point, less the Bellman residuals Q - backup(Q) along the path.
    """
    points = np.tile(first, (paths, 1))
    gaps: Array = bound - values.cuts(0).value(points)
    overrated = {}
    for t, split in enumerate(values.splits):
        if t:  # as the policy will act: where cuts tie, the backup may have made another choice
            points = values.decision_program(t).best(points[:, split.state], points[:, split.memory], False)
        distinct, where = np.unique(points, axis=0, return_inverse=True)
        outcomes, where = values.outcomes[t], where.ravel()
        found = values.backups[t].solve(*outcomes.after(distinct))
        backed_up = found.value.reshape(len(distinct), -1)
        weights = outcomes.weights(backed_up, values.risk)
        residuals = values.at(t, distinct) - (weights * backed_up).sum(axis=1)
        overrated[t] = distinct[np.argsort(-residuals, kind="stable")[:WORST]]
        if not found.feasible:
            return Gap(np.inf, 0.0, first, overrated)
        gaps += residuals[where]
        taken = (weights.cumsum(axis=1)[where, :-1] < rng.random((paths, 1))).sum(axis=1)
        points = found.following[where * len(outcomes) + taken]
    return Gap(float(gaps.mean()), standard_error(gaps), first, overrated)


class Ahead(Protocol):
    """Values of points, as `ValueFunctions` has them."""

    model: Model
    sunk: SunkCosts
    splits: list[Split]

    @property
    def work_of_a_path(self) -> float: ...

    def at(self, t: int, points: Array) -> Array: ...


def simulated_totals(
    model: Model, decide: Decide, ahead: Ahead | None, paths: int, rng: np.random.Generator
) -> Array:
    """Independent draws whose mean is the true mean reward of `decide`, on the simulator and the process.

    `ahead` gives the control variate and the expected sunk costs; a single period needs neither. In the long
    run it is of one season, and the total is scaled to an episode's counted periods.
    """
    counted, endless = simulated_periods(model), model.long_run
    warmup, scale = counted.start, model.counted / len(counted) if endless else 1.0
    model = model if ahead is None else ahead.model
    noise, simulator, totals = model.noise, Simulator.of(model), np.zeros(paths)
    state, memory = model.initial[None], np.zeros((1, noise.memory_size))
    given = [state, decide(0, state, memory), memory]
    if ahead is not None:
        totals += ahead.sunk.at(0, ahead.splits[0].points(*given))
    given = [np.repeat(each, paths, axis=0) for each in given]
    sobol = sobol_points(OUTCOMES, noise.shock_size, rng)
    for period in range(counted.stop):
        t, following = period % model.horizon, (period + 1) % model.horizon
        if endless and period == warmup:
            totals[:] = 0.0
        if endless and period < warmup:  # one outcome is enough
            shocks, chance = noise.shocks(t, rng.random((paths, noise.shock_size))), np.ones(1)
        elif atoms := noise.atoms(t, OUTCOMES):
            shocks, chance = np.tile(atoms[0], (paths, 1)), atoms[1]
        else:  # a shift of its own keeps each path independent of the others
            uniforms = (sobol + rng.random((paths, 1, noise.shock_size))) % 1
            shocks, chance = noise.shocks(t, np.vstack(list(uniforms))), np.full(OUTCOMES, 1 / OUTCOMES)
        state, decision, memory = (np.repeat(each, len(chance), axis=0) for each in given)
        drawn, memory = noise.advance(t, memory, shocks)
        step = simulator.step(t, state, action_of(model.stages[t], decision), drawn)
        totals += step.reward.reshape(paths, -1) @ chance
        if ahead is None or not (following or endless):
            break
        decision = decide(following, step.state, memory)
        points = ahead.splits[following].points(step.state, decision, memory)
        later = ahead.at(following, points)
        taken = np.arange(paths) * len(chance) + rng.choice(len(chance), paths, p=chance)
        totals += (later + ahead.sunk.at(following, points)).reshape(paths, -1) @ chance - later[taken]
        given = [step.state[taken], decision[taken], memory[taken]]
    return totals * scale


def simulated_periods(model: Model) -> range:
    """Those that count. In the long run: whole seasons after a warm-up, however short an episode is."""
    if not model.long_run:
        return range(model.horizon)
    return range(STEADY, STEADY + model.season * -(-STEADY // model.season))


def standard_error(draws: Array) -> float:
    return float(draws.std(ddof=1) / np.sqrt(len(draws)))


def share_of(amount: float, reward: float, model: Model) -> float:
    """`amount` relative to a total `reward`, where one that is zero but for rounding counts as zero."""
    return amount / max(abs(reward), 1e-6 * model.horizon * model.units.money)
