"""Bring episodes from their own states on to the course that a rule was fitted for."""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...model.extensive import ExtensiveForm
from ...model.tree import ScenarioTree
from ...solvers.batch import BatchLP
from ...solvers.program import LinearProgram
from .features import Window

PRIORITY = 1e3  # the weight of a unit off course, against the largest reward of any unit


class Steering:
    """A plan that keeps closest to a course, within the problem's limits, and then earns most.

    The course is the `states` before each period of the window and after the last, with its `actions`.
    Its set-ups are kept; other integers are left to rounding.
    """

    def __init__(self, window: Window, states: Array, actions: Array) -> None:
        self.window, self.mean = window, window.mean()
        self.form = form = ExtensiveForm(window.model, ScenarioTree.fan(window.start, self.mean[None]))
        base, size = form.program(states[0]), window.model.action_fields.size
        low, high = base.low.copy(), base.high.copy()
        for stage, level, action in zip(window.stages, form.decisions, actions, strict=True):
            low[level[0, size:]] = high[level[0, size:]] = action[stage.setup_of] > 0
        self._actions = np.array([level[0, :size] for level in form.decisions])
        self._course = states[1:].ravel()
        count = len(self._course)
        reached = sparse.eye_array(len(low), format="csr")[np.concatenate(form.states).ravel()]
        off_course = sparse.hstack([-sparse.eye_array(count), sparse.eye_array(count)])
        program = LinearProgram(
            cost=np.r_[base.cost / (PRIORITY * np.abs(base.cost).max() or 1.0), np.ones(2 * count)],
            matrix=sparse.block_array([[base.matrix, None], [reached, off_course]], format="csr"),
            rhs=np.r_[base.rhs, self._course],
            equal=np.r_[base.equal, np.ones(count, dtype=bool)],
            low=np.r_[low, np.zeros(2 * count)],
            high=np.r_[high, np.full(2 * count, np.inf)],
        )
        with form.explained():
            self._batch = BatchLP(program)
        self._on_course = self._plan(states[:1], self.mean[None])

    def corrections(self, states: Array, shift: Array) -> Array:
        """What to add to each period's action, for these states and this `shift` in the expected noise."""
        forecast = np.maximum(self.mean + shift[:, : len(self.window)], 0.0)
        return self._plan(states, forecast) - self._on_course

    def _plan(self, states: Array, forecast: Array) -> Array:
        rhs = self.form.rhs(self.form.inputs(states, forecast))
        with self.form.explained():
            x = self._batch.solve(np.hstack([rhs, np.tile(self._course, (len(rhs), 1))])).x
        return x[:, self._actions]
