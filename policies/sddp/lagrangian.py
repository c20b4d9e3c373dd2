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
from spgym.policy.base import Training
from spgym.solvers import highs
from spgym.solvers.program import LinearProgram
from spgym.toolkit.benders.cuts import CutStore, lowest

from .duality import NODES, state_boxes
from .gap import share_of
from .loop import Progress, StoppingRule, iterate
from .options import Options
from .outcomes import Discretisation
from .sampling import ForwardPasses
from .stopping import limit, tolerance
from .value_functions import ValueFunctions

PATHS = 32  # of a forward pass
CHAINS = 20  # of a period's trial states come from the period after it, and the rest from that pass
ROUNDS = 3  # of a period in one pass: each cuts the value at the points that the last one found
PRICED = 3  # trial states in a round, for each set-up: more set-ups make more facets
CLOSE = 1e-3  # of a typical period's reward: a state that is overrated by less needs no cut
SLACK = 1e-6  # of a typical size: a smaller breach of a limit is a solver's tolerance
PATIENCE = 3  # passes over which the bound must have stalled


def suits_lagrangian_cuts(model: Model, outcomes: Discretisation) -> bool:
    """Memory has no box. A sample's bound is from dual paths, which relax set-ups whatever the cuts say."""
    later = any(len(stage.setup_of) for stage in model.stages[1:])
    return later and not model.noise.memory_size and outcomes.kind != "sample"


class Envelope:
    """Makes the Lagrangian cuts of period `t`, in `values.lagrangian`.

    Attributes:
        work: Beyond it, a round prices only a few states.
        support: The whole points whose mixtures were best at the latest trial states.
        met: The latest points that pricing found. They keep the slopes at the edge of the box in check.
    """

    def __init__(self, values: ValueFunctions, t: int, box: tuple[Array, Array], work: float) -> None:
        self.values, self.t, self.box, self.split, self.work = values, t, box, values.splits[t], work
        self.support, self.met = np.zeros((2, 0, self.split.width))

    def made_whole(self, points: Array) -> Array:
        """The best whole points at the same states. A point stays as it is if its state has none."""
        self.values.spend(1e-5 * len(points) * len(self.split.stage.setup_of))
        best, found = self.values.decision_program(self.t).attempt(points[:, self.split.state], points[:, :0])
        return np.where(found[:, None], best, points)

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
        until = values.work + self.work
        values.spend(4e-3 + 4e-4 * len(states))
        relaxed, feasible = program.attempt(states, memory, whole=False)
        best, found_whole = program.attempt(states, memory)
        if not (feasible := feasible & found_whole).any():
            return best[:0]
        relaxed = relaxed[feasible]
        earlier = _possible(values, self.t, self.box, np.vstack([self.support, self.met]))
        known = np.vstack([best[feasible], earlier])
        planes = _LowestPlanes(known[:, : split.state.stop], cuts.value(known))
        trials, upper = relaxed[:, : split.state.stop], cuts.value(relaxed)
        lower = np.array([planes.at(trial)[0] @ trial for trial in trials])

        pricing, found = split.program_in_box(cuts, self.box), [known[:0]]
        for done in range(PRICED * len(split.stage.setup_of)):
            if done >= PRICED and values.work > until:
                break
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
        self.support, self.met = known[weights > 1e-6], _latest(np.vstack([*found, self.met]))
        return np.vstack(found)

    def _priced(self, pricing: LinearProgram, prices: Array) -> tuple[Array, Array] | None:
        """The cut with these slopes and its best point, each as a row. None if α is infinite."""
        split, cut = self.split, np.zeros((1, self.split.width))
        self.values.spend(3e-3 + 2e-6 * pricing.matrix.nnz * min(2 ** len(split.stage.setup_of), NODES))
        cost = np.r_[prices, pricing.cost[len(prices) :]]
        try:
            found = split.solve_whole(
                replace(pricing, cost=cost), len(prices), mip_max_nodes=NODES, **highs.SMALL_MIP
            )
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
    """Samples the points of the policy as it acts, with whole decisions, and those that the cuts mix.

    The set-ups that a backward pass charges add up, until every older cut is slack and the forward pass is
    out of date. So each period also starts from what the pass has just learnt in a later one: its most useful
    anchors, its support, and the states that its new cuts lead to.
    """

    def __init__(self, values: ValueFunctions, training: Training, rng: np.random.Generator, work: float):
        self.values, self.rng, self.boxes = values, rng, state_boxes(values.model, training.paths)
        periods = [t for t, split in enumerate(values.splits) if t and len(split.stage.setup_of)]
        self.envelopes = {t: Envelope(values, t, self.boxes[t], work / len(periods)) for t in periods}
        self.visited: dict[int, Array] = {}
        self._later: dict[bytes, list[Array]] = {}  # by the layout of a point

    def forward(self, progress: Progress) -> None:
        self.visited[0], self._later = progress.first[None], {}
        for t in range(1, self.values.model.horizon):
            following = self._following(t - 1, self.visited[t - 1], PATHS)
            if envelope := self.envelopes.get(t):
                following = np.vstack([envelope.made_whole(following), envelope.support])
            self.visited[t] = following

    def trial_points(self, t: int) -> Iterator[Array]:
        values, visited, store = self.values, self.visited[t], self.values.stores[t]
        layout = values.splits[t].step.tobytes()
        anchors, support, chains = self._later.get(layout, [visited[:0]] * 3)
        chains = _possible(values, t, self.boxes[t], chains)
        yield (cut := np.vstack([store.most_useful(visited, PATHS), visited, anchors, support, chains]))
        trials = np.vstack([chains, visited])[:PATHS]
        if envelope := self.envelopes.get(t):
            envelope.met, began = np.vstack([support, envelope.met]), values.work
            for _ in range(ROUNDS):
                if values.work > began + envelope.work or not len(found := envelope.tighten(trials)):
                    break
                yield found
                cut = np.vstack([cut, found])
            support, trials = np.vstack([envelope.support, envelope.met]), envelope.made_whole(trials)
        alike = t + 1 < values.model.horizon and values.splits[t + 1].step.tobytes() == layout
        chains = self._following(t, trials, CHAINS) if alike else chains
        self._later[layout] = [store.most_useful(cut, PATHS), support, chains]

    def _following(self, t: int, points: Array, count: int) -> Array:
        """Where `count` paths from these points of period `t` are one period later."""
        outcomes, points = self.values.outcomes[t], self.rng.choice(points, count)
        drawn = outcomes.drawn(points, self.rng.choice(len(outcomes), count, p=outcomes.probability))
        return self.values.backups[t].solve(points, *drawn).following


def _latest(points: Array) -> Array:
    """The first PATHS distinct rows."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])[:PATHS]]


def _possible(values: ValueFunctions, t: int, box: tuple[Array, Array], points: Array) -> Array:
    """Those `points` that period `t` allows."""
    split = values.splits[t]
    size = np.abs(points) + values.model.units.columns[split.stage][split.known]
    low, high = np.r_[1.0, box[0], split.low], np.r_[1.0, box[1], split.high]
    rows = np.vstack([split.limits, -split.limits[split.limits_equal], -values.feasibility[t]])
    within = np.abs(points - np.clip(points, low, high)) <= SLACK * size
    return points[within.all(axis=1) & (points @ rows.T <= SLACK * size @ np.abs(rows).T).all(axis=1)]


def iterate_whole(progress: Progress, options: Options, sampling: ForwardPasses) -> str:
    """Go on from the relaxation's cuts with Lagrangian ones, and say why that ended."""
    rules: list[StoppingRule] = [StalledBound(options, progress.iterations), limit(options)]
    passes = WholePasses(progress.values, sampling.training, sampling.rng, options.allowed_work)
    return iterate(progress, passes, rules) + ", with Lagrangian cuts"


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
