import spgym


class Serial(spgym.Problem):
    """Snyder and Shen, example 6.1: about 47.65 a period. Stage 3 feeds 2 feeds 1; lead times 2, 1, 1.

    A lead time of 1 there means one period's demand, so a shipment is there for the costs of the same period.
    """

    sense = "cost"
    horizon: int = 40
    demand: spgym.Process = spgym.Normal(mean=5, sd=1)

    def period(self, m):
        shop = m.state("shop", initial=1.5)
        depot = m.state("depot", initial=5.5)
        plant = m.state("plant", initial=5.7)
        road = m.state("road", initial=5)
        to_shop, to_depot, buy = m.action("to_shop"), m.action("to_depot"), m.action("buy")
        m.require("depot has it", to_shop <= depot)
        m.require("plant has it", to_depot <= plant)
        demand = m.noise("demand")
        e1 = m.next("shop", shop + to_shop - demand)
        e2 = e1 + m.next("depot", depot - to_shop + to_depot)
        e3 = e2 + m.next("plant", plant - to_depot + road)
        m.next("road", buy)
        m.pay("holding", 3 * e1 + 2 * e2 + 2 * e3)
        m.pay("backlog", (37.12 + 7) * m.maximum(-e1, 0))
        m.stock(shop, refill=to_shop, usage=demand, holding_cost=3, shortage_cost=37.12)
        m.stock(shop + depot, refill=to_depot, usage=demand, holding_cost=2, shortage_cost=37.12, lead_time=1)
        m.stock(
            shop + depot + plant + road,
            refill=buy,
            usage=demand,
            holding_cost=2,
            shortage_cost=37.12,
            lead_time=3,
        )
