"""Decisions under cuts: freely, or within a trust region around an order-up-to rule."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from spgym.arrays import Array
from spgym.model import Model
from spgym.processes import Paths
from spgym.simulation.simulator import Simulator
from spgym.solvers.batch import BatchLP
from spgym.solvers.program import LinearProgram
from spgym.toolkit.inventory.level_tuning import Usage
from spgym.toolkit.inventory.order_up_to import OrderUpTo
from spgym.toolkit.risk import Risk

from .programs import explained, splits

RADII = (0.03, 0.1, 0.3, 1.0, np.inf)  # in standard deviations of usage
EVIDENCE = 1.5  # standard errors by which leaving the rule must gain


class Chooser:
    """The best choice under period `t`'s cuts, for a batch of states. `typical` is a point to start from."""

    def __init__(self, model: Model, t: int, cuts: Array, typical: Array) -> None:
        self.model, self.t, self.split = model, t, model.shared(splits)[t]
        self._program = self.split.program(cuts, typical)
        self._rhs = -self.split.bounded_by(cuts)[0].T
        self._typical = typical
        self._free: BatchLP | None = None
        self._near: BatchLP | None = None

    def best(self, state: Array, memory: Array) -> Array:
        """Points with the best choice."""
        integer = np.r_[self.split.integer, False] if self.split.integer.any() else None
        self._free = self._free or BatchLP(replace(self._program, integer=integer))
        given = np.column_stack([np.ones(len(state)), state, memory])
        with explained(self.model, self.t):
            choice = self._free.solve(given @ self._rhs).x[:, :-1]
        return np.column_stack([np.ones(len(state)), state, choice, memory])

    def near(self, points: Array, radius: Array | float) -> Array:
        """The best points within `radius` of these, along the directions in which order-up-to levels move.

        Integers and set-ups stay as they are.
        """
        split, program = self.split, self._program
        actions, size = len(split.stage.active), len(program.cost)
        directions = Usage(self.model, self.t).directions
        directions = directions[~directions[:, split.integer[:actions]].any(axis=1)]
        moves = np.zeros((size, len(directions)))
        moves[:actions] = directions.T
        moves = np.hstack([moves, np.eye(size)[:, split.stage.decision_size :]])  # maxima and the value
        box = np.eye(moves.shape[1])[: len(directions)]

        def rhs(points: Array, radius: Array | float) -> Array:
            start = np.pad(points[:, split.choice], [(0, 0), (0, 1)])
            room = points[:, split.given] @ self._rhs - start @ program.matrix.T
            room[:, : len(split.limits)] = np.maximum(room[:, : len(split.limits)], 0.0)  # rounding
            edges = start[:, :actions] - program.low[:actions], program.high[:actions] - start[:, :actions]
            return np.hstack([room, *np.maximum(edges, 0.0), np.ones((len(points), 2 * len(box))) * radius])

        if self._near is None:
            matrix = np.vstack([program.matrix @ moves, -moves[:actions], moves[:actions], box, -box])
            equal = np.r_[program.equal, np.zeros(len(matrix) - len(program.equal), dtype=bool)]
            free, typical = np.full(moves.shape[1], np.inf), rhs(self._typical[None], RADII[1])[0]
            self._near = BatchLP(
                LinearProgram(program.cost @ moves, sparse.csr_array(matrix), typical, equal, -free, free)
            )
        with explained(self.model, self.t):
            moved = self._near.solve(rhs(points, radius)).x @ moves[:-1].T
        moved = np.clip(points[:, split.choice] + moved, split.low, split.high)
        return np.hstack([points[:, : split.choice.start], moved, points[:, split.memory]])

    def decision(self, rule: OrderUpTo | None, radius: float, state: Array, memory: Array) -> Array:
        if rule is None or radius == np.inf:
            return self.split.decisions(self.best(state, memory))
        decision = rule.decision(self.t, state, memory)
        if radius == 0:
            return decision
        return self.split.decisions(self.near(self.split.points(state, decision, memory), radius))


def trusted_radii(rule: OrderUpTo, choosers: list[Chooser], paths: Paths, risk: Risk) -> Array:
    """How far each period may leave the rule: what does best on the simulator, or zero without evidence."""
    model, simulator = rule.model, Simulator.of(rule.model)
    start, radii = np.tile(model.initial, (len(paths), 1)), np.zeros(model.horizon)

    def step(t: int, state: Array, radius: float) -> tuple[Array, Array]:
        alike = slice(None if t else 1)
        decision = choosers[t].decision(rule, radius, state[alike], paths.memory[alike, t])
        action = np.broadcast_to(
            decision[:, : model.action_fields.size], (len(state), model.action_fields.size)
        )
        taken = simulator.step(t, state, action, paths.noise[:, t])
        return taken.reward, taken.state

    def best(values: list[Array]) -> int:
        chance = np.full(len(paths), 1 / len(paths))
        doubts = [EVIDENCE * (each - values[0]).std() / np.sqrt(len(paths)) for each in values]
        return int(np.argmax(np.array([risk.weights(each, chance) @ each for each in values]) - doubts))

    def totals(radii: Array) -> Array:
        state, total = start, np.zeros(len(paths))
        for t, radius in enumerate(radii):
            reward, state = step(t, state, radius)
            total += reward
        return total

    state = start
    for t in range(model.horizon):
        steps = [step(t, state, radius) for radius in (0.0, *RADII)]
        values = [reward + rule.totals(paths, t + 1, after) for reward, after in steps]
        radii[t] = (0.0, *RADII)[best(values)]
        state = steps[0][1]
    # Periods that gain little alone may gain together.
    candidates = [radii, *(np.full(model.horizon, radius) for radius in (0.0, RADII[2], np.inf))]
    values = [totals(each) for each in candidates]
    return candidates[best(values)]
