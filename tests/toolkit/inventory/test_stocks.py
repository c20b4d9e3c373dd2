import numpy as np

import spgym
from spgym.toolkit.inventory import stocks


class TwoStocks(spgym.Problem):
    """An action that refills nothing comes first, and the stocks are declared in the other order."""

    sense = "cost"
    horizon: int = 4
    demand: spgym.Process = spgym.Poisson(mean=3)

    def period(self, m):
        near, far = m.state("near"), m.state("far")
        idle, fast, slow = m.action("idle"), m.action("fast"), m.action("slow")
        demand = m.noise("demand")
        m.pay("all", idle + m.maximum(m.next("near", near + fast - demand), 0) + m.next("far", slow))
        m.stock(near + far + 1, refill=slow, usage=2 * demand + 5, lead_time=2)
        m.stock(near, refill=fast, usage=demand)


def test_position_and_usage_follow_the_statement():
    model = TwoStocks().model
    position = stocks.position(model, 0)(np.array([[3.0, 4.0]]))
    assert position.tolist() == [[8, 3]]
    assert stocks.by_action(model, 0, position).tolist() == [[0, 3, 8]]
    assert stocks.usage(model, 0)(np.array([10.0])).tolist() == [25, 10]


def test_lead_time_demand_covers_each_stocks_own_periods_and_ends_with_the_horizon():
    model, noise = TwoStocks().model, np.array([[[1.0], [10.0], [100.0], [1000.0]]])
    assert stocks.lead_time_demand(model, 0, noise).tolist() == [[2 * 111 + 15, 1]]
    assert stocks.lead_time_demand(model, 2, noise[:, 2:]).tolist() == [[2 * 1100 + 10, 100]]
