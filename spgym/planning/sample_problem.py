"""The two-stage problem on a sample of paths, for analyses of the sample average approximation."""

import numpy as np

from ..arrays import Array
from ..model import Model
from ..simulation.simulator import Simulator
from ..solvers.batch import BatchLP
from .extensive import ExtensiveForm, action_of
from .risk import Risk
from .tree import ScenarioTree
from .tree_program import TreeProgram


class SampleProblem:
    """The first decision is common to all `paths` (count × periods × series); later ones see their path.

    Values are rewards, with costs negative: multiply by `model.sign` for the problem's own sense.

        problem = SampleProblem(model, paths.noise)
        optimum, action = problem.solve()
        assert np.isclose(problem.values(action).mean(), optimum)
    """

    def __init__(self, model: Model, paths: Array, risk: Risk | None = None) -> None:
        self.model, self.paths, self.risk = model, paths, risk or Risk()

    def solve(self) -> tuple[float, Array]:
        """The best risk measure of the total reward, and the first action that attains it."""
        program = TreeProgram(self.model, ScenarioTree.fan(0, self.paths), self.risk)
        x, value = program.solve(program.form.inputs(self.model.initial[None])[0])
        return value, action_of(self.model.stages[0], x[program.first])

    def values(self, action: Array) -> Array:
        """Each path's best total reward when the first action is `action`."""
        state = self.model.initial[None]
        decision = Simulator.of(self.model).repair(0, state, np.asarray(action, dtype=float)[None])[0][0]
        values = []
        for path in self.paths:
            form = ExtensiveForm(self.model, ScenarioTree.fan(0, path[None]))
            form.low[form.decisions[0][0]] = form.high[form.decisions[0][0]] = decision
            inputs = form.inputs(state)
            with form.explained():
                objective = BatchLP(form.program(state[0])).solve(form.rhs(inputs)).objective
            values.append(form.value(objective, inputs)[0])
        return np.array(values)
