"""Release planning with a clearing function and evolving forecasts (Gose 2013, §5.3)."""

from typing import Any, ClassVar

from pydantic import Field, NonNegativeFloat

from spgym import ForecastEvolution, Period, Problem, Process
from spgym.parameters import Limit

from .clearing_file import parse_appendix

CASES = [(capacity, cost) for capacity in (111.11, 112, 115, None) for cost in (122.86, 180, 313.33, 980)]


class ClearingFunction(Problem):
    """Release material and choose output, which a concave function of the work in process limits.

    Action: `release` and `output`, both before demand.
    Observation: the period, the `wip`, the `stock` (negative for backlog), last period's demand, and how the
    forecasts of the coming periods have moved.
    Reward: minus the holding cost of work in process after release, and of stock, and the cost of backlog.
    Source: Gose (2013), (5.9) to (5.14), with §5.4.1 and Table 5.1.
    """

    sense = "cost"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        f"case{i + 1}": {"capacity": capacity, "backlog_cost": cost}
        for i, (capacity, cost) in enumerate(CASES)
    }

    horizon: int = Field(250, description="periods")
    segments: list[tuple[NonNegativeFloat, NonNegativeFloat]] = Field(
        [(0.0, 0.5)],
        min_length=1,
        description="output is at most intercept + slope × work in process, for each pair",
    )
    capacity: Limit = Field(description="the most output in a period; inf or none is unlimited")
    wip_cost: float = Field(20.0, ge=0, description="per unit in process after release")
    holding_cost: float = Field(20.0, ge=0, description="per unit in stock after a period")
    backlog_cost: float = Field(ge=0, description="per unit owed after a period")
    discount: float = Field(1.0, gt=0, le=1, description="per period")
    initial_wip: float = Field(200.0, ge=0, description="before the first release")
    initial_stock: float = Field(50.0, description="at the start; negative for backlog")
    demand: Process = Field(
        ForecastEvolution(mean=100, variances=[324, 196, 105]), description="a single series"
    )

    @classmethod
    def parse(cls, text: str) -> dict[str, Any]:
        """The format of the dissertation's Appendix A."""
        return parse_appendix(text)

    def period(self, m: Period) -> None:
        wip = m.state("wip", initial=self.initial_wip)
        stock = m.state("stock", initial=self.initial_stock)
        release = m.action("release")
        output = m.action("output", high=self.capacity)
        loaded = wip + release
        m.require("clearing", output <= [intercept + slope * loaded for intercept, slope in self.segments])
        if all(intercept > 0 or slope > 1 for intercept, slope in self.segments):
            m.require("material", output <= loaded)

        demand = m.noise("demand")
        m.next("wip", loaded - output)
        left = m.next("stock", stock + output - demand)

        before, after = self.discount**m.t, self.discount ** (m.t + 1)
        m.pay("wip", before * self.wip_cost * loaded)
        m.pay("inventory", after * m.maximum(self.holding_cost * left, -self.backlog_cost * left))
        m.record("service_level", left >= 0)
        costs: dict[str, Any] = {
            "holding_cost": after * self.holding_cost,
            "shortage_cost": after * self.backlog_cost,
        }
        m.stock(wip + stock, refill=release, usage=demand, lead_time=1, **costs)
        m.stock(stock, refill=output, usage=demand, **costs)
