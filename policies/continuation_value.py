"""Two-stage planning with a value on what is left (Gennaro 2020, §8)."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.errors import InputError, SolveError
from spgym.model import Model
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Training
from spgym.policy.candidate import stays_out
from spgym.simulation.simulator import Simulator
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.benders.subtrees import Subtrees
from spgym.toolkit.inventory.stocks import position, stocks_of, usage
from spgym.toolkit.recourse.lookahead import LookaheadModel
from spgym.toolkit.risk import Risk
from spgym.toolkit.window import Window

from .two_stage import FIRST_SCENARIOS, TwoStage

EXTRA_SHARE = 3 / 35  # of mean demand, so that it holds in any units: Listing 19's 20 where the mean is 233
HALVINGS = 30  # leave a billionth of the extra stock, which is as good as none
MOST_GROWTH_PERIODS = 12  # growth is exponential, and over a long horizon would make hoarding pay
NO_GAIN = 1e-6  # of the reward: a difference within the solvers' tolerance
NEGLIGIBLE = 0.01  # of a unit's cost, which is about what a unit left over saves


class ContinuationValue(TwoStage):
    """Plan one period on sampled demand, with a value on each unit of stock that is left.

    It is `two-stage` with the aim::

        mean over scenarios of (reward + sum over stocks i of v[i] * position[i] after the plan)

    With `values=replacement`, v is the next period's unit cost. With `perturbation` (Listing 19), for each
    series j of demand: add the stock e[j] that `units` of it use, solve one period again, and take
    gain[j] = reward with it - reward without - its cost, on fresh scenarios. A positive gain is shared
    equally among the stocks in e[j], per unit; v is the sum of those shares times growth ** periods left.
    """

    class Options(TwoStage.Options):
        values: Literal["perturbation", "replacement"] = Field(
            "perturbation", description="what extra stock earns beyond its cost, or what it costs to replace"
        )
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: 1, plus the longest lead time"
        )
        units: float | None = Field(
            None, gt=0, description="perturbation: the extra demand to stock for; 8.6% of the mean"
        )
        growth: float = Field(
            1.1, gt=0, le=10, description="perturbation: the factor for each period left, up to 12"
        )

        def check(self) -> None:
            if self.end_value:
                raise InputError("end_value: this method has its own values; two-stage takes that option")

    options: Options
    needs = ("declared stocks",)
    auto_candidates = stays_out

    def choose_window(self) -> Window:
        lead_times = (stocks_of(self.model, t).lead_time.max() for t in range(self.model.horizon))
        return Window.choose(self.model, self.options.lookahead or 1 + int(max(lead_times)))

    def learn(self, training: Training) -> None:
        if self.options.values == "perturbation" and self.choose_window().periods < self.model.horizon:
            self.learnt["values"] = self._perturbation(training)
            stocks = stocks_of(self.model, 1)
            costly = stocks.lost_sales & (stocks.unit_cost > 0)
            if costly.any() and (self.learnt["values"] <= NEGLIGIBLE * stocks.unit_cost)[costly].all():
                self.warnings.append(
                    f"it learnt nothing: all values are zero, or under {NEGLIGIBLE:.0%} of the unit cost, so "
                    "it plans as if stock that is left were lost. Perturbation finds only what extra stock "
                    "earns beyond its cost, which is nothing where capacity is to spare. "
                    "Try values=replacement"
                )
        try:
            super().learn(training)
        except SolveError as error:
            if error.status != "unbounded" or not np.any(self.learnt.get("values", 0)):
                raise
            self.learnt = {"values": 0 * self.learnt["values"]}
            self.cache.clear()
            self.notes.clear()
            super().learn(training)
            self.warnings.append(
                "its values exceed the cost of holding a stock that can be refilled without limit, so a plan "
                "would order without end. It uses none; try values=replacement"
            )

    def migrate(self, learnt: dict[str, Any], version: int) -> dict[str, Any]:
        return super().migrate(learnt, version) | {"window": self.choose_window().plain()}

    def worth(self, end: int) -> Array | None:
        model, left = self.model, self.model.horizon - end
        if not left:
            return None
        if self.options.values == "replacement":  # the period's own reward already pays for holding
            return stocks_of(model, end).unit_cost @ position(model, end).matrix
        premium = self.options.growth ** min(left, MOST_GROWTH_PERIODS) * self.learnt["values"]
        return premium @ position(model, end).matrix + _owed(model, end)

    def _perturbation(self, training: Training) -> Array:
        """Listing 19: add stock for a few units of each series in turn, and share the gain among it."""
        model, count = self.model, self.options.scenarios or FIRST_SCENARIOS
        fitted, unseen = (
            ScenarioTree.fan(0, training.scenarios(count, *keys).noise[:, :1]) for keys in ((), ("unseen",))
        )
        model = LookaheadModel(model, fitted, model.noise.mean()[:1], _owed(model, 1)).model

        def best_point(state: Array) -> Array:
            return np.r_[1.0, state, solve_root(model, fitted, Risk(), state).decision]

        stocks, to_state = (
            stocks_of(self.model, 0),
            np.linalg.pinv(position(self.model, 0).matrix.clip(min=0)),
        )
        units = self.options.units or EXTRA_SHARE * self.model.noise.mean().mean(axis=0)[:, None]
        extras = units * usage(self.model, 0).matrix.T
        extras, simulator = extras[extras.any(axis=1)], Simulator.of(self.model)
        for _ in range(HALVINGS):  # so much may break a limit on the state, such as that on work in process
            extras[simulator.breach(0, model.initial + extras @ to_state.T) > 0] /= 2
        points = np.array(
            [best_point(model.initial + to_state @ extra) for extra in [0 * stocks.unit_cost, *extras]]
        )
        plain, *stocked = Subtrees(model, unseen, points[0]).values(points).mean(axis=1)
        values = np.zeros(len(stocks.names))
        for extra, reward in zip(extras, stocked, strict=True):
            gain, used = reward - plain - stocks.unit_cost @ extra, extra > 0
            if gain > NO_GAIN * abs(plain):
                values[used] += gain / (extra[used] * used.sum())
        # One period cannot show a refill that takes longer. If that refill has no limit, the gain is no sign
        # of scarcity, and a premium would have the plan order without end.
        stage = model.stages[0]
        limits = stage.limits.matrix[:, stage.columns.action].toarray()
        own = ~stage.limits.matrix[:, stage.columns.setup].toarray().any(axis=1)
        limited = np.isfinite(stage.high[stocks.refill]) | (limits[own][:, stocks.refill] > 0).any(axis=0)
        return values * (limited | (stocks.lead_time == 0))


def _owed(model: Model, t: int) -> Array:
    """Unit costs where demand waits and must be made later. Listing 19, for lost sales, has none."""
    stocks = stocks_of(model, t)
    return np.where(stocks.lost_sales, 0.0, stocks.unit_cost) @ position(model, t).matrix
