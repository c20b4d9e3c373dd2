"""The Bellman backup of one period: a linear program for each point and outcome.

With p the point, w the noise, y the recourse and Q the next period's cuts, it solves::

    B(p, w) = max  reward(p, w, y) + Q(next state(p, w, y), next choice, next memory)

over y and the next choice. Its duals give the slope of B in p. Only the right-hand side depends on p and w,
so a batch shares one matrix. `split.py` defines z, the choice and the parts.
"""

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Sparse
from spgym.errors import SolveError
from spgym.model import Model
from spgym.solvers import highs
from spgym.solvers.batch import BatchLP
from spgym.solvers.parametric import ParametricLP
from spgym.solvers.program import LinearProgram, Solution

from .split import Cuts, explained, splits

# Early cuts can overrate a state so much that any amount of it is worth buying. So a recourse that adds to a
# state is held to this many times its typical size: beyond any optimum, yet well within a float's precision.
FAR = 1e5
VIOLATED = 1e-9  # of a constraint's typical size; less is the solver's rounding


class BackupSolution(NamedTuple):
    """For each member of a batch: the reward from this period on, its slopes, and the next period's point."""

    value: Array
    by_point: Array  # the slope of `value` in the point, with the noise and the next memory held
    by_noise: Array  # in this period's noise
    by_memory: Array  # in the next memory
    by_state: Array  # in the next state
    following: Array  # the next point
    following_value: Array  # what the cuts give it
    feasible: bool  # if not, constraints were broken at a penalty, so `value` is still an upper bound


class Backup:
    """Settles period `t`, and makes the next period's choice under its `cuts` (None after the last).

    `typical` is a point from which the solver starts. In a model of one season of the long run, the first
    period follows the last. Threads may share a backup.
    """

    def __init__(self, model: Model, t: int, cuts: Cuts | None, typical: Array) -> None:
        self.model, self.t, self.split = model, t, model.shared(splits)[t]
        self.following = None if cuts is None else model.shared(splits)[(t + 1) % model.horizon]
        split, width, held = self.split, self.split.stage.columns.width, model.noise.memory_size
        self._reward = np.r_[split.stage.reward, np.zeros(held)]
        self._units = np.r_[model.units.columns[split.stage], np.zeros(held)]

        # From [z | next memory] to what the next choice is given: [1 | next state | next memory].
        self._given = np.zeros((1 + len(split.next_state) + held, width + held))
        self._given[0, 0], self._given[split.state, :width] = 1.0, split.next_state
        self._given[split.state.stop :, width:] = np.eye(held)

        # `rows` are over [z | next memory], and `ahead` over the next [choice | parts].
        rows, ahead = np.pad(split.rows, [(0, 0), (0, held)]), np.zeros((len(split.rows), 0))
        far = np.where(split.next_state[:, split.late].any(axis=0), FAR * self._units[split.late], np.inf)
        self._low = np.where(np.isfinite(split.late_low), split.late_low, -far)
        self._high = np.where(np.isfinite(split.late_high), split.late_high, far)
        self._equal, self._cost = split.rows_equal, -split.stage.reward[split.late]
        self._on_state = np.zeros((len(rows), len(split.next_state)))
        self._constraints = len(rows)  # the rows before those of the value
        sizes = self._units[split.late]
        if self.following is not None and cuts is not None:
            on_given, on_choice, equal = self.following.bounded_by(cuts)
            ahead = np.vstack([np.zeros((len(rows), on_choice.shape[1])), on_choice])
            rows = np.vstack([rows, on_given @ self._given])
            self._on_state = np.vstack([self._on_state, on_given[:, split.state]])
            self._equal = np.r_[self._equal, equal]
            cost, low, high = self.following.columns(cuts)
            self._cost = np.r_[self._cost, cost]
            self._low, self._high = np.r_[self._low, low], np.r_[self._high, high]
            self._constraints += len(self.following.limits) + len(cuts.feasibility)
            sizes = np.r_[sizes, self.following.sizes(cuts)]
        self._rows = rows
        self._on_x = np.hstack([rows[:, split.late], ahead])
        self._inputs = np.setdiff1d(np.arange(width + held), split.late)
        # A shift of the next state is one more input, always zero, for the sake of its slope.
        self._on_inputs = np.hstack([rows[:, self._inputs], self._on_state])
        point, mean = typical[None], model.noise.mean()[t][None]
        self._typical = self._inputs_of(self._lift(point, mean, point[:, split.memory]))[0]
        units = sizes, np.r_[self._units[self._inputs], model.units.state]
        self._program = ParametricLP(
            self._cost,
            self._on_x,
            self._on_inputs,
            self._equal,
            (self._low, self._high),
            units,
            self._typical,
        )
        self._lock = threading.Lock()
        self.solved = 0  # programs so far
        # Fitted to measured times. They set how long a default fit goes on, and how it is shared out.
        height, breadth = self._on_x.shape
        self.building_work = 2e-3 + 2e-6 * height
        self.solving_work = 1.5e-6 + 1e-10 * (height + 3 * breadth) * (breadth + 4) ** 2  # of one program

    def solve(self, points: Array, noise: Array, memory: Array) -> BackupSolution:
        """B for each row of the arguments; `memory` is the next period's."""
        z = self._lift(points, noise, memory)
        inputs, feasible = self._inputs_of(z), True
        x, objective, slopes, solved, _ = self._program.solve(inputs, warm=True)
        with self._lock, explained(self.model, self.t):
            self.solved += len(z)
            if len(left := np.flatnonzero(~solved)):
                found, feasible = self._with_care(-inputs[left] @ self._on_inputs.T)
                x[left], objective[left], slopes[left] = self._unpacked(found)
        return self._read(z, x, objective, slopes, self._reward, feasible)

    def violation(self, points: Array, noise: Array, memory: Array) -> BackupSolution:
        """The same with minus the least violation of the constraints as the value: zero where feasible."""
        z = self._lift(points, noise, memory)
        with self._lock, explained(self.model, self.t):
            found = self._least_violation.solve(-self._inputs_of(z) @ self._on_inputs.T, duals=True)
        return self._read(z, *self._unpacked(found), 0 * self._reward, feasible=False)

    def steepest(self, series: int) -> float:
        """The most that one more unit of a series can add to the value, anywhere: a recession program."""
        column = np.searchsorted(self._inputs, self.split.stage.columns.noise.start + series)
        low, high = (np.where(np.isfinite(each), 0.0, each) for each in (self._low, self._high))
        low[: len(self.split.late)][np.isinf(self.split.late_low)] = -np.inf
        high[: len(self.split.late)][np.isinf(self.split.late_high)] = np.inf
        program = LinearProgram(self._cost, self._matrix, self._on_inputs[:, column], self._equal, low, high)
        try:
            loss = float(highs.solve(program).objective)
        except SolveError:
            return np.inf
        return max(loss + self._reward[self._inputs[column]], 0.0)

    @property
    def work(self) -> float:
        """The effort so far, in about seconds."""
        return self.building_work + self.solved * self.solving_work

    def _lift(self, points: Array, noise: Array, memory: Array) -> Array:
        """[z | next memory], with what is still to be settled at zero."""
        stage, known = self.split.stage, self.split.known
        z = np.zeros((len(points), len(self._reward)))
        z[:, known], z[:, stage.columns.noise] = points[:, : len(known)], noise
        z[:, stage.columns.product] = z[:, stage.product_noise] * z[:, stage.product_factor]
        z[:, stage.columns.width :] = memory
        return z

    def _inputs_of(self, z: Array) -> Array:
        return np.hstack([z[:, self._inputs], np.zeros((len(z), len(self.split.next_state)))])

    def _unpacked(self, found: Solution) -> tuple[Array, Array, Array]:
        """The solutions, the objectives and their slopes in the inputs."""
        assert found.duals is not None
        return found.x[:, : len(self._cost)], found.objective, -found.duals @ self._on_inputs

    def _read(
        self, z: Array, x: Array, objective: Array, by_input: Array, reward: Array, feasible: bool
    ) -> BackupSolution:
        """The value, its slopes and the next point, from the solved programs. It fills in `z`."""
        split, stage = self.split, self.split.stage
        value, slope = z @ reward - objective, np.tile(reward, (len(z), 1))
        slope[:, self._inputs] -= by_input[:, : len(self._inputs)]
        # The product rule, where noise multiplies a state or an action.
        for k, (series, factor) in enumerate(zip(stage.product_noise, stage.product_factor, strict=True)):
            slope[:, factor] += slope[:, stage.columns.product.start + k] * z[:, series]
            slope[:, series] += slope[:, stage.columns.product.start + k] * z[:, factor]
        chosen = len(split.late) + (0 if self.following is None else len(self.following.low))
        z[:, split.late], choice, parts = np.split(x, [len(split.late), chosen], axis=1)
        given, edge = z @ self._given.T, split.state.stop
        # A stock that is empty but for rounding could make the next period infeasible.
        given[:, split.state] *= np.abs(given[:, split.state]) > 100 * VIOLATED * self.model.units.state
        return BackupSolution(
            value=value,
            by_point=slope[:, split.known],
            by_noise=slope[:, stage.columns.noise],
            by_memory=slope[:, stage.columns.width :],
            by_state=-by_input[:, len(self._inputs) :],
            following=np.hstack([given[:, :edge], choice, given[:, edge:]]),
            following_value=parts.sum(axis=1),
            feasible=feasible,
        )

    @cached_property
    def _matrix(self) -> Sparse:
        return sparse.csr_array(self._on_x)

    @property
    def _typical_rhs(self) -> Array:
        return -self._on_inputs @ self._typical

    @cached_property
    def _exact(self) -> BatchLP:
        rhs = self._typical_rhs
        return BatchLP(LinearProgram(self._cost, self._matrix, rhs, self._equal, self._low, self._high))

    @cached_property
    def _least_violation(self) -> BatchLP:
        return self._elastic(0 * self._cost, 1.0)

    @cached_property
    def _penalised(self) -> BatchLP:
        # Any penalty gives valid cuts. This one is about what a broken constraint could earn.
        return self._elastic(self._cost, self.model.horizon * (np.abs(self._reward) @ self._units))

    def _with_care(self, rhs: Array) -> tuple[Solution, bool]:
        """Programs that the quick solver left, and whether all are feasible."""
        try:
            return self._exact.solve(rhs, duals=True), True
        except SolveError as error:
            if error.status != "infeasible":
                raise
        return self._partly_penalised(rhs), False

    def _partly_penalised(self, rhs: Array) -> Solution:
        """Solve the feasible programs exactly, so that their cuts touch, and the rest at a penalty."""
        found = self._penalised.solve(rhs, duals=True)
        feasible = self._least_violation.solve(rhs).objective <= VIOLATED
        if feasible.any():
            exact = self._exact.solve(rhs[feasible], duals=True)
            assert found.duals is not None
            found.x[feasible, : len(self._cost)] = exact.x
            found.objective[feasible], found.duals[feasible] = exact.objective, exact.duals
        return found

    def _elastic(self, cost: Array, penalty: float) -> BatchLP:
        """The program in which breaking a constraint by its typical size costs `penalty`."""
        size = np.abs(self._rows) @ self._units
        slack = sparse.diags_array(np.where(size > 0, size, 1.0), format="csc")
        matrix = sparse.hstack([self._matrix, -slack[:, : self._constraints], slack[:, self._equal]], "csr")
        added = (0, matrix.shape[1] - len(cost))
        cost = np.pad(cost, added, constant_values=penalty)
        low, high = np.pad(self._low, added), np.pad(self._high, added, constant_values=np.inf)
        return BatchLP(LinearProgram(cost, matrix, self._typical_rhs, self._equal, low, high))
