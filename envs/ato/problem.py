"""The statement of assemble-to-order."""

from typing import ClassVar

from pydantic import Field

from spgym import Beta, Period, Problem, Process, table
from spgym.arrays import Array

from .generator import MultistageGenerator, TwoStageGenerator


class AssembleToOrder(Problem):
    """Make components on shared machines; see demand; assemble items; lose unmet demand; keep the rest.

    Action: `produce`, by component, within each machine's capacity.
    Observation: the period, the `stock` of each component, and last period's demand.
    Reward: sales, less production, holding on stock carried into the next period, and lost-sale penalties.
    Source: Gennaro (2020), §3.2 and §6.1. Data that are not given are drawn by the generator of §4.2.
    """

    generator: ClassVar[type[TwoStageGenerator]] = MultistageGenerator

    horizon: int = Field(5, description="periods")
    items: list[str] = Field(description="names of what is sold")
    components: list[str] = Field(description="names of what is made and stocked")
    machines: list[str] = Field(description="names of the resources")
    price: Array = table("items", doc="per item sold")
    component_cost: Array = table("components", doc="per component made")
    holding_cost: Array = table("components", default=0.0, doc="per component carried into the next period")
    lost_sale_penalty: Array = table("items", default=0.0, doc="per item of unmet demand")
    bom: Array = table("components", "items", doc="components in one item")
    processing_time: Array = table("machines", "components", doc="machine time for one component")
    capacity: Array = table("machines", limit=True, doc="machine time in a period")
    initial_stock: Array = table("components", default=0.0, doc="at the start")
    stock_limit: Array | None = table(
        "components", default=None, limit=True, doc="the most that is kept; the excess is scrapped"
    )
    demand: Process = Field(Beta(a=2, b=4, low=100, high=500), description="by item")

    def period(self, m: Period) -> None:
        stock = m.state("stock", self.components, initial=self.initial_stock)
        produce = m.action("produce", self.components)
        m.require("capacity", self.processing_time @ produce <= self.capacity, self.machines)

        demand = m.noise("demand", self.items)
        sold = m.recourse("sold", self.items)
        left = stock + produce - self.bom @ sold
        m.require("demand", sold <= demand, self.items)
        m.require("supply", left >= 0, self.components)
        kept = m.next("stock", left, limit=self.stock_limit)

        m.earn("sales", self.price @ sold)
        m.pay("production", self.component_cost @ produce)
        m.pay("holding", 0 if m.last else self.holding_cost @ kept)
        m.pay("lost_sale_penalty", self.lost_sale_penalty @ (demand - sold))
        m.record("lost_sales", demand - sold)

        usage = self.bom @ demand
        m.signal(produce, usage)
        m.stock(
            stock,
            refill=produce,
            usage=usage,
            unit_cost=self.component_cost,
            holding_cost=self.holding_cost,
            shortage_cost=self._margin_per_component(),
            lost_sales=True,
        )

    def _margin_per_component(self) -> Array:
        """What one missing component loses: the margin of the items that use it, per unit used."""
        margin = (self.price + self.lost_sale_penalty - self.component_cost @ self.bom).clip(min=0)
        return (self.bom > 0) @ margin / self.bom.sum(axis=1).clip(min=1e-12)


class TwoStageAssembleToOrder(AssembleToOrder):
    """Assemble-to-order with a single period: make components, see demand, assemble.

    Action: `produce`, by component, within each machine's capacity.
    Observation: the period, the `stock` of each component, and the demand once it is seen.
    Reward: sales, less production and lost-sale penalties.
    Source: Gennaro (2020), §3.2. Data that are not given are drawn by the generator of §4.2.
    """

    generator = TwoStageGenerator

    horizon: int = Field(1, description="periods")
