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
from .cuts import CutStore
from .lshaped import LShaped, Master
from .subtrees import Subtrees, Tangents

MOST_CUTS = 600  # each is a row in every episode's master, so more would cost more than refining does
CUTS_AT_A_STATE = 3  # fresh states teach more than a proof at one would
TIE_CHECKS = 3  # states at which the batch solver's choice among ties is tried too; flat cuts show at any
REFINING_GROUPS = 20  # fewer than from scratch: refining takes few iterations, so the master's size tells
REFINING_RADIUS = 0.04  # and it starts near the optimum


class SharedCuts:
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
        self.store = CutStore(len(typical) + len(self._noise), MOST_CUTS)
        if cuts is not None:
            self.store.cuts = cuts
        self._batch: BatchLP | None = None

    @cached_property
    def subtrees(self) -> Subtrees:
        return Subtrees(self.model, self.tree, self.typical)

    def train(self, states: Array, noise: Array, tolerance: float, patience: int) -> bool:
        """Add cuts at one state after another. Returns whether `patience` in a row needed none."""
        if not len(self.store.cuts):
            self._solve_typical(tolerance)
        highs, streak = Highs(self._program(), **SMALL_MIP), 0
        cuts = self.store.cuts
        found: list[tuple[Array, Array]] = []
        for state, own in zip(states, noise, strict=True):
            if streak >= patience or len(cuts) >= MOST_CUTS:
                break
            highs.set_rhs(self._rhs(cuts, state, own))
            streak += 1
            for _ in range(CUTS_AT_A_STATE):
                if not (new := self._separate(state, own, highs.solve().x, tolerance)):
                    break
                cuts, found, streak = np.vstack([cuts, new[0]]), [*found, new], 0
                highs.add_rows(self._rows(cuts[-1:]), self._heights(cuts[-1:], state, own))
        self._keep(found)
        # Where the cuts are flat, `propose` may pick another of the ties than HiGHS did.
        few = states[:TIE_CHECKS], noise[:TIE_CHECKS]
        for _ in range(MOST_CUTS - len(self.store.cuts)):
            proposals = zip(*few, np.column_stack(self.propose(*few)), strict=True)
            if not (found := [new for each in proposals if (new := self._separate(*each, tolerance))]):
                break
            self._keep(found)
        return streak >= patience

    def propose(self, states: Array, noise: Array) -> tuple[Array, Array]:
        """The best decision for each state if the cuts were the whole truth, and the bound that they give."""
        self._batch = self._batch or BatchLP(self._program())
        x = self._batch.solve(self._rhs(self.store.cuts, states, noise)).x
        return x[:, :-1], x[:, -1]

    def solve(self, states: Array, noise: Array, tolerance: float) -> tuple[Array, Array]:
        """A decision for each state that is proven to be within `tolerance` of the optimum, and its value."""
        decisions, bounds = self.propose(states, noise)
        cuts, probability = self.store.cuts, self.subtrees.probability
        rewards = self.subtrees.values(np.c_[np.ones(len(states)), states, decisions], _given(noise))
        values = rewards @ probability
        if self.risk.share:
            values = np.array([self.risk.weights(each, probability) @ each for each in rewards])
        for i in np.flatnonzero(bounds - values > tolerance * self.master.magnitude(rewards, probability)):
            method = LShaped(
                self.master, self.subtrees, self.risk, states[i], _given(noise[i]), REFINING_GROUPS
            )
            slopes, heights = cuts[:, self._decision], self._heights(cuts, states[i], noise[i])
            nearest = np.argsort(heights + slopes @ decisions[i], kind="stable")[: slopes.shape[1] + 10]
            method.bound_by(slopes[nearest], heights[nearest])
            best = method.solve(decisions[i], tolerance, REFINING_RADIUS)
            decisions[i], values[i] = best.decision, best.value
        return decisions, values

    def _solve_typical(self, tolerance: float) -> None:
        """Start from the cuts that the L-shaped method makes at the typical state, leaving room for more."""
        found: list[tuple[Array, Array]] = []

        def seen(point: Array, tangents: Tangents, weights: Array) -> None:
            found.append(self._cut(point, self._noise, tangents, weights))

        state, guess = self.typical[1 : self._decision.start], self.typical[self._decision]
        LShaped(self.master, self.subtrees, self.risk, state, seen=seen).solve(guess, tolerance)
        self._keep(found[-MOST_CUTS // 2 :])

    def _keep(self, found: list[tuple[Array, Array]]) -> None:
        if found:
            self.store.add(*map(np.array, zip(*found, strict=True)))
            self._batch = None

    def _separate(self, state: Array, noise: Array, x: Array, tolerance: float) -> tuple[Array, Array] | None:
        """A cut and its point, if the bound in x = [decision | bound] is too far above the true value."""
        point, probability = np.r_[1.0, state, x[:-1]], self.subtrees.probability
        tangents = self.subtrees.tangents(point, _given(noise))
        weights = self.risk.weights(tangents.rewards, probability)
        allowed = tolerance * self.master.magnitude(tangents.rewards, probability)
        return (
            self._cut(point, noise, tangents, weights)
            if x[-1] - weights @ tangents.rewards > allowed
            else None
        )

    def _cut(self, point: Array, noise: Array, tangents: Tangents, weights: Array) -> tuple[Array, Array]:
        by_noise = weights[tangents.owner] * tangents.by_noise if len(noise) else noise
        cut, anchor = np.r_[weights @ tangents.by_point, by_noise], np.r_[point, noise]
        cut[0] += weights @ tangents.rewards - cut @ anchor
        return cut, anchor

    def _heights(self, cuts: Array, states: Array, noise: Array) -> Array:
        by_state, by_noise = cuts[:, 1 : self._decision.start], cuts[:, self._decision.stop :]
        return cuts[:, 0] + states @ by_state.T + noise @ by_noise.T

    def _rows(self, cuts: Array) -> Array:
        return np.c_[-cuts[:, self._decision], np.ones(len(cuts))]

    def _rhs(self, cuts: Array, states: Array, noise: Array) -> Array:
        return np.hstack([self.master.rhs(states), self._heights(cuts, states, noise)])

    def _program(self) -> LinearProgram:
        cuts, state = self.store.cuts, self.typical[1 : self._decision.start]
        return self.master.program(state, self._rows(cuts), self._heights(cuts, state, self._noise))


def _given(noise: Array) -> Array | None:
    return noise if noise.size else None
