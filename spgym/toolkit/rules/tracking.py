"""Bring episodes from their own states back to the reference trajectory that a rule was fitted for."""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...model.extensive import ExtensiveForm
from ...model.tree import ScenarioTree
from ...solvers.batch import BatchLP
from ...solvers.program import LinearProgram
from .features import Span

PRIORITY = 1e3  # a unit of distance against the largest reward of any unit, so that rewards only break ties


class Tracking:
    """Reference tracking, as in model predictive control. From a state x, on the forecast noise::

        plan(x) = argmin  sum over periods k of  weights[k] @ |x[k + 1] - states[k + 1]|

    within the problem's limits, with ties going to the best reward. The correction to the rule's actions is
    plan(x) - plan(states[0]). The reference's set-ups are kept; other integers are left to rounding.

    Args:
        span: The periods to plan.
        states: The reference state before each period, and after the last.
        actions: The reference action of each period.
        weights: The price of a unit of distance, by period and entry of the state.
    """

    def __init__(self, span: Span, states: Array, actions: Array, weights: Array) -> None:
        self.span, self.mean = span, span.mean()
        self.form = form = ExtensiveForm(span.model, ScenarioTree.fan(span.start, self.mean[None]))
        base, size = form.program(states[0]), span.model.action_fields.size
        low, high = base.low.copy(), base.high.copy()
        for stage, level, action in zip(span.stages, form.decisions, actions, strict=True):
            low[level[0, size:]] = high[level[0, size:]] = action[stage.setup_of] > 0
        self._actions = np.array([level[0, :size] for level in form.decisions])
        self._reference = states[1:].ravel()
        count, cost = len(self._reference), base.cost * (low < high)
        reached = sparse.eye_array(len(low), format="csr")[np.concatenate(form.states).ravel()]
        distance = sparse.hstack([-sparse.eye_array(count), sparse.eye_array(count)])
        program = LinearProgram(
            cost=np.r_[cost / (PRIORITY * np.abs(cost).max() or 1.0), np.tile(weights.ravel(), 2)],
            matrix=sparse.block_array([[base.matrix, None], [reached, distance]], format="csr"),
            rhs=np.r_[base.rhs, self._reference],
            equal=np.r_[base.equal, np.ones(count, dtype=bool)],
            low=np.r_[low, np.zeros(2 * count)],
            high=np.r_[high, np.full(2 * count, np.inf)],
        )
        with form.explained():
            self._batch = BatchLP(program)
        self._on_reference = self._plan(states[:1], self.mean[None])

    def corrections(self, states: Array, shift: Array) -> Array:
        """What to add to each period's action, for these states and this `shift` in the expected noise."""
        forecast = np.maximum(self.mean + shift[:, : len(self.span)], 0.0)
        return self._plan(states, forecast) - self._on_reference

    def _plan(self, states: Array, forecast: Array) -> Array:
        rhs = self.form.rhs(self.form.inputs(states, forecast))
        with self.form.explained():
            x = self._batch.solve(np.hstack([rhs, np.tile(self._reference, (len(rhs), 1))])).x
        return x[:, self._actions]


def tracking_weights(span: Span) -> Array:
    """Weights that count each entry of the state in its typical size, and put arriving before all else.

    A correction moves a pipeline off its reference for a whole lead time, so it would not pay otherwise.
    """
    sizes = span.model.units.state
    weights = np.tile(sizes.max(initial=0.0) / sizes, (len(span), 1))
    weights[-1] *= 2 * len(span)
    return weights
