"""The value of the state that a plan leaves behind when it stops before the horizon."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from ..arrays import Array, Sparse
from ..solvers import highs
from . import Maximum, Model, Rows, Stage
from .extensive import ExtensiveForm
from .tree import ScenarioTree

# At its shadow price a unit is worth just what it costs, so plans would tie. This much curvature breaks the
# tie towards the mean-value plan: far above the solvers' tolerances, far below any real cost.
BEND = 1e-3
DIGITS = 7  # of a typical size: the solvers' accuracy, within which two periods' values are the same


@dataclass(frozen=True)
class EndValues:
    """Values of the state, from the plan for the mean path over the whole horizon, with integers relaxed.

    That plan begins period t in `states[t]`, and `prices[t]` are the duals of its state equations. They
    are the slopes there of all later rewards: Grinold's dual equilibrium, for any horizon. A window that
    leaves the state x to period t earns::

        sum over entries of  min(price * d - BEND * |price * d|,  |price| * usable),     d = x - states[t]

    where `usable` is the horizon times the entry's typical size. An entry without a price bends at a
    typical one. The cap keeps a plan bounded where a lucky yield makes a unit cheaper than its price. On the
    mean path, windows of any length then add up to the optimum of a convex problem.
    """

    model: Model
    prices: Array  # periods × state size
    states: Array
    _stages: dict[tuple[Stage, bytes], Stage] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, model: Model) -> Self:
        """Solve the mean-value plan of `model`. `model.shared(EndValues.of)` does so only once.

        Raises:
            SolveError: If that plan is infeasible or unbounded.
        """
        form = ExtensiveForm(model, ScenarioTree.fan(0, model.noise.mean()[None]))
        with form.explained():
            plan = highs.solve(dataclasses.replace(form.program(model.initial), integer=None), duals=True)
        assert plan.duals is not None
        prices = np.vstack([0 * model.initial, *(plan.duals[rows] for rows in form.balances[:-1])])
        states = np.vstack([model.initial, *(plan.x[columns] for columns in form.states[:-1])])
        return cls(model, prices, states)

    def last_stage(self, end: int) -> Stage:
        """The stage of period `end` - 1, which also earns the value of what it leaves, if a period follows.

        Periods with the same stage and values share the result, so that they can share a program too.
        """
        stage, units = self.model.stages[end - 1], self.model.units
        if end == len(self.prices):
            return stage
        worth = (self.prices[end] * units.state / units.money).round(DIGITS)
        key = stage, (np.r_[worth, (self.states[end] / units.state).round(DIGITS)] + 0.0).tobytes()
        if key not in self._stages:
            prices, usable = self.prices[end] * (worth != 0), len(self.prices) * units.state
            bend = BEND * np.where(worth != 0, np.abs(prices), units.money / units.state)
            self._stages[key] = _valued(stage, self.states[end], prices, bend, np.abs(prices) * usable)
        return self._stages[key]


def _valued(stage: Stage, states: Array, prices: Array, bend: Array, cap: Array) -> Stage:
    """`stage` with the negative of the end value as one more cost."""
    one = sparse.eye_array(1, stage.columns.width, format="csr")
    beyond = stage.next_state - sparse.csr_array(states[:, None]) @ one
    pieces = [sparse.diags_array(-prices + side * bend) @ beyond for side in (-1, 1)]
    names = tuple(f"end value of {name}" for name in stage.names[stage.columns.state])
    return with_cost_maximum(stage, [*pieces, sparse.csr_array(-cap[:, None]) @ one], names)


def with_cost_maximum(stage: Stage, pieces: list[Sparse], names: tuple[str, ...]) -> Stage:
    """`stage` with more costs, each the largest of its row of `piece @ z`, as `m.maximum` compiles them."""
    count, width = len(names), stage.columns.width
    if not count:
        return stage

    def widened(matrix: Sparse) -> Sparse:
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], count))], format="csr")

    pieces = [widened(piece) for piece in pieces]
    cost = sparse.eye_array(count, width + count, k=width, format="csr")
    equal = np.r_[stage.rows.equal, np.zeros(len(pieces) * count, bool)]
    rows = sparse.vstack([widened(stage.rows.matrix), *(piece - cost for piece in pieces)], format="csr")
    maxima = [dataclasses.replace(each, pieces=tuple(map(widened, each.pieces))) for each in stage.maxima]
    stocks = stage.stocks and dataclasses.replace(
        stage.stocks, position=widened(stage.stocks.position), usage=widened(stage.stocks.usage)
    )
    return dataclasses.replace(
        stage,
        columns=dataclasses.replace(
            stage.columns, recourse=slice(stage.columns.recourse.start, width + count)
        ),
        names=stage.names + names,
        limits=dataclasses.replace(stage.limits, matrix=widened(stage.limits.matrix)),
        recourse_low=np.r_[stage.recourse_low, np.full(count, -np.inf)],
        recourse_high=np.r_[stage.recourse_high, np.full(count, np.inf)],
        rows=Rows(rows, equal, stage.rows.names + len(pieces) * names),
        row_owner=np.r_[stage.row_owner, np.tile(width + np.arange(count), len(pieces))],
        maxima=(*maxima, Maximum(slice(width, width + count), tuple(pieces), overflow=False)),
        tie_break=np.r_[stage.tie_break, np.zeros(count)],
        reward=np.r_[stage.reward, -np.ones(count)],
        stocks=stocks,
        **{name: widened(getattr(stage, name)) for name in ("terms", "measures", "next_state", "signals")},
    )
