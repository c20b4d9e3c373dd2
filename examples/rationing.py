"""Rationing one stock between two classes of customer (Topkis, 1968).

spgym evaluate --env examples/rationing.py:Rationing --policy sddp
"""

import spgym


class Rationing(spgym.Problem):
    """Order; see both demands; then choose whom to serve. It can pay to keep stock for urgent demand."""

    sense = "cost"
    horizon: int = 4
    capacity: int = 2
    initial_stock: int = 2
    unit_cost: float = 1
    holding_cost: float = 0.5
    penalty: list[float] = [30, 4]  # per urgent and per routine unit refused  # noqa: RUF012
    urgent: spgym.Process = spgym.Discrete(values=[0, 4])
    routine: spgym.Process = spgym.Discrete(values=[1, 3])

    def period(self, m):
        stock = m.state("stock", initial=self.initial_stock)
        order = m.action("order", high=self.capacity, integer=True)
        demand = [m.noise("urgent"), m.noise("routine")]
        served = m.action("serve", ["urgent", "routine"], integer=True, after_noise=True)
        left = m.next("stock", stock + order - served.sum())
        m.require("asked for", served <= demand)
        m.require("on hand", left >= 0)
        m.pay("orders", self.unit_cost * order)
        m.pay("holding", self.holding_cost * left)
        m.pay("refusals", self.penalty * (demand - served))
