"""A base-stock rule as a guide, for problems on which cuts alone do badly.

With many stocks, cuts leave most directions of the state unexplored and so overrated. Trial points are then
taken near a tuned rule, and the policy strays from that rule only as far as simulation shows to pay.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spgym.arrays import Array
from spgym.model.extensive import action_of
from spgym.policy.base import Training
from spgym.processes import Paths
from spgym.simulation.episodes import Situation, play
from spgym.solvers.parametric import ParametricLP
from spgym.threads import shared_out
from spgym.toolkit.inventory.level_tuning import Usage, default_paths, tune
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from ..base_stock import BaseStock
from .decisions import DecisionProgram
from .gap import standard_error
from .loop import Progress
from .sampling import FRESH, ForwardPasses
from .value_functions import ValueFunctions

RADII = (0.0, 0.03, 0.1, 0.3, 1.0, np.inf)  # in standard deviations of usage, about threefold apart
EVIDENCE = 1.5  # standard errors by which leaving the rule must gain
SLIGHT = 1e-4  # of the reward: a gain that is not worth further paths
TRIAL_WORK = 0.5  # units of work before the cuts are compared with a rule; an untuned one costs as much
PASS_WORK = 8.0  # the most for a pass's further batches, so that the stopping rules are still asked
TUNING_STEPS = 100  # as `base-stock` takes
TRIAL_PERIODS = 5000  # over all paths on which policies are compared


class TrustRegion:
    """Maximises a period's cuts near given points, along the directions in which order-up-to levels move."""

    def __init__(self, free: DecisionProgram) -> None:
        self.split = split = free.split
        on_given, on_choice, equal = split.bounded_by(free.cuts)
        cost, actions = split.columns(free.cuts)[0], len(split.stage.active)
        directions = Usage(free.model, free.t).directions
        directions = directions[~directions[:, split.step[:actions] > 0].any(axis=1)]
        moves = np.zeros((len(cost), len(directions)))
        moves[:actions] = directions.T
        # The cost maxima and the value's parts move freely.
        self._moves = moves = np.hstack([moves, np.eye(len(cost))[:, split.stage.decision_size :]])
        sizes = np.r_[np.ones(len(directions)), split.sizes(free.cuts)[split.stage.decision_size :]]

        # The inputs are a point and the radius. The rows are the program's, the choice's bounds and the box.
        chosen, box = np.eye(len(split.low), len(cost)), np.eye(len(sizes))[: len(directions)]
        ends = np.r_[split.low, -split.high]
        finite = np.isfinite(ends)
        on_choice = np.vstack([on_choice, np.vstack([-chosen, chosen])[finite]])
        on_inputs = np.zeros((len(on_choice) + 2 * len(box), split.width + 1))
        on_inputs[: len(on_given), split.given] = on_given
        on_inputs[len(on_given) : len(on_choice), 0] = ends[finite]
        on_inputs[: len(on_choice), split.choice] = on_choice[:, : len(split.low)]
        on_inputs[len(on_choice) :, -1] = -1.0
        unbounded, units = np.full(len(sizes), np.inf), free.model.units.columns[split.stage][split.known]
        self._program = ParametricLP(
            cost @ moves,
            np.vstack([on_choice @ moves, box, -box]),
            on_inputs,
            np.pad(equal, (0, len(on_inputs) - len(equal))),
            (-unbounded, unbounded),
            (sizes, np.pad(units, (0, split.width + 1 - len(units)))),
            np.r_[free.typical, RADII[2]],
        )

    def best(self, points: Array, radius: Array | float) -> Array:
        """The best points within `radius` of these. Integers and set-ups stay as they are.

        So does a point with none near it that the feasibility cuts allow.
        """
        split = self.split
        found = self._program.solve(np.hstack([points, np.ones((len(points), 1)) * radius]))
        moved = np.where(found.solved[:, None], found.x, 0.0) @ self._moves[: len(split.low)].T
        moved = np.clip(points[:, split.choice] + moved, split.low, split.high)
        return np.hstack([points[:, : split.choice.start], moved, points[:, split.memory]])


class GuidedDecisions:
    """One period's decisions: the cuts' best within a radius of a rule's, or anywhere without a rule."""

    def __init__(self, free: DecisionProgram, rule: OrderUpTo | None) -> None:
        self.free, self.rule = free, rule
        self._region: TrustRegion | None = None

    def __call__(self, state: Array, memory: Array, radius: float) -> Array:
        split = self.free.split
        if self.rule is None or radius == np.inf:
            return split.decisions(self.free.best(state, memory))
        decision = self.rule.decision(self.free.t, state, memory)
        if radius == 0:
            return decision
        self._region = self._region or TrustRegion(self.free)
        return split.decisions(self._region.best(split.points(state, decision, memory), radius))


class GuidedPasses(ForwardPasses):
    """Forward passes that stay near a tuned `rule`: at once if `forced`, or once even an untuned one wins."""

    def __init__(self, values: ValueFunctions, training: Training, shared: bool, forced: bool) -> None:
        super().__init__(values, training, shared)
        self.rule, self.rule_mean = tuned_rule(training) if forced else (None, -np.inf)
        self._compared = forced
        self._on_rule: list[list[Array]] = []  # by period and batch
        self._batches = 1

    def forward(self, progress: Progress) -> None:
        if not self._compared and self.values.work > TRIAL_WORK:
            self._compared = True
            paths = trial_paths(self)
            untuned = tune(self.training.model, paths, 0, self.rng)[0]
            if best_radius(self.values, untuned, paths, (np.inf, 0.0)) == 0:
                self.rule, self.rule_mean = tuned_rule(self.training)
        super().forward(progress)
        if self.rule is not None and progress.iterations:
            # Cuts take about as many rounds to fence in a choice as it has entries. Passes do for a few.
            each, actions = max(self.count - 1, FRESH), self.model.action_fields.size
            affordable = int(PASS_WORK / (each * self.values.work_of_a_path))
            self._batches = max(min(actions + FRESH, affordable), 1) if actions > FRESH else 1
            self._on_rule = self._rule_points(self.rule, self.draw(self._batches * each))
            for t, free in enumerate(self.visited):
                self.visited[t] = np.vstack([free[:1], self._near(t, 0), free[1:]])

    def trial_points(self, t: int) -> Iterator[Array]:
        """Each further batch goes where the cuts just made still overrate the choices near the rule."""
        yield from super().trial_points(t)
        for batch in range(1, self._batches if self._on_rule else 0):
            yield self._near(t, batch)

    def _rule_points(self, rule: OrderUpTo, paths: Paths) -> list[list[Array]]:
        state, visited = np.tile(self.model.initial, (len(paths), 1)), []
        for t, split in enumerate(self.values.splits):
            memory = paths.memory[:, t]
            visited.append(
                np.split(split.points(state, rule.decision(t, state, memory), memory), self._batches)
            )
            state = rule.step(t, state, paths).state
        return visited

    def _near(self, t: int, batch: int) -> Array:
        """At states that the rule visits, the cuts' best points within trust regions of many sizes."""
        points = self._on_rule[t][batch]
        radii = 10 ** self.rng.uniform(-1.5, 0.3, (len(points), 1))  # about the finite RADII
        return TrustRegion(self.values.decision_program(t)).best(points, radii)


def tuned_rule(training: Training) -> tuple[OrderUpTo, float]:
    """The rule, and its mean reward."""
    model = training.model
    if model.long_run:
        stationary = BaseStock()
        stationary.model = model
        stationary.learn(training)
        assert stationary.predicted is not None
        return OrderUpTo(model, **stationary.learnt), model.sign * stationary.predicted
    return tune(model, training.scenarios(default_paths(model)), TUNING_STEPS, training.rng("base-stock"))


def trial_paths(sampling: ForwardPasses) -> Paths:
    whole, given = sampling.training.model, sampling.training.paths
    if whole.long_run:
        return given or whole.noise.sample(max(TRIAL_PERIODS // whole.horizon, 100), sampling.rng)
    return sampling.draw(max(TRIAL_PERIODS // sampling.model.horizon, 100))


def best_radius(
    values: ValueFunctions, rule: OrderUpTo, paths: Paths, radii: tuple[float, ...] = RADII
) -> float:
    """The radius that does best on the simulator: the first of `radii`, without evidence for another."""
    model = rule.model
    decisions = [GuidedDecisions(values.decision_program(t), rule) for t in range(values.model.horizon)]

    def totals(radius: float, paths: Paths) -> Array:
        def act(now: Situation) -> Array:
            alike = slice(None if now.period else 1)
            decision = decisions[model.phase(now.period)](now.state[alike], now.memory[alike], radius)
            return action_of(model.stages[now.period], decision if now.period else decision[0])

        return play(model, act, paths).totals

    # A race: the paths double in each round, and a radius drops out once it cannot gain much on the first.
    earned, played, best = {radius: np.zeros(0) for radius in radii}, 0, radii[0]
    while played < len(paths) and len(earned) > 1:
        some = paths[played : (played := min(max(2 * played, len(paths) // 8, 25), len(paths)))]
        more = shared_out(partial(totals, paths=some), earned)
        earned = {radius: np.r_[earned[radius], new] for radius, new in zip(earned, more, strict=True)}
        usual, chance = earned[radii[0]], np.full(played, 1 / played)
        worth = np.array([values.risk.weights(each, chance) @ each for each in earned.values()])
        gain, error = worth - worth[0], np.array([standard_error(each - usual) for each in earned.values()])
        best = list(earned)[int(np.argmax(gain - EVIDENCE * error))]
        hopeful = gain + 2 * EVIDENCE * error > SLIGHT * abs(worth[0])
        earned = {
            radius: earned[radius]
            for radius, kept in zip(earned, hopeful, strict=True)
            if kept or radius in (radii[0], best)
        }
    return best
