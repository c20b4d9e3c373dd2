"""The retailer-supplier flexible commitment contract (Thénié and Vial 2006, §5.2)."""

from typing import Any, ClassVar

from pydantic import Field

from spgym import InputError, Period, Problem, Process, Uniform, table
from spgym.arrays import Array
from spgym.parameters import check_order
from spgym.statement.problem import ByPeriod

A12 = {
    "initial_stock": 57,
    "last_commitment": 12,
    "unit_cost": 1.01,
    "holding_cost": 0.3,
    "backlog_cost": ByPeriod([1] * 11 + [6.7]),
    "salvage": 1.13,
    "order_above_penalty": 0.43,
    "order_below_penalty": 0.58,
    "commitment_up_penalty": 0.37,
    "commitment_down_penalty": 0.04,
    "min_order": 44,
    "max_order": ByPeriod([76, 54, 66, 88, 68, 60, 82, 53, 53, 78, 72, 63]),
    "demand": {"low": 19.2, "high": 108.8},
}


class FlexibleCommitment(Problem):
    """Commit to every period's order up front; then order, at a penalty for straying, and see demand.

    Action: `commit`, by period, read in the first period only; and `order`.
    Observation: the period, the `stock` (negative for backlog), the commitments, and last period's demand.
    Reward: minus the cost of orders, holding, backlog, straying from a commitment and changing between
    commitments. Stock left at the end is salvaged.
    Source: Thénié and Vial (2006), (14), with Tables 7 and 12.
    """

    sense = "cost"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"w12": {}, "a12": A12}

    horizon: int = Field(12, description="periods")
    initial_stock: float = Field(0.0, description="at the start; negative for backlog")
    last_commitment: float = Field(100.0, ge=0, description="the one before the first period")
    unit_cost: Array = table("periods", default=10.0, doc="per unit ordered")
    holding_cost: Array = table("periods", default=2.0, doc="per unit in stock after a period")
    backlog_cost: Array = table("periods", default=10.0, doc="per unit owed after a period")
    salvage: float = Field(0.0, ge=0, description="per unit in stock at the end")
    order_above_penalty: Array = table("periods", default=10.0, doc="per unit ordered above the commitment")
    order_below_penalty: Array = table("periods", default=10.0, doc="per unit ordered below it")
    commitment_up_penalty: Array = table("periods", default=10.0, doc="per unit above the commitment before")
    commitment_down_penalty: Array = table("periods", default=10.0, doc="per unit below it")
    min_order: Array = table("periods", default=0.0, doc="the least order")
    max_order: Array = table("periods", default=200.0, limit=True, doc="the largest order")
    demand: Process = Field(Uniform(low=30, high=170), description="a single series")

    def check(self) -> None:
        check_order(self, "min_order", "max_order")
        most = self.holding_cost[-1] + self.backlog_cost[-1]
        if self.salvage > most + 1e-9:
            raise InputError(
                f"salvage: must be at most the last holding_cost plus backlog_cost, {most:g}, "
                f"or the final cost is not convex; got {self.salvage:g}"
            )

    def period(self, m: Period) -> None:
        t = m.t
        stock = m.state("stock", initial=self.initial_stock)
        commit = m.upfront("commit", self.horizon)
        order = m.action("order", low=self.min_order[t], high=self.max_order[t])
        demand = m.noise("demand")
        left = m.next("stock", stock + order - demand)

        holding_cost = self.holding_cost[t] - (self.salvage if m.last else 0)
        above = order - commit[t]
        up = commit[t] - (self.last_commitment if m.first else commit[t - 1])
        m.pay("orders", self.unit_cost[t] * order)
        m.pay("inventory", m.maximum(holding_cost * left, -self.backlog_cost[t] * left))
        m.pay(
            "deviation", m.maximum(self.order_above_penalty[t] * above, -self.order_below_penalty[t] * above)
        )
        m.pay(
            "commitment", m.maximum(self.commitment_up_penalty[t] * up, -self.commitment_down_penalty[t] * up)
        )
        m.record("service_level", left >= 0)
        m.stock(
            stock,
            refill=order,
            usage=demand,
            unit_cost=self.unit_cost[t],
            holding_cost=holding_cost,
            shortage_cost=self.backlog_cost[t],
        )
