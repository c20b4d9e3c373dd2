"""The decisions that a period's cuts rate best."""

from functools import cached_property

import numpy as np

from spgym.arrays import Array
from spgym.model import Model
from spgym.solvers.batch import BatchLP

from .split import Cuts, explained, splits


class DecisionProgram:
    """Maximises period `t`'s cuts over the choice, for a batch of states, from a `typical` point."""

    def __init__(self, model: Model, t: int, cuts: Cuts, typical: Array) -> None:
        self.model, self.t, self.split = model, t, model.shared(splits)[t]
        self.cuts, self.typical = cuts, typical
        self.program = self.split.program(cuts, typical)
        self.rhs = -self.split.bounded_by(cuts)[0].T  # from [1 | state | memory]

    def best(self, state: Array, memory: Array) -> Array:
        """Points with the best choice."""
        given = np.column_stack([np.ones(len(state)), state, memory])
        with explained(self.model, self.t):
            choice = self._batch.solve(given @ self.rhs).x[:, : len(self.split.low)]
        return np.column_stack([np.ones(len(state)), state, choice, memory])

    @cached_property
    def _batch(self) -> BatchLP:
        return BatchLP(self.program)
