"""What a planner's spreadsheet does: the baseline of every backtest."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field
from scipy import sparse, special

from spgym.arrays import Array
from spgym.model import Model
from spgym.policy.base import Policy, Training
from spgym.policy.candidate import Candidate
from spgym.policy.roles import Follower
from spgym.simulation.episodes import Situation
from spgym.toolkit.inventory.projection import StockMaps, step_like
from spgym.toolkit.inventory.terms import terms_of

if TYPE_CHECKING:
    import pandas as pd

    from spgym.files.history import Sales

SD_PER_DEVIATION = 1.25  # √(π / 2): a normal law's standard deviation over its mean absolute one
SERVICE = (0.001, 0.999)  # the chances of no shortage beyond which no planner would go
FIRST_PERIODS = 8  # whose mean starts the level


class Spreadsheet(Follower):
    """Order up to a smoothed forecast of the lead time's demand, plus a safety stock.

    Each stock's demand d is smoothed exponentially, and so is the size of the error (Brown 1959)::

        error = d / factor - level,    level += weight × error,    deviation += weight × (|error| - deviation)

    With f the factors of periods t to t + lead time, the inventory position is brought up to::

        level × sum(f) + z × 1.25 × deviation × √sum(f²),    z = Φ⁻¹(underage / (underage + overage))

    An order is raised to the economic lot and the minimum order, in whole packs. With a history, the factors
    are those of the weekdays, and periods out of stock are skipped. Without one, they follow the process's
    mean. Source: Silver, Pyke and Thomas (2017), the (R, S) system.
    """

    class Options(Policy.Options):
        weight: float = Field(0.2, gt=0, le=1, description="of the latest period, in the smoothing")

    options: Options
    needs = ("declared stocks", "finite variance")
    feedback = True
    stationary = True

    @classmethod
    def auto_candidates(cls, model: Model, work: float) -> Sequence[Candidate]:
        return []

    @property
    def aims_at_mean(self) -> bool:
        return False  # a baseline is not warned of for doing badly

    def learn(self, training: Training) -> None:
        model, maps = self.model, StockMaps.of(self.model, 0)
        noise = model.noise.over(self._periods()) if model.long_run else model.noise
        mean, sd = noise.mean(), noise.sd()
        if training.paths is not None:
            mean, sd = training.paths.noise.mean(axis=0), training.paths.noise.std(axis=0)
        usage = np.array(
            [StockMaps.of(model, step_like(model, t)).usage(row[None])[0] for t, row in enumerate(mean)]
        )
        spread = maps.stocks.usage[:, model.stages[0].columns.noise].power(2) @ (sd**2).mean(axis=0)
        level = usage.mean(axis=0)
        factors = np.divide(usage, level, out=np.ones(usage.shape), where=level > 0)
        self.learnt = {"level": level, "deviation": np.sqrt(spread) / SD_PER_DEVIATION, "factors": factors}
        if "history" in self.origin:
            from spgym.policy.dating import History  # it loads pandas

            history = History.restore(self.origin["history"])
            self.follow(history.sales, history.dates(self._periods()))

    def follow(self, sales: "Sales", dates: "pd.DatetimeIndex") -> None:
        """Start from a history, in place of the process. Backtests and plans call it after each fit.

        Args:
            sales: The demand so far.
            dates: Those of the problem's periods.
        """
        from spgym.policy.dating import demand_series

        assert self.problem is not None
        model, frame = self.model, sales.frame
        noise = np.repeat(model.noise.mean()[:1], len(frame), axis=0)
        seen = frame if sales.in_stock is None else frame.where(sales.in_stock)
        noise[:, model.noise.slices[demand_series(self.problem)[0]]] = seen.to_numpy()
        usage = StockMaps.of(model, 0).usage(noise)
        usage[np.cumsum(usage > 0, axis=0) == 0] = np.nan  # before an item's launch

        weekdays, by_day = frame.index.day_of_week.to_numpy(), np.ones((7, usage.shape[1]))
        daily = len(frame) > 1 and (frame.index[-1] - frame.index[0]).days < 6 * (len(frame) - 1)
        for day in np.flatnonzero(np.bincount(weekdays) > 1) if daily else ():
            mean = _mean(usage[weekdays == day], np.nan)
            np.divide(mean, _mean(usage), out=by_day[day], where=np.isfinite(mean))
        first = np.where(np.cumsum(np.isfinite(usage), axis=0) <= FIRST_PERIODS, usage, np.nan)
        level = _mean(first)
        level, deviation = self._smoothed(level, _mean(np.abs(first - level)), usage, by_day[weekdays])
        self.learnt = {"level": level, "deviation": deviation, "factors": by_day[dates.day_of_week]}

    def start(self, rng: np.random.Generator) -> None:
        self.cache.pop("smoothed", None)

    def act(self, situation: Situation) -> Array:
        model, t = self.model, situation.period
        terms, maps, factors = terms_of(model, t), StockMaps.of(model, t), self.learnt["factors"]
        level, deviation = self._so_far(situation)
        ahead = np.arange(terms.lead_time.max() + 1)
        covered = factors[(t + ahead) % len(factors)] * (ahead[:, None] <= terms.lead_time)
        # Stock that expires is overage in the share of a period's that reaches the end of its life.
        overage = terms.holding * (terms.life > 1) + terms.waste / terms.life**2
        left = np.inf if model.long_run else model.horizon - t - terms.lead_time
        overage = np.where((left == 1) & (terms.life > 1), terms.holding + terms.unit_cost, overage)
        costs = terms.underage + overage
        service = np.divide(terms.underage, costs, out=np.full(len(costs), 0.5), where=costs > 0)
        safety = special.ndtri(service.clip(*SERVICE)) * SD_PER_DEVIATION * deviation
        target = level * covered.sum(axis=0) + safety * np.sqrt((covered**2).sum(axis=0))
        wanted = (target - maps.position(situation.state)).clip(min=0) * (left > 0)
        wanted = (wanted - (self._counted(t) @ wanted.T).T).clip(min=0)

        due = wanted > np.minimum(terms.step, 1.0) / 2
        lot = wanted + (terms.economic_lot(level) - level).clip(min=0)
        order = np.maximum(terms.floor(lot + terms.step / 2), terms.least)
        action = np.zeros((len(situation), model.action_fields.size))
        action[:, maps.stocks.refill] = np.minimum(order, terms.most) * due
        return action

    def _periods(self) -> int:
        """Those of an episode, and in the long run those that its last order covers."""
        return self.model.horizon + self.model.stages[0].delay * self.model.long_run

    def _so_far(self, now: Situation) -> tuple[Array, Array]:
        """The level and the deviation after the episodes' own demand. The last are kept, to go on from."""
        model, factors = self.model, self.learnt["factors"]
        first = now.history[:, :0], self.learnt["level"], self.learnt["deviation"]
        seen, level, deviation = self.cache.get("smoothed", first)
        if not np.array_equal(seen, now.history[:, : seen.shape[1]]):
            seen, level, deviation = first
        periods = np.arange(seen.shape[1], now.period)
        usage = [StockMaps.of(model, t).usage(now.history[:, t]) for t in periods.tolist()]
        level, deviation = self._smoothed(level, deviation, usage, factors[periods % len(factors)])
        self.cache["smoothed"] = now.history.copy(), level, deviation
        return level, deviation

    def _smoothed(
        self, level: Array, deviation: Array, usage: Array | list[Array], factors: Array
    ) -> tuple[Array, Array]:
        for demand, factor in zip(usage, factors, strict=True):
            error = demand / np.where(factor > 0, factor, np.nan) - level
            weight, error = self.options.weight * np.isfinite(error), np.nan_to_num(error)
            level, deviation = level + weight * error, deviation + weight * (np.abs(error) - deviation)
        return level, deviation

    def _counted(self, t: int) -> sparse.csr_array:
        """Entry (j, i): what order i adds to position j, as a quicker supplier's does to a slower one's."""
        stage, stocks = self.model.stages[t], StockMaps.of(self.model, t).stocks
        if stage not in self.cache:
            ordered = stage.next_state[:, stage.columns.action.start + stocks.refill]
            adds = (stocks.position[:, stage.columns.state] @ ordered).tocoo()
            turn = np.argsort(np.lexsort([stocks.unit_cost, stocks.lead_time]))
            adds.data = adds.data.clip(min=0) * (turn[adds.col] < turn[adds.row])
            self.cache[stage] = adds.tocsr()
        return self.cache[stage]


def _mean(values: Array, otherwise: float = 0.0) -> Array:
    """Each column's mean without its NaNs."""
    count = np.isfinite(values).sum(axis=0)
    return np.divide(np.nansum(values, axis=0), count, out=np.full(len(count), otherwise), where=count > 0)
