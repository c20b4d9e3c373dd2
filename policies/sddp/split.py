"""One period, divided at the moment when its noise is revealed.

A compiled stage is linear in z = [1 | state | action | set-up | noise | product | recourse]. Here:

- A *point* is all that is fixed at that moment: [1 | state | choice | memory]. Cuts are rows over points.
- The *choice* is the decision (action and set-ups), with each cost `m.maximum` that needs no noise.
- The *memory* is what the process's past says about its future. Independent periods have none.
- A point's value is a sum of *parts*: Q, and each sunk cost (`sunk_costs.py`). Each is the least of its rows.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.errors import SolveError
from spgym.model import Model, Stage
from spgym.solvers import highs
from spgym.solvers.program import LinearProgram, Solution
from spgym.toolkit.benders.cuts import lowest

FINE = 0.05  # of an action's typical size: a smaller step is not worth branching on


class Cuts(NamedTuple):
    """What is known of a point's expected reward from its period on: Q, and the costs that it sinks."""

    optimality: Array  # Q(point) <= row @ point
    feasibility: Array  # 0 <= row @ point, or else some outcome leaves no feasible way on
    sunk: list[Array]  # each adds the least of its `rows @ point`
    lagrangian: Array | None = None  # with whole set-ups, the sum of the parts <= row @ point

    @property
    def parts(self) -> list[Array]:
        """The rows of each part of the value. A program has a variable for each."""
        return [*self.sunk, self.optimality]

    def value(self, points: Array) -> Array:
        """The sum of the parts at each point."""
        return np.sum([lowest(rows, points) for rows in self.parts], axis=0)


class Split:
    """A stage's matrices, divided into what is chosen before the noise and what is settled after it."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self.model, self.stage = model, stage
        columns, rows = stage.columns, stage.rows.matrix.toarray()
        # A column is early if it is known before the noise, as is a maximum of early columns alone.
        early = np.arange(columns.width) < columns.noise.start
        for maximum in stage.maxima:  # kept exact, where cuts would only approximate their kinks
            for column in range(0) if maximum.overflow else range(columns.width)[maximum.columns]:
                early[column] = True
                early[column] = not rows[stage.row_owner == column][:, ~early].any()
        before = (stage.row_owner >= 0) & early[stage.row_owner]
        is_early = early[columns.recourse]
        self.known = np.flatnonzero(early)  # the columns of z that a point holds
        self.late = columns.recourse.start + np.flatnonzero(~is_early)  # those settled after the noise

        # The parts of a point.
        self.state = columns.state
        self.choice = slice(columns.state.stop, len(self.known))
        self.memory = slice(len(self.known), len(self.known) + model.noise.memory_size)
        self.given = np.r_[0 : self.state.stop, self.memory]  # all but the choice
        self.width = self.memory.stop

        # `limits` bind the choice, and `rows` what is settled after the noise.
        limits = np.vstack([stage.limits.matrix.toarray(), rows[before]])[:, self.known]
        self.limits = np.pad(limits, [(0, 0), (0, model.noise.memory_size)])
        self.limits_equal = np.r_[stage.limits.equal, stage.rows.equal[before]]
        self.rows, self.rows_equal = rows[~before], stage.rows.equal[~before]
        self.next_state = stage.next_state.toarray()
        high = np.minimum(stage.high, np.r_[model.action_high, np.ones(len(stage.setup_of))])
        self.low = np.r_[stage.low, stage.recourse_low[is_early]]
        self.high = np.r_[np.maximum(high, stage.low), stage.recourse_high[is_early]]
        self.integer = np.r_[stage.integer, np.zeros(is_early.sum(), dtype=bool)] & (self.low < self.high)
        # The step between the values of each entry of the choice: 0 where it is continuous.
        step = np.r_[stage.multiple, np.ones(len(stage.setup_of)), np.zeros(is_early.sum())]
        self.step = step * (self.low < self.high)
        self.late_low, self.late_high = stage.recourse_low[~is_early], stage.recourse_high[~is_early]

    def points(self, state: Array, decision: Array, memory: Array) -> Array:
        """The point of each row of the arguments."""
        z = self.stage.lift(state, decision, np.zeros((len(state), self.model.noise.size)))
        for maximum in self.stage.maxima:
            z[:, maximum.columns] = np.max([piece @ z.T for piece in maximum.pieces], axis=0).T
        return np.hstack([z[:, self.known], memory])

    def decisions(self, points: Array) -> Array:
        return points[:, self.stage.columns.decision]

    def bounded_by(self, cuts: Cuts) -> tuple[Array, Array, Mask]:
        """Rows `on_given @ given + on_choice @ [choice | parts] <= 0`, and which of them are equalities.

        The constraints come first, and then the rows of the value's parts.
        """
        whole = np.vstack([self.limits, -cuts.feasibility, *(-rows for rows in cuts.parts)])
        on_parts = np.repeat(np.eye(len(cuts.parts)), [len(rows) for rows in cuts.parts], axis=0)
        if cuts.lagrangian is not None:
            whole = np.vstack([whole, -cuts.lagrangian])
            on_parts = np.pad(on_parts, [(0, len(cuts.lagrangian)), (0, 0)], constant_values=1.0)
        on_value = np.pad(on_parts, [(len(whole) - len(on_parts), 0), (0, 0)])
        equal = np.pad(self.limits_equal, (0, len(whole) - len(self.limits)))
        return whole[:, self.given], np.column_stack([whole[:, self.choice], on_value]), equal

    def program(self, cuts: Cuts, point: Array) -> LinearProgram:
        """Make the best choice under the cuts, at the state and memory of `point`."""
        on_given, on_choice, equal = self.bounded_by(cuts)
        rhs = -on_given @ point[self.given]
        cost, low, high = self.columns(cuts)
        integer = np.pad(self.integer, (0, len(cuts.parts))) if self.integer.any() else None
        return LinearProgram(cost, sparse.csr_array(on_choice), rhs, equal, low, high, integer)

    def program_in_box(self, cuts: Cuts, box: tuple[Array, Array]) -> LinearProgram:
        """The relaxation over [state | choice | parts], with any state in the `box`, and without memory."""
        on_given, on_choice, equal = self.bounded_by(cuts)
        cost, low, high = self.columns(cuts)
        matrix = sparse.csr_array(np.hstack([on_given[:, self.state], on_choice]))
        cost, low, high = np.pad(cost, (len(box[0]), 0)), np.r_[box[0], low], np.r_[box[1], high]
        return LinearProgram(cost, matrix, -on_given[:, 0], equal, low, high)

    def solve_whole(self, program: LinearProgram, start: int = 0, **options: int) -> Solution:
        """Solve a `program` over [`start` states | choice | parts], with whole set-ups, packs and units.

        Steps that are FINE stay as the program has them. HiGHS gets it in typical sizes: a whole column's
        unit is fixed, so its entry in a limit could pass for rounding beside those in money.
        """
        units, chosen = self.model.units, slice(start, start + len(self.step))
        unit = np.full(len(program.cost), units.money)
        unit[: chosen.stop] = np.r_[units.state[:start], units.columns[self.stage][self.known[self.choice]]]
        integer = np.zeros(len(unit), dtype=bool) if program.integer is None else program.integer.copy()
        coarse = np.flatnonzero(self.step > FINE * unit[chosen])
        unit[integer] = 1.0
        integer[start + coarse], unit[start + coarse] = True, self.step[coarse]
        matrix = program.matrix.toarray() * unit
        setups = start + len(self.stage.active) + np.arange(len(self.stage.setup_of))
        size = np.abs(np.delete(matrix, setups, axis=1)).sum(axis=1)  # a limit beside a set-up may be huge
        size = np.where(size > 0, size, np.abs(matrix).sum(axis=1))
        size[size == 0] = 1.0
        rows = sparse.csr_array(matrix / size[:, None]), program.rhs / size, program.equal
        ends = program.low / unit, program.high / unit
        found = highs.solve(LinearProgram(program.cost * unit, *rows, *ends, integer), False, **options)
        return replace(found, x=found.x * unit)

    def columns(self, cuts: Cuts) -> tuple[Array, Array, Array]:
        """The cost and the bounds of [choice | parts]."""
        ones = np.ones(len(cuts.parts))
        return (
            np.r_[0 * self.integer, -ones],
            np.r_[self.low, -np.inf * ones],
            np.r_[self.high, np.inf * ones],
        )

    def sizes(self, cuts: Cuts) -> Array:
        """A typical size of each of [choice | parts]."""
        units = self.model.units
        return np.r_[
            units.columns[self.stage][self.known[self.choice]], np.full(len(cuts.parts), units.money)
        ]


def splits(model: Model) -> list[Split]:
    """Each period's split; use it through `model.shared`."""
    distinct = {stage: Split(model, stage) for stage in model.distinct_stages}
    return [distinct[stage] for stage in model.stages]


@contextmanager
def explained(model: Model, t: int) -> Iterator[None]:
    """Give a failed solve its period and its likely cause."""
    try:
        yield
    except SolveError as error:
        causes = {
            "infeasible": "; no action there meets every constraint, now and later, whatever the noise does. "
            "A constraint that noise can break needs a penalty",
            "unbounded": "; a recourse that earns needs a limit",
        }
        message = f"{model.name}, period {t + 1}: {error}{causes.get(error.status, '')}"
        raise SolveError(message, error.status) from error
