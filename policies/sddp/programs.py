"""The linear programs of one period, around cuts on its value.

A point is [1 | state | choice | memory], where the choice is the decision and the cost maxima that it settles
before any noise. A cut is a row c such that the expected reward from that period on is at most c · point.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.errors import SolveError
from spgym.model import Model, Stage
from spgym.solvers import highs
from spgym.solvers.batch import BatchLP
from spgym.solvers.program import LinearProgram


class Split:
    """A stage, divided into what is chosen before the noise and what is settled after it."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self.model, self.stage = model, stage
        columns, rows = stage.columns, stage.rows.matrix.toarray()
        early = np.arange(columns.width) < columns.noise.start
        for maximum in stage.maxima:  # kept exact, where cuts would only approximate their kinks
            for column in range(0) if maximum.overflow else range(columns.width)[maximum.columns]:
                early[column] = True
                early[column] = not rows[stage.row_owner == column][:, ~early].any()
        before = (stage.row_owner >= 0) & early[stage.row_owner]
        is_early = early[columns.recourse]
        self.known = np.flatnonzero(early)  # the columns of z that a point holds
        self.late = columns.recourse.start + np.flatnonzero(~is_early)
        self.state = columns.state
        self.choice = slice(columns.state.stop, len(self.known))
        self.memory = slice(len(self.known), len(self.known) + model.noise.memory_size)
        self.given = np.r_[0 : self.state.stop, self.memory]

        limits = np.vstack([stage.limits.matrix.toarray(), rows[before]])[:, self.known]
        self.limits = np.pad(limits, [(0, 0), (0, model.noise.memory_size)])
        self.limits_equal = np.r_[stage.limits.equal, stage.rows.equal[before]]
        self.rows, self.rows_equal = rows[~before], stage.rows.equal[~before]
        self.next_state = stage.next_state.toarray()
        high = np.minimum(stage.high, np.r_[model.action_high, np.ones(len(stage.setup_of))])
        self.low = np.r_[stage.low, stage.recourse_low[is_early]]
        self.high = np.r_[np.maximum(high, stage.low), stage.recourse_high[is_early]]
        self.integer = np.r_[stage.integer, np.zeros(is_early.sum(), dtype=bool)] & (self.low < self.high)
        self.late_low, self.late_high = stage.recourse_low[~is_early], stage.recourse_high[~is_early]

    def points(self, state: Array, decision: Array, memory: Array) -> Array:
        z = self.stage.lift(state, decision, np.zeros((len(state), self.model.noise.size)))
        for maximum in self.stage.maxima:
            z[:, maximum.columns] = np.max([piece @ z.T for piece in maximum.pieces], axis=0).T
        return np.hstack([z[:, self.known], memory])

    def decisions(self, points: Array) -> Array:
        return points[:, self.stage.columns.decision]

    def bounded_by(self, cuts: Array) -> tuple[Array, Array, Mask]:
        """Rows `on_given @ given + on_choice @ [choice | value] <= 0`, and which of them are equalities."""
        whole = np.vstack([self.limits, -cuts])
        is_cut = np.arange(len(whole)) >= len(self.limits)
        equal = np.r_[self.limits_equal, np.zeros(len(cuts), dtype=bool)]
        return whole[:, self.given], np.column_stack([whole[:, self.choice], is_cut]), equal

    def program(self, cuts: Array, point: Array) -> LinearProgram:
        """Make the best choice under the cuts, at the state and memory of `point`. Integers are relaxed."""
        on_given, on_choice, equal = self.bounded_by(cuts)
        cost, low, high = (
            np.r_[np.zeros(len(self.low)), -1.0],
            np.r_[self.low, -np.inf],
            np.r_[self.high, np.inf],
        )
        return LinearProgram(
            cost, sparse.csr_array(on_choice), -on_given @ point[self.given], equal, low, high
        )


def splits(model: Model) -> list[Split]:
    """Each period's split; use it through `model.shared`."""
    distinct = {stage: Split(model, stage) for stage in model.distinct_stages}
    return [distinct[stage] for stage in model.stages]


class Settled(NamedTuple):
    """For each member of a batch: the reward from this period on, its slopes, and the next period's point."""

    value: Array
    by_point: Array  # with the noise and the next memory held
    by_noise: Array
    by_memory: Array  # the next one
    following: Array
    following_value: Array
    by_state: Array  # the next one


class Backup:
    """Settle period `t`, and make the next period's choice under its `cuts` (None after the last)."""

    def __init__(self, model: Model, t: int, cuts: Array | None, typical: Array) -> None:
        self.model, self.t, self.split = model, t, model.shared(splits)[t]
        self.following = None if cuts is None else model.shared(splits)[t + 1]
        split, width, held = self.split, self.split.stage.columns.width, model.noise.memory_size
        self._typical = typical
        # Rows over [z | next memory] and over the next [choice | value].
        rows, ahead = np.pad(split.rows, [(0, 0), (0, held)]), np.zeros((len(split.rows), 0))
        self._equal, self._low, self._high = split.rows_equal, split.late_low, split.late_high
        self._cost = -split.stage.reward[split.late]
        self._given = np.zeros((1 + len(split.next_state) + held, width + held))
        self._given[0, 0], self._given[split.state, :width] = 1.0, split.next_state
        self._given[split.state.stop :, width:] = np.eye(held)
        self._on_state = np.zeros((len(rows), len(split.next_state)))
        if self.following is not None and cuts is not None:
            on_given, on_choice, equal = self.following.bounded_by(cuts)
            ahead = np.vstack([np.zeros((len(rows), on_choice.shape[1])), on_choice])
            rows = np.vstack([rows, on_given @ self._given])
            self._on_state = np.vstack([self._on_state, on_given[:, split.state]])
            self._equal = np.r_[self._equal, equal]
            self._cost = np.r_[self._cost, np.zeros(len(self.following.low)), -1.0]
            self._low = np.r_[self._low, self.following.low, -np.inf]
            self._high = np.r_[self._high, self.following.high, np.inf]
        self._matrix = sparse.csr_array(np.hstack([rows[:, split.late], ahead]))
        self._inputs = np.setdiff1d(np.arange(width + held), split.late)
        self._rhs = np.ascontiguousarray(-rows[:, self._inputs].T)
        self._reward = np.r_[split.stage.reward, np.zeros(held)]

    def lift(self, points: Array, noise: Array, memory: Array) -> Array:
        """[z | next memory], with what is still to be settled at zero."""
        stage, known = self.split.stage, self.split.known
        z = np.zeros((len(points), len(self._reward)))
        z[:, known], z[:, stage.columns.noise] = points[:, : len(known)], noise
        z[:, stage.columns.product] = z[:, stage.product_noise] * z[:, stage.product_factor]
        z[:, stage.columns.width :] = memory
        return z

    @cached_property
    def _batch(self) -> BatchLP:
        mean = self.model.noise.mean()[self.t]
        z = self.lift(self._typical[None], mean[None], self._typical[None, self.split.memory])
        rhs = z[0, self._inputs] @ self._rhs
        return BatchLP(LinearProgram(self._cost, self._matrix, rhs, self._equal, self._low, self._high))

    def solve(self, points: Array, noise: Array, memory: Array) -> Settled:
        """A row of each argument for each member; `memory` is the next period's."""
        split, stage, z = self.split, self.split.stage, self.lift(points, noise, memory)
        with explained(self.model, self.t):
            found = self._batch.solve(z[:, self._inputs] @ self._rhs, duals=True)
        assert found.duals is not None
        value, slope = z @ self._reward - found.objective, np.tile(self._reward, (len(z), 1))
        slope[:, self._inputs] -= found.duals @ self._rhs.T
        for k, (series, factor) in enumerate(zip(stage.product_noise, stage.product_factor, strict=True)):
            slope[:, factor] += slope[:, stage.columns.product.start + k] * z[:, series]
            slope[:, series] += slope[:, stage.columns.product.start + k] * z[:, factor]
        z[:, split.late] = found.x[:, : len(split.late)]
        given, edge = z @ self._given.T, split.state.stop
        following = np.hstack([given[:, :edge], found.x[:, len(split.late) : -1], given[:, edge:]])
        return Settled(
            value,
            slope[:, split.known],
            slope[:, stage.columns.noise],
            slope[:, stage.columns.width :],
            following,
            np.zeros(len(z)) if self.following is None else found.x[:, -1],
            found.duals @ self._on_state,
        )

    def steepest(self, series: int) -> float:
        """The most that one more unit of a series can add to the value, anywhere: a recession program."""
        column = np.searchsorted(self._inputs, self.split.stage.columns.noise.start + series)
        low, high = (np.where(np.isfinite(each), 0.0, each) for each in (self._low, self._high))
        program = LinearProgram(self._cost, self._matrix, -self._rhs[column], self._equal, low, high)
        try:
            loss = float(highs.solve(program).objective)
        except SolveError:
            return np.inf
        return max(loss + self._reward[self._inputs[column]], 0.0)


@contextmanager
def explained(model: Model, t: int) -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        causes = {
            "infeasible": "; every state that the actions can reach must leave a feasible way on",
            "unbounded": "; a recourse that adds to a state needs a limit",
        }
        message = f"{model.name}, period {t + 1}: {error}{causes.get(error.status, '')}"
        raise SolveError(message, error.status) from error
