"""Production over the life cycle of a new product (Melamed, Ben-Tal and Golany 2016)."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from spgym import InputError, Period, Problem, Process, table
from spgym.arrays import Array
from spgym.statement.problem import ByPeriod

NOMINAL = np.polynomial.polynomial.polyval(np.arange(1, 13), [-0.17, 0.25, 1.23, -0.18, 0.004, 0.0002])
SPREAD = 0.14  # the paper's range of demand, as a share of the nominal curve


def _by_phase(introduction: float, growth: float, decline: float, last: float) -> ByPeriod:
    return ByPeriod([introduction] * 3 + [growth] * 6 + [decline] * 2 + [last])


def _preset(holding_cost: ByPeriod) -> dict[str, Any]:
    return {
        "price": _by_phase(3, 2, 0.8, 0.8),
        "backlog_cost": _by_phase(1.5, 1, 0.4, 0.4),
        "holding_cost": holding_cost,
        "demand": {
            "kind": "uniform",
            "low": ByPeriod((1 - SPREAD) * NOMINAL),
            "high": ByPeriod((1 + SPREAD) * NOMINAL),
        },
    }


class LifeCycle(Problem):
    """Produce for a demand that rises and falls while the price drops. Unmet demand waits.

    Action: `produce`.
    Observation: the period, the `stock` (negative for backlog), and last period's demand.
    Reward: revenue booked on demand, less production, set-ups, holding and backlog. At the end, stock is
    salvaged and backlog refunded.
    Source: Melamed, Ben-Tal and Golany (2016), (2) to (4), with Table 5.
    """

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "c2": _preset(_by_phase(0.4, 0.4, 0.4, 0)),
        "c1": _preset(_by_phase(0.15, 0.1, 0.04, 0)),
        "c3": _preset(_by_phase(2.25, 1.5, 0.6, 0)),
    }

    horizon: int = Field(12, description="periods")
    price: Array = table("periods", doc="per unit demanded")
    unit_cost: Array = table("periods", default=1.0, doc="per unit produced")
    holding_cost: Array = table("periods", doc="per unit in stock after a period")
    backlog_cost: Array = table("periods", doc="per unit owed after a period")
    salvage: float = Field(0.8, ge=0, description="per unit in stock at the end")
    setup_cost: Array = table("periods", default=0.0, doc="for a period with any production")
    initial_stock: float = Field(0.0, description="at the start; negative for backlog")
    demand: Process = Field(description="a single series")

    def check(self) -> None:
        most = self.holding_cost[-1] + self.backlog_cost[-1] + self.price[-1]
        if self.salvage > most + 1e-9:
            raise InputError(
                f"salvage: must be at most the last price, holding_cost and backlog_cost together, {most:g}, "
                f"or the final cost is not convex; got {self.salvage:g}"
            )

    def period(self, m: Period) -> None:
        t = m.t
        stock = m.state("stock", initial=self.initial_stock)
        produce = m.action("produce")
        demand = m.noise("demand")
        left = m.next("stock", stock + produce - demand)

        # One maximum, with salvage and refund inside it, keeps affine bounds on this cost tight.
        holding_cost = self.holding_cost[t] - (self.salvage if m.last else 0)
        shortage_cost = self.backlog_cost[t] + (self.price[t] if m.last else 0)
        m.earn("revenue", self.price[t] * demand)
        m.pay("production", self.unit_cost[t] * produce)
        m.pay("inventory", m.maximum(holding_cost * left, -shortage_cost * left))
        if self.setup_cost.any():
            m.pay("setups", self.setup_cost[t] * m.setup(produce))
        m.record("service_level", left >= 0)
        m.stock(
            stock,
            refill=produce,
            usage=demand,
            unit_cost=self.unit_cost[t],
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
        )
