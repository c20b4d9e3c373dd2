"""Forward passes, which find trial points, and backward passes, which make cuts at them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spgym.arrays import Array
from spgym.model import Model
from spgym.processes import Paths
from spgym.simulation.simulator import Simulator
from spgym.solvers import highs
from spgym.toolkit.benders.cuts import CutStore, lowest
from spgym.toolkit.inventory.level_tuning import Usage
from spgym.toolkit.inventory.order_up_to import OrderUpTo
from spgym.toolkit.risk import Risk

from .choosing import Chooser
from .cuts import tangents
from .outcomes import Outcomes, below_zero
from .programs import Backup, explained, splits

Discretisation = Callable[
    [int, Array | None], Outcomes
]  # from the period, and the value's curvature if known


class Nest:
    """Cuts on every period's value, and the programs that hold them."""

    def __init__(self, model: Model, risk: Risk, most_cuts: int) -> None:
        self.model, self.risk, self.splits = model, risk, model.shared(splits)
        self.pools = [CutStore(split.memory.stop, most_cuts) for split in self.splits]
        self.backups: dict[int, Backup] = {}
        self.typical: dict[int, Array] = {}
        self.curvature: Array | None = None
        # Where cuts ignore the floor of the noise at zero: the most that a unit of each series can add.
        self.steepest = np.zeros((model.horizon, model.noise.size))

    def prepare(self, t: int, points: Array) -> None:
        """Build period `t`'s program, for points like these, on the next period's cuts."""
        self.typical[t] = points.mean(axis=0)
        ahead = self.pools[t + 1].cuts if t + 1 < self.model.horizon else None
        self.backups[t] = Backup(self.model, t, ahead, self.typical[t])

    def cut(self, t: int, points: Array, discretisation: Discretisation) -> None:
        outcomes, backup = discretisation(t, self.curvature), self.backups[t]
        cuts, self.curvature = tangents(backup, points, outcomes, self.risk)
        self.pools[t].add(cuts, points)
        if not outcomes.floored:
            for series in np.flatnonzero(self.model.shared(below_zero)[1][t]).tolist():
                self.steepest[t, series] = max(self.steepest[t, series], backup.steepest(series))

    def backward(self, points: list[Array], outcomes: Discretisation) -> float:
        """Cut at the first periods' points, last first. Returns how much the first path was overrated."""
        excess = 0.0
        for t in reversed(range(len(points))):
            pool, distinct = self.pools[t], np.unique(points[t], axis=0)
            before = lowest(pool.cuts, points[t][:1])[0] if len(pool.cuts) else np.inf
            self.prepare(t, distinct)
            self.cut(t, distinct, outcomes)
            excess += before - lowest(pool.cuts, points[t][:1])[0]
        return excess

    def first(self, upfront: Array | None = None) -> tuple[Array, float]:
        """The best first point under the cuts, and their bound on its value. Integers are kept.

        Given a point `upfront`, its up-front decisions are kept too.
        """
        split, point = self.splits[0], self.typical[0].copy()
        program = split.program(self.pools[0].cuts, point)
        if upfront is not None:
            held = np.flatnonzero(self.model.upfront)
            program.low[held] = program.high[held] = upfront[split.choice][held]
        with explained(self.model, 0):
            found = highs.solve(replace(program, integer=np.r_[split.integer, False]))
        point[split.choice] = found.x[:-1]
        return point, -float(found.bound)

    def forward(self, first: Array, paths: Paths, periods: int) -> list[Array]:
        """The points that the cuts lead to along the paths, from a first point for each."""
        points = [first]
        for t in range(periods - 1):
            points.append(
                self.backups[t].solve(points[t], paths.noise[:, t], paths.memory[:, t + 1]).following
            )
        return points

    def chooser(self, t: int) -> Chooser:
        return Chooser(self.model, t, self.pools[t].cuts, self.typical[t])

    def around(self, rule: OrderUpTo, paths: Paths, rng: np.random.Generator) -> list[Array]:
        """At the states that the rule visits, the cuts' best points within trust regions of many sizes."""
        points = visited(rule, paths, rng, 0.0)
        radii = 10 ** rng.uniform(-2, 0.5, (len(points), len(paths), 1))
        return [self.chooser(t).near(points[t], radii[t]) for t in range(len(points))]


def visited(rule: OrderUpTo, paths: Paths, rng: np.random.Generator, scatter: float) -> list[Array]:
    """The points of a rule whose actions are scattered by so many standard deviations of usage."""
    model, points = rule.model, []
    simulator, state = Simulator.of(model), np.tile(model.initial, (len(paths), 1))
    for t, split in enumerate(model.shared(splits)):
        action = rule.wanted(t, state, paths.memory[:, t])
        if scatter:
            directions = Usage(model, t).directions
            action += scatter * rng.normal(size=(len(paths), len(directions))) @ directions
        decision = simulator.repair(t, state, action)[0]
        points.append(split.points(state, decision, paths.memory[:, t]))
        state = simulator.step(t, state, decision[:, : action.shape[1]], paths.noise[:, t]).state
    return points
