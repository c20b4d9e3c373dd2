"""Solve one tree again from many states.

A subtree's reward is concave in the state, the decision and the noise together, so a cut made for one
episode holds for all. Cuts are gathered once, at the states of some training episodes. After that, an
episode's decision depends on its own state alone.
"""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...model import Model
from ...model.tree import ScenarioTree
from ...solvers.batch import BatchLP
from ...solvers.highs import SMALL_MIP, Highs
from ...solvers.program import LinearProgram
from ..risk import Risk
from .lshaped import LShaped, Master, magnitude
from .subtrees import Subtrees, Tangents

MOST_CUTS = 600
TIE_CHECKS = 3
REFINING_GROUPS = 20
REFINING_RADIUS = 0.04


class CutPool:
    """Bounds on the value of a tree: `value <= cuts @ [1 | state | decision | noise]`.

    The noise is part of a cut only where the process has memory, and so moves the tree's outcomes. `typical`
    is a point [1 | state | decision] that solvers start from.
    """

    def __init__(
        self, model: Model, tree: ScenarioTree, risk: Risk, typical: Array, cuts: Array | None = None
    ) -> None:
        self.model, self.tree, self.risk, self.typical = model, tree, risk, typical
        self.master = Master(model, tree.start)
        self._decision = slice(1 + len(model.initial), len(typical))
        self._noise = np.concatenate(tree.noise).ravel() if model.noise.memory_size else np.zeros(0)
        self.cuts = np.zeros((0, len(typical) + len(self._noise))) if cuts is None else cuts
        self._batch: BatchLP | None = None

    @cached_property
    def subtrees(self) -> Subtrees:
        return Subtrees(self.model, self.tree, self.typical)

    def train(self, states: Array, noise: Array, tolerance: float, patience: int) -> None:
        """Add cuts at one state after another, until `patience` in a row need none or the pool is full."""
        if not len(self.cuts):
            found: list[Array] = []

            def seen(point: Array, tangents: Tangents, weights: Array) -> None:
                found.append(self._cut(point, self._noise, tangents, weights))

            state, guess = self.typical[1 : self._decision.start], self.typical[self._decision]
            LShaped(self.master, self.subtrees, self.risk, state, seen=seen).solve(guess, tolerance)
            self.cuts = np.array(found[-MOST_CUTS // 2 :])
        highs, streak = Highs(self._program(), **SMALL_MIP), 0
        for state, own in zip(states, noise, strict=True):
            if streak >= patience or len(self.cuts) >= MOST_CUTS:
                break
            highs.set_rhs(self._rhs(state[None], own[None])[0])
            streak += 1
            for _ in range(3):  # fresh states teach more than a proof at this one would
                if not self._tighten(state, own, highs.solve().x, tolerance):
                    break
                highs.add_rows(self._rows()[-1:], self._heights(state[None], own[None])[0, -1:])
                streak = 0
        # Where the cuts are flat, `propose` may pick another of the ties than HiGHS did.
        few = states[:TIE_CHECKS], noise[:TIE_CHECKS]
        while len(self.cuts) < MOST_CUTS:
            proposals = zip(*few, np.column_stack(self.propose(*few)), strict=True)
            if not any(self._tighten(*each, tolerance) for each in proposals):
                break

    def propose(self, states: Array, noise: Array) -> tuple[Array, Array]:
        """The best decision for each state if the cuts were the whole truth, and the bound that they give."""
        self._batch = self._batch or BatchLP(self._program())
        x = self._batch.solve(self._rhs(states, noise)).x
        return x[:, :-1], x[:, -1]

    def solve(self, states: Array, noise: Array, tolerance: float) -> tuple[Array, Array]:
        """A decision for each state that is proven to be within `tolerance` of the optimum, and its value."""
        decisions, bounds = self.propose(states, noise)
        probability = self.subtrees.probability
        rewards = self.subtrees.values(np.c_[np.ones(len(states)), states, decisions], _given(noise))
        values = rewards @ probability
        if self.risk.share:
            values = np.array([self.risk.weights(each, probability) @ each for each in rewards])
        for i in np.flatnonzero(bounds - values > tolerance * magnitude(rewards, probability)):
            method = LShaped(
                self.master, self.subtrees, self.risk, states[i], _given(noise[i]), REFINING_GROUPS
            )
            slopes, heights = self.cuts[:, self._decision], self._heights(states[i, None], noise[i, None])[0]
            nearest = np.argsort(heights + slopes @ decisions[i], kind="stable")[: slopes.shape[1] + 10]
            method.bound_by(slopes[nearest], heights[nearest])
            best = method.solve(decisions[i], tolerance, REFINING_RADIUS)
            decisions[i], values[i] = best.decision, best.value
        return decisions, values

    def _tighten(self, state: Array, noise: Array, x: Array, tolerance: float) -> bool:
        """Add a cut if the bound in x = [decision | bound] is too far above that decision's value."""
        point, probability = np.r_[1.0, state, x[:-1]], self.subtrees.probability
        tangents = self.subtrees.tangents(point, _given(noise))
        weights = self.risk.weights(tangents.rewards, probability)
        if x[-1] - weights @ tangents.rewards <= tolerance * magnitude(tangents.rewards, probability):
            return False
        self.cuts, self._batch = np.vstack([self.cuts, self._cut(point, noise, tangents, weights)]), None
        return True

    def _cut(self, point: Array, noise: Array, tangents: Tangents, weights: Array) -> Array:
        by_noise = weights[tangents.owner] * tangents.by_noise if len(noise) else noise
        cut = np.r_[weights @ tangents.by_point, by_noise]
        cut[0] += weights @ tangents.rewards - cut @ np.r_[point, noise]
        return cut

    def _heights(self, states: Array, noise: Array) -> Array:
        by_state, by_noise = self.cuts[:, 1 : self._decision.start], self.cuts[:, self._decision.stop :]
        return self.cuts[:, 0] + states @ by_state.T + noise @ by_noise.T

    def _rows(self) -> Array:
        return np.c_[-self.cuts[:, self._decision], np.ones(len(self.cuts))]

    def _rhs(self, states: Array, noise: Array) -> Array:
        return np.hstack([self.master.rhs(states), self._heights(states, noise)])

    def _program(self) -> LinearProgram:
        state = self.typical[1 : self._decision.start]
        return self.master.program(state, self._rows(), self._heights(state[None], self._noise[None])[0])


def _given(noise: Array) -> Array | None:
    return noise if noise.size else None
