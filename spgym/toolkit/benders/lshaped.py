"""The L-shaped method, stabilised by a box around the best decision so far (Linderoth and Wright 2003).

To maximise the sum over outcomes s of p[s] Q[s](u), where Q[s] is the concave value of subtree s:

1. Solve every subtree at a trial u', for Q[s](u') and its slope g[s].
2. For each group G of outcomes, add the cut  theta[G] <= sum over s in G of p[s] (Q[s](u') + g[s] (u - u')).
3. The master maximises the sum of theta within the box, which gives the next trial. The box moves to a
   better trial; it grows where the cuts told the truth, and shrinks where they misled.
4. Stop when the master promises no more than the tolerance, at a point inside the box.

Integers are found by outer approximation: the master proposes them, and the steps above find the best
decision that has them. Set-ups have a weak relaxation, so many of them get a local search instead, which
leaves a gap.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...errors import SolveError
from ...model import Model
from ...solvers.highs import SMALL_MIP, Highs
from ...solvers.program import LinearProgram, Solution
from ..risk import Risk
from ..trees.program import decision_bounds
from .subtrees import Subtrees, Tangents

GROUPS = 64  # more groups take fewer iterations, each with a slower master
MOST_EVALUATIONS = 5000  # convergence takes some hundreds at most, so more means cycling
MOST_SETUPS = 12  # outer approximation may try most of the 2^n patterns
SEARCH_TOLERANCE = 5e-4  # enough to rank patterns of set-ups; the best is then solved in full
PATIENCE = 5  # iterations for which an inactive cut is kept, since many soon bind again
WORTH_DELETING = 100  # cuts: a deletion costs HiGHS its factors, so it is done in bulk
LEAST_REWARD = 0.01  # of a typical one: what a gap is measured against where rewards vanish


@dataclass(frozen=True)
class Optimum:
    """A decision, its value, and a proven bound on the value of any other."""

    decision: Array
    value: float
    bound: float


class Master:
    """The root's own constraints on [decision | `groups` estimates], whose sum is maximised."""

    def __init__(self, model: Model, t: int) -> None:
        stage = model.stages[t]
        limits = stage.limits.matrix.toarray()
        self._known, self._rows = limits[:, : stage.columns.action.start], limits[:, stage.columns.decision]
        self._equal = stage.limits.equal
        self.low, self.high = decision_bounds(model, t)
        self.integer = stage.integer & (self.low < self.high)
        self.setups = np.arange(len(stage.active), stage.decision_size)
        self._least = LEAST_REWARD * model.units.money

    def __len__(self) -> int:
        return len(self._rows)

    def magnitude(self, rewards: Array, probability: Array) -> Array:
        """What a gap is measured against: the mean absolute reward."""
        return np.maximum(np.abs(rewards) @ probability, self._least)

    def rhs(self, states: Array) -> Array:
        return -(self._known[:, 0] + states @ self._known[:, 1:].T)

    def program(self, state: Array, cuts: Array, heights: Array) -> LinearProgram:
        """With the rows `cuts @ [decision | estimates] <= heights`."""
        groups = cuts.shape[1] - len(self.low)
        free = np.full(groups, np.inf)
        return LinearProgram(
            np.r_[np.zeros(len(self.low)), -np.ones(groups)],
            np.vstack([np.pad(self._rows, ((0, 0), (0, groups))), cuts]),
            np.r_[self.rhs(state), heights],
            np.r_[self._equal, np.zeros(len(cuts), dtype=bool)],
            np.r_[self.low, -free],
            np.r_[self.high, free],
            np.r_[self.integer, np.zeros(groups, dtype=bool)] if self.integer.any() else None,
        )


class LShaped:
    """Maximises a risk measure of the subtrees' rewards from one state.

    `seen` is told of every evaluation: the point, the tangents there, and the subtrees' weights.
    """

    def __init__(
        self,
        master: Master,
        subtrees: Subtrees,
        risk: Risk,
        state: Array,
        noise: Array | None = None,
        groups: int = GROUPS,
        seen: Callable[[Array, Tangents, Array], None] | None = None,
    ) -> None:
        self.master, self.subtrees, self.risk = master, subtrees, risk
        self.state, self.noise, self.seen = state, noise, seen
        self.evaluations = 0
        count, self._size = len(subtrees.probability), len(master.low)
        # A tail's weights move between outcomes, so its cuts hold only for their sum.
        self._groups = 1 if risk.share else min(groups, count)
        self._deal = sparse.csr_array((np.ones(count), (np.arange(count) % self._groups, np.arange(count))))
        self._uncut = master.program(state, np.zeros((0, self._size + self._groups)), np.zeros(0))
        self._highs = Highs(dataclasses.replace(self._uncut, integer=None))  # the cuts are kept as its rows
        self._idle = np.zeros(0)  # for how many iterations each has been inactive
        self._scale = 0.0

    def bound_by(self, slopes: Array, heights: Array) -> None:
        """Start from cuts known beforehand: value <= heights + slopes @ decision."""
        self._add(np.hstack([-slopes, np.ones((len(slopes), self._groups))]), heights)

    def solve(self, guess: Array, tolerance: float, radius: float = 0.1) -> Optimum:
        """From a feasible `guess`, until the gap is within `tolerance` of the mean absolute reward."""
        master, whole = self.master, self.master.integer
        best = self._descend(guess, master.low, master.high, tolerance, radius)
        if not whole.any():
            return best
        if len(master.setups) > MOST_SETUPS:
            return dataclasses.replace(self._search(guess, tolerance, radius), bound=best.bound)
        best, tried = Optimum(guess, -np.inf, best.bound), set()
        while True:
            self._idle[:] = -np.inf  # the cuts that rule out a proposal must stay
            rows = self._highs.program
            program = dataclasses.replace(self._uncut, matrix=rows.matrix, rhs=rows.rhs, equal=rows.equal)
            proposal = Highs(program, mip_rel_gap=tolerance / 10, **SMALL_MIP).solve()
            bound, decision = -float(proposal.bound), proposal.x[: self._size]
            if bound - best.value <= tolerance * self._scale or decision[whole].tobytes() in tried:
                return dataclasses.replace(best, bound=max(bound, best.value))
            tried.add(decision[whole].tobytes())
            best = self._challenge(best, decision, tolerance / 2, radius)

    def _search(self, guess: Array, tolerance: float, radius: float) -> Optimum:
        """From the guess's set-ups, switch one, or swap two neighbours, for as long as that helps."""
        setups, rough = self.master.setups, max(tolerance, SEARCH_TOLERANCE)
        best = self._challenge(Optimum(guess, -np.inf, np.inf), guess, rough, radius)
        moves = [setups[k : k + size] for k in range(len(setups)) for size in (1, 2)][:-1]
        failures = 0
        for move in itertools.cycle(moves):
            if failures == len(moves):
                break
            failures, decision = failures + 1, best.decision.copy()
            if len(move) == 1 or decision[move].sum() == 1:
                decision[move] = 1 - decision[move]
                with contextlib.suppress(SolveError):  # these set-ups allow no feasible decision
                    found = self._challenge(best, decision, rough, radius)
                    best, failures = found, failures * (found.value <= best.value + rough * self._scale)
        return self._challenge(best, best.decision, tolerance, radius)

    def _challenge(self, best: Optimum, decision: Array, tolerance: float, radius: float) -> Optimum:
        """The best decision with the integers of `decision`, or `best` if that is no better."""
        master, whole = self.master, self.master.integer
        low, high = (np.where(whole, decision.round(), limit) for limit in (master.low, master.high))
        self._highs.set_bounds(low, high, np.arange(self._size))
        start = self._highs.solve(duals=True)
        self._retire(start)
        if -start.objective <= best.value:
            return best
        found = self._descend(start.x[: self._size], low, high, tolerance, radius, beat=best.value)
        found = dataclasses.replace(found, decision=np.where(whole, low, found.decision))
        return found if found.value > best.value else best

    def _descend(
        self, centre: Array, low: Array, high: Array, tolerance: float, radius: float, beat: float = -np.inf
    ) -> Optimum:
        """The continuous optimum within bounds, unless it proves to be no better than `beat`."""
        unit = np.maximum(np.abs(centre), 0.1 * np.abs(centre).mean() or 0.1 * (high - low).mean() or 1.0)
        best, proving = self._evaluate(centre), False
        while True:
            box = np.maximum(low, centre - radius * unit), np.minimum(high, centre + radius * unit)
            self._highs.set_bounds(np.minimum(box[0], high), np.maximum(box[1], low), np.arange(self._size))
            solution = self._highs.solve(duals=True)
            trial, promised = solution.x[: self._size], -float(solution.objective)
            at_edge = bool((np.abs(trial - centre) > 0.99 * radius * unit).any())
            if promised - max(best, beat) <= tolerance * self._scale:
                if not at_edge:  # the model is concave, so nothing outside the box is better
                    return Optimum(centre, best, max(promised, best))
                radius, proving = 4 * radius, True
                continue
            if not proving:
                self._retire(solution)
            value = self._evaluate(trial)
            delivered = (value - best) / (promised - best)
            if delivered > 0.5 and at_edge:
                radius *= 2
            elif delivered < 0:
                radius *= 0.5 if delivered < -1 else 0.8
            if value > best:
                best, centre = value, trial

    def _evaluate(self, decision: Array) -> float:
        self.evaluations += 1
        if self.evaluations > MOST_EVALUATIONS:
            raise SolveError(f"the L-shaped method did not converge in {MOST_EVALUATIONS:,} iterations")
        point, probability = np.r_[1.0, self.state, decision], self.subtrees.probability
        tangents = self.subtrees.tangents(point, self.noise)
        weights = self.risk.weights(tangents.rewards, probability)
        self._scale = max(float(self.master.magnitude(tangents.rewards, probability)), self._scale / 2)
        slopes = self._deal @ (weights[:, None] * tangents.by_point[:, len(point) - self._size :])
        rewards = self._deal @ (weights * tangents.rewards)
        self._add(np.hstack([-slopes, np.eye(self._groups)]), rewards - slopes @ decision)
        if self.seen is not None:
            self.seen(point, tangents, weights)
        return float(rewards.sum())

    def _add(self, cuts: Array, heights: Array) -> None:
        self._highs.add_rows(cuts, heights)
        self._idle = np.r_[self._idle, np.zeros(len(cuts))]

    def _retire(self, solution: Solution) -> None:
        """Delete the rows that have long been inactive. With few groups, a vertex takes many iterations."""
        assert solution.duals is not None
        inactive = solution.duals[len(self.master) :] == 0
        self._idle = np.where(inactive, self._idle + 1, np.minimum(self._idle, 0))
        stale = self._idle > max(PATIENCE, 3 * self._size / self._groups)
        if stale.sum() >= WORTH_DELETING:
            self._highs.delete_rows(len(self.master) + np.flatnonzero(stale))
            self._idle = self._idle[~stale]
