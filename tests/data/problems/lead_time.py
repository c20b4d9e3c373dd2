import spgym


class Lead(spgym.Problem):
    """One stock, backlog, a fixed lead time: ordering up to a level is optimal."""

    sense = "cost"
    horizon: int = 31
    lead: int = 2
    hint: bool = True
    demand: spgym.Process = spgym.Normal(mean=5, sd=1)

    def period(self, m):
        net = m.state("net", initial=2)
        coming = m.state("coming", self.lead, initial=5)
        order, demand = m.action("order"), m.noise("demand")
        end = m.next("net", net + coming[0] - demand)
        m.next("coming", [*coming, order][1:])
        m.pay("stock", m.maximum(end, -9 * end))
        if self.hint:
            m.stock(
                net + coming.sum(),
                refill=order,
                usage=demand,
                holding_cost=1,
                shortage_cost=9,
                lead_time=self.lead,
            )
