"""A problem of your own.

spgym evaluate --env examples/bakery.py:Bakery --policy expected-value --policy dldr --policy hindsight
"""

import spgym


class Bakery(spgym.Problem):
    """Bake before demand is known; unsold loaves keep, at a cost."""

    horizon: int = 7
    price: float = 3.0
    unit_cost: float = 1.0
    holding_cost: float = 0.1
    oven: float = 150.0
    demand: spgym.Process = spgym.Uniform(low=60, high=140)

    def period(self, m: spgym.Period) -> None:
        stock = m.state("stock", initial=0)
        bake = m.action("bake", high=self.oven)
        demand = m.noise("demand")
        sold = m.recourse("sold")
        m.require("demand", sold <= demand)
        m.require("supply", sold <= stock + bake)
        left = m.next("stock", stock + bake - sold)
        m.earn("sales", self.price * sold)
        m.pay("baking", self.unit_cost * bake)
        m.pay("holding", self.holding_cost * left)
        m.record("lost_sales", demand - sold)
        # Optional: it lets the order-up-to and stock-valuing methods run too.
        m.stock(
            stock,
            refill=bake,
            usage=demand,
            unit_cost=self.unit_cost,
            holding_cost=self.holding_cost,
            shortage_cost=self.price - self.unit_cost,
            lost_sales=True,
        )
