"""The decisions that a period's cuts rate best, with whole units, packs and set-ups by branch and bound."""

import threading
from dataclasses import replace
from functools import cached_property

import numpy as np

from spgym.arrays import Array, Mask
from spgym.model import Model
from spgym.solvers.batch import BatchLP
from spgym.solvers.parametric import ParametricLP
from spgym.solvers.program import LinearProgram

from .split import Cuts, explained, splits

FRACTION = 1e-8  # of a step; less is rounding, even for a set-up beside a very large limit on its action
BEAM = 4  # branches kept open for each state. One whole action with a set-up never has more


class DecisionProgram:
    """Maximises period `t`'s cuts over the choice, for a batch of states, from a `typical` point."""

    def __init__(self, model: Model, t: int, cuts: Cuts, typical: Array) -> None:
        self.model, self.t, self.split = model, t, model.shared(splits)[t]
        self.cuts, self.typical, split = cuts, typical, self.split
        self._whole = np.flatnonzero(split.step)
        self._step = step = split.step[self._whole]
        low, high = split.low[self._whole] / step, split.high[self._whole] / step
        self._range = np.r_[np.ceil(low - FRACTION), np.floor(high + FRACTION)]
        self._lock = threading.Lock()

    @cached_property
    def rhs(self) -> Array:
        """The right-hand sides of `program`, from [1 | state | memory]."""
        return -self.split.bounded_by(self.cuts)[0].T

    @cached_property
    def _relaxed(self) -> ParametricLP:
        """Its inputs are [1 | state | memory], and then the least and the most steps of each whole entry."""
        model, split, cuts, step = self.model, self.split, self.cuts, self._step
        on_given, on_choice, equal = split.bounded_by(cuts)
        picked = np.eye(on_choice.shape[1])[self._whole] / step[:, None]
        on_inputs = np.pad(on_given, [(0, 2 * len(step))] * 2)
        on_inputs[len(on_given) :, len(split.given) :] = np.diag(np.repeat([1.0, -1.0], len(step)))
        cost, low, high = split.columns(cuts)
        sizes = np.pad(np.r_[1.0, model.units.state], (0, on_inputs.shape[1] - split.state.stop))
        return ParametricLP(
            cost,
            np.vstack([on_choice, -picked, picked]),
            on_inputs,
            np.pad(equal, (0, 2 * len(step))),
            (low, high),
            (split.sizes(cuts), sizes),
            np.r_[self.typical[split.given], self._range],
        )

    @cached_property
    def program(self) -> LinearProgram:
        """At the typical point."""
        return self.split.program(self.cuts, self.typical)

    def best(self, state: Array, memory: Array, whole: bool = True) -> Array:
        """Points with the best choice; unless `whole`, that of the relaxation."""
        points, solved = self.attempt(state, memory, whole)
        if not solved.all():
            with self._lock, explained(self.model, self.t):
                careful = self._careful if whole else self._careful_relaxed
                x = careful.solve(points[~solved][:, self.split.given] @ self.rhs).x
            points[~solved, self.split.choice] = x[:, : len(self.split.low)]
        return points

    def attempt(self, state: Array, memory: Array, whole: bool = True) -> tuple[Array, Mask]:
        """As `best` by the quick solver alone, and the states at which that succeeded."""
        given = np.column_stack([np.ones(len(state)), state, memory])
        inputs = np.hstack([given, np.tile(self._range, (len(given), 1))])
        if whole and len(self._whole):
            x, solved = self._branch(inputs)
        else:
            x, _, _, solved, _ = self._relaxed.solve(inputs)
        return np.column_stack([np.ones(len(state)), state, x[:, : len(self.split.low)], memory]), solved

    def tangents(self, state: Array) -> Array:
        """Cuts on the relaxation's value at these states, for noise without memory."""
        inputs = np.hstack([np.ones((len(state), 1)), state, np.tile(self._range, (len(state), 1))])
        found, rows = self._relaxed.solve(inputs), np.zeros((len(state), self.split.width))
        rows[:, self.split.state] = -found.slopes[:, self.split.state]
        rows[:, 0] = -found.objective - (rows[:, self.split.state] * state).sum(axis=1)
        return np.unique(rows[found.solved], axis=0) if found.solved.any() else 0 * rows[:1]

    def _branch(self, inputs: Array) -> tuple[Array, Mask]:
        """Branch and bound for all states at once. Returns the best whole choices, and which were found."""
        count, whole = len(inputs), len(self._whole)
        best, least = np.zeros((count, len(self.split.low) + len(self.cuts.parts))), np.full(count, np.inf)
        owner = np.arange(count)
        for _ in range(4 * whole + 8):  # a branch nearly always settles its entry
            x, cost, _, solved, _ = self._relaxed.solve(inputs)
            steps = x[:, self._whole] / self._step
            fraction = np.abs(steps - steps.round())
            done = solved & (fraction.max(axis=1) <= FRACTION)
            np.minimum.at(least, owner[done], cost[done])
            won = done & (cost == least[owner])
            best[owner[won]] = x[won]

            kept = np.flatnonzero(solved & (cost < least[owner]))
            kept = kept[np.lexsort((cost[kept], owner[kept]))]
            kept = kept[np.arange(len(kept)) - np.searchsorted(owner[kept], owner[kept]) < BEAM]
            if not len(kept):
                break
            # Set-ups come last in the choice, and matter most.
            entry = whole - 1 - (fraction[kept, ::-1] > FRACTION).argmax(axis=1)
            below, above, rows = inputs[kept], inputs[kept], np.arange(len(kept))
            below[rows, entry - whole] = np.floor(steps[kept, entry])
            above[rows, entry - 2 * whole] = np.ceil(steps[kept, entry])
            inputs, owner = np.vstack([below, above]), np.tile(owner[kept], 2)
        best[:, self._whole] = (best[:, self._whole] / self._step).round() * self._step
        return best, np.isfinite(least)

    @cached_property
    def _careful(self) -> BatchLP:
        return BatchLP(self.program)

    @cached_property
    def _careful_relaxed(self) -> BatchLP:
        return BatchLP(replace(self.program, integer=None))
