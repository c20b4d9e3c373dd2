"""The cuts on every period's value, and the programs that hold them."""

from collections.abc import Callable

import numpy as np

from spgym.arrays import Array
from spgym.solvers import highs
from spgym.toolkit.benders.cuts import CutStore, lowest
from spgym.toolkit.risk import Risk

from .backup import Backup
from .cuts import feasibility_cuts, optimality_cuts
from .decisions import DecisionProgram
from .outcomes import OutcomeSet, below_zero, with_corners
from .split import Cuts, explained, splits
from .sunk_costs import SunkCosts

OutcomesOf = Callable[[int, Array | None], OutcomeSet]  # from the period, and the value's curvature if known


class ValueFunctions:
    """Upper approximations of Q_t(point), the expected reward from period t on.

    Args:
        sunk: The problem, with its costs charged when they become sunk.
        discretisation: Gives each period's outcomes.
        risk: How the outcomes of a period are weighed.
        most_cuts: The most optimality cuts that a period keeps.
    """

    def __init__(self, sunk: SunkCosts, discretisation: OutcomesOf, risk: Risk, most_cuts: int) -> None:
        self.model = model = sunk.model
        self.sunk, self.discretisation, self.risk = sunk, discretisation, risk
        self.splits = model.shared(splits)
        self.stores = [CutStore(split.width, most_cuts) for split in self.splits]
        self.feasibility = [np.zeros((0, split.width)) for split in self.splits]
        self.lagrangian: dict[int, CutStore] = {}
        # By period, as of its latest cuts.
        self.backups: dict[int, Backup] = {}
        self.outcomes: dict[int, OutcomeSet] = {}
        self.typical: dict[int, Array] = {}
        # Where cuts ignore the floor of the noise at zero: the most that a unit of each series can add.
        self.steepest = np.zeros((model.horizon, model.noise.size))
        self._curvature: Array | None = None
        self._past_work = 0.0

    def add_cuts(self, t: int, points: Array) -> None:
        """Cut Q_t at `points`, by the backup on the cuts that period t + 1 has now."""
        points = np.unique(points, axis=0)
        if t in self.backups:
            self._past_work += self.backups[t].work
        self.typical[t] = points.mean(axis=0)
        self.backups[t] = backup = Backup(self.model, t, self.ahead(t), self.typical[t])
        self.outcomes[t] = outcomes = self.discretisation(t, self._curvature)
        cuts, self._curvature, feasible = optimality_cuts(backup, points, outcomes, self.risk)
        self.keep(t, cuts, points)
        if not feasible:
            extremes = with_corners(self.model.noise, t, outcomes)
            self.feasibility[t] = feasibility_cuts(backup, points, extremes, self.feasibility[t])
        if not outcomes.floored:
            for series in np.flatnonzero(self.model.shared(below_zero)[1][t]).tolist():
                self.steepest[t, series] = max(self.steepest[t, series], backup.steepest(series))

    def ahead(self, t: int) -> Cuts | None:
        """What follows period `t`."""
        return self.all_cuts(t + 1) if t + 1 < self.model.horizon else None

    def keep(self, t: int, cuts: Array, points: Array) -> None:
        self.stores[t].add(cuts, points)

    def cuts(self, t: int) -> Cuts:
        return Cuts(self.stores[t].cuts, self.feasibility[t], self.sunk.for_programs(t))

    def all_cuts(self, t: int) -> Cuts:
        """With the Lagrangian ones, which only a relaxation needs."""
        return self.cuts(t)._replace(lagrangian=self.lagrangian[t].cuts if t in self.lagrangian else None)

    def at(self, t: int, points: Array) -> Array:
        """The value that the cuts give each point, without the costs that it sinks."""
        return lowest(self.stores[t].cuts, points)

    def decision_program(self, t: int) -> DecisionProgram:
        return DecisionProgram(self.model, t, self.cuts(t), self.typical[t])

    def first_point(self, upfront: Array | None = None) -> tuple[Array, float]:
        """The best first point under the cuts, with its integers whole, and their bound on its value.

        Given a point `upfront`, its up-front decisions are kept.
        """
        split, point = self.splits[0], np.zeros(self.splits[0].width)
        point[0], point[split.state] = 1.0, self.model.initial
        program = split.program(self.cuts(0), point)
        if upfront is not None:
            held = np.flatnonzero(self.model.upfront)
            program.low[held] = program.high[held] = upfront[split.choice][held]
        with explained(self.model, 0):
            found = split.solve_whole(program) if self.lagrangian else highs.solve(program)
        point[split.choice] = found.x[: len(split.low)]
        return point, -float(found.bound)

    def spend(self, work: float) -> None:
        """Count `work` that is done outside the backups."""
        self._past_work += work

    @property
    def work(self) -> float:
        """The effort so far. It is counted, not timed, so that fits repeat; a unit takes about a second."""
        return self._past_work + sum(backup.work for backup in self.backups.values())

    @property
    def work_of_a_path(self) -> float:
        """The effort of backing up one point in every period."""
        return sum(backup.solving_work * len(self.outcomes[t]) for t, backup in self.backups.items())

    @property
    def points_per_build(self) -> float:
        """The points whose backups take as much effort as building the programs for them does."""
        return sum(backup.building_work for backup in self.backups.values()) / self.work_of_a_path
