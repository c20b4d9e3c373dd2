"""The two-stage problem on a sample of paths, for analyses of the sample average approximation."""

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...model import Model
from ...model.extensive import action_of
from ...model.tree import ScenarioTree
from ...simulation.simulator import Simulator
from ..risk import Risk
from .root import solve_root
from .subtrees import Subtrees


class SampleProblem:
    """The first decision is common to all `paths` (count × periods × series); later ones see their path.

    Values are rewards, with costs negative: multiply by `model.sign` for the problem's own sense.

        problem = SampleProblem(model, paths.noise)
        optimum, action = problem.solve()
        assert np.isclose(problem.values(action).mean(), optimum)
    """

    def __init__(self, model: Model, paths: Array, risk: Risk | None = None) -> None:
        self.model, self.paths, self.risk = model, paths, risk or Risk()
        self._tree = ScenarioTree.fan(0, paths)
        self._subtrees: Subtrees | None = None

    def solve(self) -> tuple[float, Array]:
        """The best risk measure of the total reward, and the first action that attains it."""
        best = solve_root(self.model, self._tree, self.risk, self.model.initial)
        return best.value, action_of(self.model.stages[0], best.decision)

    def values(self, action: Array) -> Array:
        """Each path's best total reward when the first action is `action`, repaired if it is infeasible."""
        state = self.model.initial
        decision = Simulator.of(self.model).repair(0, state[None], np.asarray(action, dtype=float)[None])[0]
        point = np.r_[1.0, state, decision[0]]
        try:
            self._subtrees = self._subtrees or Subtrees(self.model, self._tree, point)
            return self._subtrees.values(point[None])[0]
        except SolveError as error:
            message = f"{self.model.name}: after this first action, a path's plan {error.verdict}"
            raise SolveError(message, error.status) from error
