"""Two-stage planning with a value on what is left (Gennaro 2020, §8)."""

from typing import Literal

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.model import Stage, Stocks
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Training
from spgym.simulation.simulator import Simulator
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.benders.subtrees import Subtrees
from spgym.toolkit.deterministic import LONG_LOOKAHEAD
from spgym.toolkit.recourse.outlook import Outlook
from spgym.toolkit.risk import Risk

from .two_stage import FIRST_SCENARIOS, TwoStage

HALVINGS = 30


class ContinuationValue(TwoStage):
    """Plan one period on sampled demand, with a value on each unit of stock that is left."""

    class Options(TwoStage.Options):
        values: Literal["perturbation", "replacement"] = Field(
            "perturbation", description="what extra stock earns beyond its cost, or what it costs to replace"
        )
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: 1, plus the longest lead time"
        )
        units: float = Field(20, gt=0, description="perturbation: the demand for which extra stock is tried")
        growth: float = Field(
            1.1, gt=0, le=10, description="perturbation: the factor for each period left, up to 12"
        )

    options: Options
    needs = ("declared stocks",)

    def lookahead(self) -> int:
        lead_times = (_stocks(stage).lead_time.max() for stage in self.model.distinct_stages)
        return self.options.lookahead or 1 + int(max(lead_times))

    def learn(self, training: Training) -> None:
        if self.options.values == "perturbation" and self.lookahead() < self.model.horizon:
            self.learnt["values"] = self._perturbation(training)
        super().learn(training)
        if self.model.window_end(0, self.lookahead()) < self.model.horizon:
            self.notes.append(
                "predicted is of the first plan only, with the value of the stock that it leaves"
            )

    def worth(self, end: int) -> Array | None:
        left = self.model.horizon - end
        if not left:
            return None
        stage = self.model.stages[end]
        if self.options.values == "replacement":  # the period's own reward already pays for holding
            return _stocks(stage).unit_cost @ _position(stage)
        premium = self.options.growth ** min(left, LONG_LOOKAHEAD) * self.learnt["values"]
        return premium @ _position(stage) + _owed(stage)

    def _perturbation(self, training: Training) -> Array:
        """Listing 19: add stock for a few units of each series in turn, and share the gain among it."""
        model, stage, count = self.model, self.model.stages[0], self.options.scenarios or FIRST_SCENARIOS
        fitted, unseen = (
            ScenarioTree.fan(0, training.scenarios(count, *keys).noise[:, :1]) for keys in ((), ("unseen",))
        )
        model = Outlook(model, fitted, model.noise.mean()[:1], _owed(model.stages[1])).model

        def best_point(state: Array) -> Array:
            return np.r_[1.0, state, solve_root(model, fitted, Risk(), state).decision]

        stocks, to_state = _stocks(stage), np.linalg.pinv(_position(stage).clip(min=0))
        extras = self.options.units * stocks.usage[:, stage.columns.noise].toarray().T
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
            if gain > 1e-9 * abs(plain):
                values[used] += gain / (extra[used] * used.sum())
        return values


def _stocks(stage: Stage) -> Stocks:
    assert stage.stocks is not None  # the policy is refused otherwise
    return stage.stocks


def _position(stage: Stage) -> Array:
    return _stocks(stage).position[:, stage.columns.state].toarray()


def _owed(stage: Stage) -> Array:
    """Unit costs where demand waits and must be made later. Listing 19, for lost sales, has none."""
    stocks = _stocks(stage)
    return np.where(stocks.lost_sales, 0.0, stocks.unit_cost) @ _position(stage)
