"""Wafer starts under a work-in-process limit, with random yield (Gose 2013, §4.4)."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from spgym import InputError, Period, Problem, Process, Uniform
from spgym.arrays import Array
from spgym.parameters import Limit
from spgym.processes import Noise
from spgym.statement.arguments import Labels

DEMANDS = {
    "u": {"kind": "uniform", "low": 1, "high": 500},
    "n500": {"kind": "truncated-normal", "mean": 500, "sd": 100, "low": 0, "high": 1100},
    "n1000": {"kind": "truncated-normal", "mean": 1000, "sd": 250, "low": 0, "high": 2500},
}


class ConwipYield(Problem):
    """Start wafers within a work-in-process limit; a period later they come out, times a random yield.

    Action: `start`.
    Observation: the period, the `wip`, the `stock` and `backlog` by age, and last period's demand and yield.
    Reward: discounted gross profit on shipments, less penalties on waiting demand and the cost of scrap.
    Source: Gose (2013), (4.6) to (4.14), with Table 4.1.
    """

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        f"{horizon}{costs}{capacity}{law}": {
            "horizon": horizon,
            "scrap_cost": scrap_cost,
            "penalty": penalty,
            "capacity": capacity,
            "demand": demand,
        }
        for horizon in (10, 15)
        for costs, scrap_cost, penalty in (("s", 5, 1), ("p", 1, 5))
        for law, demand in DEMANDS.items()
        for capacity in (5000, 1000)
    }

    horizon: int = Field(10, description="periods of demand")
    gross_profit: float = Field(10.0, ge=0, description="per unit shipped")
    scrap_cost: float = Field(ge=0, description="per unit that reaches the shelf life")
    penalty: float = Field(ge=0, description="per unit of unmet demand and period")
    capacity: Limit = Field(description="the most that this period's and the last period's starts add up to")
    patience: int = Field(2, ge=1, le=100, description="the age at which unmet demand is lost")
    shelf_life: int = Field(2, ge=1, le=100, description="the age at which stock is scrapped")
    discount: float = Field(0.99, gt=0, le=1, description="period k, from 1, counts discount^k")
    serve: Literal["newest", "oldest"] = Field(
        "newest", description="which demand the simulator serves first"
    )
    demand: Process = Field(description="a single series")
    yield_rate: Process = Field(Uniform(low=0.95, high=1), description="the share of starts that pass")

    def check(self) -> None:
        rates = Noise({"yield_rate": (self.yield_rate, ["yield_rate"])}, self.horizon)
        highest = (rates.support()[1] if rates.bounded else rates.quantile(1 - 1e-6)).max()
        if highest > 1 + 1e-9:
            raise InputError(f"yield_rate: a share must be at most 1, but this process reaches {highest:g}")

    def period(self, m: Period) -> None:
        wip = m.state("wip")
        stock = m.state("stock", _ages(self.shelf_life))
        backlog = m.state("backlog", _ages(self.patience))
        start = m.action("start")
        if self.capacity is not None:
            m.require("work in process", start + wip <= self.capacity)

        demand = m.noise("demand")
        shipped = m.recourse("shipped", _ages(self.patience + 1))
        drawn = m.recourse("drawn", _ages(self.shelf_life + 1))
        unmet = [demand, *backlog] - shipped
        left = [m.noise("yield_rate") * wip, *stock] - drawn
        m.require("demand", unmet >= 0)
        m.require("supply", left >= 0)
        m.require("shipments", shipped.sum() == drawn.sum())
        m.next("wip", start)
        m.next("stock", left[:-1])
        m.next("backlog", unmet[:-1])

        weight = self.discount ** (m.t + 1)
        m.earn("sales", weight * self.gross_profit * shipped)
        m.pay("penalty", weight * self.penalty * unmet)
        m.pay("scrap", weight * self.scrap_cost * left[-1])
        m.prefer(np.arange(len(drawn)) @ drawn)
        m.prefer(np.arange(len(shipped)) @ shipped * (1 if self.serve == "oldest" else -1))
        m.record("lost_sales", unmet[-1])
        m.stock(
            wip + stock.sum() - backlog.sum(),
            refill=start,
            usage=demand,
            holding_cost=weight * self.scrap_cost / (self.shelf_life + 1),
            shortage_cost=weight * self.penalty,
            lead_time=1,
        )

    def marginal_values(self) -> dict[str, tuple[Array, Array]]:
        # At best a unit of demand sells a wafer bound for scrap, and a wafer spares a whole wait.
        weight = self.discount ** np.arange(1, self.horizon + 1)
        sale, scrap = weight * self.gross_profit, weight * self.scrap_cost
        wait = weight * self.penalty * (self.patience + 1)
        return {"demand": (-wait, sale + scrap), "yield_rate": (-scrap, sale + wait)}


def _ages(count: int) -> Labels:
    return [f"age{age}" for age in range(count)]
