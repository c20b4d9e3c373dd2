"""The multistage newsvendor (Thénié and Vial 2006, §5.1)."""

from typing import Any, ClassVar

from pydantic import Field

from spgym import AR1, Period, Problem, Process, table
from spgym.arrays import Array


class Newsvendor(Problem):
    """Order before demand is known. Unmet demand waits, and what still waits at the end is refunded.

    Action: `order`.
    Observation: the period, the `stock` (negative for backlog), last period's demand, and its memory if any.
    Reward: revenue booked on demand, less orders, holding, backlog and the final refund.
    Source: Thénié and Vial (2006), (11) to (13).
    """

    presets: ClassVar[dict[str, dict[str, Any]]] = {"independent": {}, "correlated": {"demand": {"rho": 0.5}}}

    horizon: int = Field(3, description="periods")
    price: Array = table("periods", default=1.4, doc="per unit demanded")
    unit_cost: Array = table("periods", default=1.0, doc="per unit ordered")
    holding_cost: Array = table("periods", default=0.1, doc="per unit in stock after a period")
    backlog_cost: Array = table("periods", default=0.2, doc="per unit owed after a period")
    initial_stock: float = Field(0.0, description="at the start; negative for backlog")
    demand: Process = Field(AR1(mean=15, sd=2, rho=0), description="a single series")

    def period(self, m: Period) -> None:
        t = m.t
        stock = m.state("stock", initial=self.initial_stock)
        order = m.action("order")
        demand = m.noise("demand")
        left = m.next("stock", stock + order - demand)

        # One maximum, where two terms would do, keeps affine bounds on this cost tight.
        shortage_cost = self.backlog_cost[t] + (self.price[t] if m.last else 0)
        m.earn("revenue", self.price[t] * demand)
        m.pay("orders", self.unit_cost[t] * order)
        m.pay("inventory", m.maximum(self.holding_cost[t] * left, -shortage_cost * left))
        m.record("service_level", left >= 0)
        m.stock(
            stock,
            refill=order,
            usage=demand,
            unit_cost=self.unit_cost[t],
            holding_cost=self.holding_cost[t],
            shortage_cost=shortage_cost,
        )
