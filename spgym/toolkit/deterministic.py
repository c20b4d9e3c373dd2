"""The best plan for a known path, for a batch of starting states and paths."""

import dataclasses

import numpy as np

from ..arrays import Array
from ..model import Model
from ..model.extensive import ExtensiveForm
from ..model.tree import ScenarioTree
from ..solvers import highs
from ..solvers.batch import BatchLP

LONG_HORIZON = 24


class PathPlanner:
    """Plans periods `start` onward, for paths like `typical` (periods × series)."""

    def __init__(self, model: Model, start: int, typical: Array, state: Array) -> None:
        self.model, self.start = model, start
        self.form = ExtensiveForm(model, ScenarioTree.fan(start, typical[None]))
        self._typical = typical
        with self.form.explained():
            self._batch = BatchLP(self.form.program(state))
        self._multiplies = np.zeros(typical.shape, dtype=bool)
        for k, stage in enumerate(self.form.stages):
            self._multiplies[k, stage.product_noise - stage.columns.noise.start] = True

    def solve(self, states: Array, paths: Array) -> tuple[Array, Array]:
        """The solution, in the columns of `form`, and the reward, for each member."""
        if (paths[:, self._multiplies] != self._typical[self._multiplies]).any():
            x, value = zip(*map(self._solve_alone, states, paths), strict=True)
            return np.array(x), np.array(value)
        inputs = self.form.inputs(states, paths)
        with self.form.explained():
            solution = self._batch.solve(self.form.rhs(inputs))
        return solution.x, self.form.value(solution.objective, inputs)

    def _solve_alone(self, state: Array, path: Array) -> tuple[Array, float]:
        # Another yield is another matrix.
        form = ExtensiveForm(self.model, dataclasses.replace(self.form.tree, noise=tuple(path[:, None])))
        with form.explained():
            solution = highs.solve(form.program(state))
        return solution.x, float(form.value(solution.objective, form.inputs(state[None]))[0])
