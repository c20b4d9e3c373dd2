"""Lagrangian cuts, which charge the set-ups that a relaxation spreads over the largest order allowed.

Let V(x) be the most that a period's cuts give the state x, with whole set-ups. For any prices λ, and every x
in a box that holds all reachable states::

    V(x) <= α(λ) + λ·x,        α(λ) = max over the box of  V(y) - λ·y

α is a small integer program, and the solver's own bound on it will do. The backup of the period before takes
these cuts beside the relaxation. The best λ for a trial state comes from Kelley's method: it is the slope of
the lowest plane there that lies above all whole points found so far. The cuts tend to the least concave
function above V. That is near V if the box is small, as with lost sales. With unlimited backlog it is the
relaxation's own value. Source: Zou, Ahmed and Sun (2019).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spgym.arrays import Array
from spgym.errors import SolveError
from spgym.model import Model
from spgym.solvers import highs
from spgym.solvers.program import LinearProgram
from spgym.toolkit.benders.cuts import CutStore, lowest

from .duality import NODES, state_boxes
from .gap import share_of
from .loop import Progress, StoppingRule, iterate
from .options import Options
from .outcomes import Discretisation
from .stopping import limit, tolerance
from .value_functions import ValueFunctions

PATHS = 32  # of a forward pass
ROUNDS = 3  # of a period in one pass: each cuts the value at the points that the last one found
PRICED = 3  # trial states in a round, for each set-up: more set-ups make more facets
CLOSE = 1e-3  # of a typical period's reward: a state that is overrated by less needs no cut
PATIENCE = 3  # passes over which the bound must have stalled


def suits_lagrangian_cuts(model: Model, outcomes: Discretisation) -> bool:
    """Memory has no box. A sample's bound is from dual paths, which relax set-ups whatever the cuts say."""
    later = any(len(stage.setup_of) for stage in model.stages[1:])
    return later and not model.noise.memory_size and outcomes.kind != "sample"


class Envelope:
    """Makes the Lagrangian cuts of period `t`, in `values.lagrangian`.

    Attributes:
        support: The whole points whose mixtures were best at the latest trial states.
    """

    def __init__(self, values: ValueFunctions, t: int, box: tuple[Array, Array]) -> None:
        self.values, self.t, self.box, self.split = values, t, box, values.splits[t]
        self.support = np.zeros((0, self.split.width))

    def made_whole(self, points: Array) -> Array:
        """The best whole points at the same states; or these, if some state has none."""
        try:
            return self.values.decision_program(self.t).best(points[:, self.split.state], points[:, :0])
        except SolveError:
            return points

    def tighten(self, points: Array) -> Array:
        """Cut at those states of `points` that are overrated most. Returns the points that the cuts touch."""
        try:
            return self._tighten(np.unique(points[:, self.split.state], axis=0))
        except SolveError:  # any cut may be left out, and the gap is reported
            return points[:0]

    def _tighten(self, states: Array) -> Array:
        split, values, memory = self.split, self.values, states[:, :0]
        cuts, program = values.cuts(self.t), values.decision_program(self.t)
        store = values.lagrangian.setdefault(self.t, CutStore(split.width, values.stores[self.t].most))
        values.spend(4e-3 + 4e-4 * len(states))
        relaxed = program.best(states, memory, whole=False)
        known = np.vstack([program.best(states, memory), self.support])
        planes = _LowestPlanes(known[:, : split.state.stop], cuts.value(known))
        trials, upper = relaxed[:, : split.state.stop], cuts.value(relaxed)
        lower = np.array([planes.at(trial)[0] @ trial for trial in trials])

        pricing = split.program_in_box(cuts, self.box)
        whole = np.zeros(len(pricing.cost), dtype=bool)
        whole[split.stage.columns.setup.start - 1 : split.stage.columns.setup.stop - 1] = True
        pricing, found = replace(pricing, integer=whole), [known[:0]]
        for _ in range(PRICED * whole.sum()):
            excess = np.minimum(upper, lowest(store.cuts, relaxed)) - lower
            if excess[k := excess.argmax()] <= CLOSE * values.model.units.money:
                break
            plane = planes.at(trials[k])[0]
            lower[k] = plane @ trials[k]
            if (priced := self._priced(pricing, plane[1:])) is None:
                lower[k] = np.inf
                continue
            store.add(priced[0], relaxed[k, None])
            planes.add(priced[1][:, : split.state.stop], cuts.value(priced[1]))
            found.append(priced[1])

        known = np.vstack([known, *found])
        weights = np.sum([planes.at(trial)[1] for trial in trials], axis=0)
        self.support = known[weights > 1e-6]
        return np.vstack(found)

    def _priced(self, pricing: LinearProgram, prices: Array) -> tuple[Array, Array] | None:
        """The cut with these slopes and its best point, each as a row. None if α is infinite."""
        split, cut = self.split, np.zeros((1, self.split.width))
        self.values.spend(3e-3 + 2e-6 * pricing.matrix.nnz * min(2 ** len(split.stage.setup_of), NODES))
        cost = np.r_[prices, pricing.cost[len(prices) :]]
        try:
            found = highs.solve(replace(pricing, cost=cost), mip_max_nodes=NODES, **highs.SMALL_MIP)
        except SolveError:
            return None
        cut[0, 0], cut[0, split.state] = -float(found.bound), prices
        return cut, np.r_[1.0, found.x[: split.width - 1]][None]


class _LowestPlanes:
    """Planes over rows [1 | state] that lie above the given `heights` there."""

    def __init__(self, places: Array, heights: Array) -> None:
        free, equal = np.full(places.shape[1], np.inf), np.zeros(len(places), dtype=bool)
        program = LinearProgram(places.mean(axis=0), sparse.csr_array(-places), -heights, equal, -free, free)
        self._solver = highs.Highs(program)

    def add(self, places: Array, heights: Array) -> None:
        self._solver.add_rows(sparse.csr_array(-places), -heights)

    def at(self, place: Array) -> tuple[Array, Array]:
        """The lowest at `place`, and the weights with which the rows that it rests on mix to that place."""
        self._solver.set_cost(place)
        found = self._solver.solve(duals=True)
        assert found.duals is not None
        return found.x, -found.duals


class WholePasses:
    """Samples the points of the policy as it acts, with whole decisions, and those that the cuts mix."""

    def __init__(self, values: ValueFunctions, rng: np.random.Generator) -> None:
        self.values, self.rng, boxes = values, rng, values.model.shared(state_boxes)
        self.envelopes = {
            t: Envelope(values, t, boxes[t])
            for t, split in enumerate(values.splits)
            if t and len(split.stage.setup_of)
        }
        self.visited: dict[int, Array] = {}

    def forward(self, progress: Progress) -> None:
        values, rng = self.values, self.rng
        self.visited[0] = progress.first[None]
        for t in range(1, values.model.horizon):
            outcomes, points = values.outcomes[t - 1], rng.choice(self.visited[t - 1], PATHS)
            drawn = outcomes.drawn(points, rng.choice(len(outcomes), PATHS, p=outcomes.probability))
            following = values.backups[t - 1].solve(points, *drawn).following
            if envelope := self.envelopes.get(t):
                following = np.vstack([envelope.made_whole(following), envelope.support])
            self.visited[t] = following

    def trial_points(self, t: int) -> Iterator[Array]:
        visited = self.visited[t]
        yield np.vstack([self.values.stores[t].most_useful(visited, PATHS), visited])
        for _ in range(ROUNDS if t in self.envelopes else 0):
            if not len(found := self.envelopes[t].tighten(visited[:PATHS])):
                break
            yield found


def iterate_whole(progress: Progress, options: Options, rng: np.random.Generator) -> str:
    """Go on from the relaxation's cuts with Lagrangian ones, and say why that ended."""
    rules: list[StoppingRule] = [StalledBound(options, progress.iterations), limit(options)]
    return iterate(progress, WholePasses(progress.values, rng), rules) + ", with Lagrangian cuts"


@dataclass
class StalledBound:
    """Stops when the passes after the `first` so many no longer lower the bound."""

    options: Options
    first: int

    def __call__(self, progress: Progress) -> str | None:
        if progress.iterations < self.first + PATIENCE:
            return None
        values = progress.values
        fall = share_of(progress.bounds[-1 - PATIENCE] - progress.bound, progress.bound, values.model)
        least = max(tolerance(self.options, values.work), 5 * self.options.tolerance)
        return "a stalled bound" if fall <= least else None
