"""Each word of the language, on a statement small enough to work out by hand."""

from __future__ import annotations

import numpy as np
import pulp
import pytest
from scipy import stats

import spgym


class Bakery(spgym.Problem):
    """Bake before demand is known; unsold loaves keep, at a cost."""

    horizon: int = 7
    price: float = 3.0
    demand: spgym.Process = spgym.Normal(mean=100, sd=20)

    def period(self, m: spgym.Period) -> None:
        stock = m.state("stock", initial=0)
        bake = m.action("bake", high=150)
        sold = m.recourse("sold")
        m.require("demand", sold <= m.noise("demand"))
        m.require("supply", sold <= stock + bake)
        left = m.next("stock", stock + bake - sold)
        m.earn("sales", self.price * sold)
        m.pay("baking", bake)
        m.pay("holding", 0.1 * left)


class Stall(spgym.Problem):
    goods: list[str] = ["tea", "cake"]  # noqa: RUF012
    price: list[float] = [3, 5]  # noqa: RUF012
    cost: np.ndarray = np.array([1.0, 2.0])
    demand: spgym.Process

    def period(self, m):
        buy, sold = m.action("buy", self.goods), m.recourse("sold", self.goods)
        m.require("shelf", pulp.lpSum(buy) <= 15)
        for i, demand in enumerate(m.noise("demand", self.goods)):
            m.require(f"demand {i}", sold[i] <= demand)
        m.require("supply", sold <= buy)
        m.earn("sales", self.price * sold)
        m.pay("goods", pulp.lpSum(cost * each for cost, each in zip(self.cost, buy, strict=True)))


def played(problem, actions, path):
    """The rewards, the last observation by field, and the last info."""
    env = spgym.Env(problem)
    env.reset(options={"paths": path})
    steps = [env.step(action) for action in actions]
    fields = {name: part.tolist() for name, part in env.observation_fields.split(steps[-1][0]).items()}
    return pytest.approx([step[1] for step in steps]), fields, steps[-1][4]


def optimum(problem):
    return spgym.make_policy("expected-value").fit(problem).predicted


def test_the_bakery():
    rewards, seen, _ = played(Bakery(horizon=3), [120, 999, 0], [100, 90, 200])
    assert rewards == [300 - 120 - 2, 270 - 150 - 8, 240]
    assert seen == {"period": [3], "stock": [0], "last_demand": [200]}
    assert optimum(Bakery()) == pytest.approx(7 * 200)
    assert len(Bakery().model.distinct_stages) == 1


def test_plain_annotations_lists_and_lpsum():
    stall = Stall(demand=stats.uniform(5, 10))
    assert optimum(stall) == pytest.approx(5 * 2 + 10 * 3)
    assert optimum(stall.replace(price=4, cost=[0, 3])) == pytest.approx(10 * 4 + 5 * 1)
    assert Stall(**stall.plain()) == stall
    with pytest.raises(spgym.InputError, match="demand: a value is required"):
        Stall()
    with pytest.raises(spgym.InputError, match=r"price\[1\]: must be a finite number"):
        stall.replace(price=[1, np.nan])


def test_an_upfront_decision_is_read_once_and_then_observed(stated):
    def statement(m):
        vans = m.upfront("vans", ["small", "large"], high=9, integer=True)
        m.pay("vans", [1, 3] @ vans)
        m.pay("taxis", 10 * m.maximum(m.noise("demand") - [1, 4] @ vans, 0))

    rewards, seen, info = played(stated(statement), [[1.2, 0.7], [9, 9]], [2, 8])
    assert rewards == [-4, -34] and seen["vans"] == [1, 1] and not info["repaired"]
    assert optimum(stated(statement)) == pytest.approx(-8)


def test_a_setup_is_paid_for_any_positive_action(stated):
    def statement(m):
        make = m.action("make")
        left = m.next("stock", m.state("stock") + make - m.noise("demand"))
        m.pay("setups", 20 * m.setup(make))
        m.pay("stock", m.maximum(left, -100 * left))

    assert played(stated(statement), [8, 0], [3, 5])[0] == [-25, 0]
    assert optimum(stated(statement)) == pytest.approx(-25)


def test_noise_may_multiply_a_state_and_an_action(stated):
    def statement(m):
        invested = m.state("money", initial=2) + m.action("saved", high=1) + 1
        m.earn("wealth", m.next("money", (1 + m.noise("demand")) * invested))

    assert played(stated(statement), [1, 0], [2, 0.5])[0] == [12, 19.5]


def test_a_penalty_prices_a_breach(stated):
    def statement(m):
        order, demand = m.action("order", high=10), m.noise("demand")
        m.require("cover", order >= demand, penalty=7)
        m.require("match", order == demand, penalty=1)

    rewards, _, info = played(stated(statement), [9, 3], [4, 5])
    assert rewards == [-5, -16] and info["terms"] == {"cover": -14, "match": -2}


def test_a_limit_discards_the_excess(stated):
    def statement(m):
        arriving = m.state("bins", 2) + m.action("add", 2, high=9) + m.noise("demand")
        m.pay("holding", m.next("bins", arriving, limit=[5, np.inf]))

    rewards, seen, _ = played(stated(statement), [[1, 1], [2, 2]], [3, 3])
    assert rewards == [-8, -14] and seen["bins"] == [5, 9]


@pytest.mark.parametrize(("sign", "left"), [(1, [0, 3]), (-1, [3, 0])])
def test_a_preference_breaks_a_tie(stated, sign, left):
    def statement(m):
        m.action("idle", high=1)
        shelves, taken = m.state("shelves", 2, initial=5), m.recourse("taken", 2)
        m.require("demand", taken.sum() <= m.noise("demand"))
        m.require("supply", m.next("shelves", shelves - taken) >= 0)
        m.earn("sales", taken)
        m.prefer(sign * taken[0])

    rewards, seen, _ = played(stated(statement, horizon=1), [0], [7])
    assert rewards == [7] and seen["shelves"] == pytest.approx(left)


def test_measures_are_sums_or_shares_and_terms_add_up(stated):
    def statement(m):
        gap = m.noise("demand") - m.action("order", high=10)
        for weight in (1, 2):
            m.pay("short", weight * m.maximum(gap, 0))
            m.record("gap", weight * gap)
        m.record("covered", pulp.lpSum([gap]) <= 0)

    paths = np.array([[[1.0], [9.0], [4.0], [2.0]]])
    row = spgym.evaluate(stated(statement, horizon=4), lambda now: 4, paths=paths, jobs=1).summary().iloc[0]
    assert (row["mean"], row["measure:gap"], row["measure:covered"]) == (-15, 0, 0.75)


def test_signals_and_stocks_reach_the_compiled_stage(stated):
    def statement(m):
        make, stock = m.action("make", 2), m.state("stock", 2)
        usage = [[1, 0], [2, 3]] @ m.noise("demand", ["a", "b"])
        m.pay("stock", m.maximum(m.next("stock", stock + make - usage), 0))
        m.signal(make, usage)
        m.stock(stock, refill=make, usage=usage, holding_cost=[1, 2], lead_time=1)

    stage = stated(statement).model.stages[0]
    for matrix in (stage.signals, stage.stocks.usage):
        assert matrix.toarray()[:, stage.columns.noise].tolist() == [[1, 0], [2, 3]]
    assert stage.stocks.holding_cost.tolist() == [1, 2] and stage.stocks.refill.tolist() == [0, 1]
