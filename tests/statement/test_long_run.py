"""The long run, pipelines, serving in order, echelons, packs, and problems with no noise."""

import numpy as np
import pytest

import spgym
from spgym import StatementError
from spgym.solvers.batch import BatchLP


def stated(statement, base=spgym.LongRunProblem, **values):
    class Stated(base):
        demand: spgym.Process = spgym.Poisson(mean=5)

        def period(self, m):
            statement(m)

    return Stated(**values)


def buy(m, price=1):
    m.pay("orders", price * m.action("order", high=9) + m.noise("demand"))


def test_a_long_run_problem_is_stated_once():
    calls = []
    model = stated(lambda m: calls.append(m.last or m.first) or buy(m), horizon=30, warmup=5).model
    assert calls == [False]
    assert (model.horizon, model.warmup, model.counted, model.season) == (35, 5, 30, 1)


@pytest.mark.parametrize("horizon", [2, 100])
def test_the_season_is_that_of_the_statement_and_the_noise_together(horizon):
    problem = stated(lambda m: buy(m, 1 + (m.t % 3 == 2)), demand={"season": [1, 2, 1, 2]}, horizon=horizon)
    model = problem.model.finite(400)
    assert (problem.model.season, len(model.distinct_stages), model.long_run) == (6, 2, False)
    assert [-stage.reward[1] for stage in model.stages] == np.resize([1, 1, 2], 400).tolist()
    assert model.noise.mean()[:, 0].tolist() == [5, 10] * 200


def test_values_by_period_go_on_repeating():
    prices = [1, 2, 1, 2, 1]
    model = stated(lambda m: buy(m, prices[m.t]), horizon=5, demand={"mean": [3, 4, 3, 4, 3]}).model
    assert (model.season, model.noise.mean()[99, 0], model.stages[99].reward[1]) == (2, 4, -2)


@pytest.mark.parametrize(
    ("statement", "values"),
    [
        (lambda m: buy(m, m.t), {}),
        (lambda m: buy(m, m.t > 150), {}),
        (lambda m: m.upfront("size", high=1), {}),
        (buy, {"horizon": 4, "demand": {"mean": [1, 2, 3, 1]}}),
        (buy, {"demand": {"kind": "ball", "mean": 5, "radius": 1}}),
    ],
)
def test_periods_that_never_repeat_are_refused(statement, values):
    with pytest.raises(spgym.SpgymError, match="long_run needs periods that repeat"):
        stated(statement, **values).model  # noqa: B018


class ByName(spgym.Problem):
    long_run: bool = True
    warmup: int = 4
    horizon: int = 3

    def period(self, m):
        m.pay("rent", m.action("space", low=2, high=3))


class OwnWarmup(ByName):
    def period(self, m):
        m.pay("heating", self.warmup * m.action("space", low=2, high=3))


class OwnLongRun(ByName):
    @property
    def rate(self):
        return 5 if self.long_run else 1

    def period(self, m):
        m.pay("rent", self.rate * m.action("space", low=2, high=3))


def rent_of(problem):
    return 7 if problem.long_run else 1


class OwnThroughAFunction(ByName):
    def period(self, m):
        m.pay("rent", rent_of(self) * m.action("space", low=2, high=3))


@pytest.mark.parametrize(
    ("kind", "steps", "profit"),
    [(ByName, 7, -6), (OwnWarmup, 103, -24), (OwnLongRun, 3, -30), (OwnThroughAFunction, 3, -42)],
)
def test_parameters_are_known_by_name_unless_the_statement_reads_them(kind, steps, profit):
    assert kind().model.horizon == steps
    assert spgym.evaluate(kind(), "expected-value", episodes=2, jobs=1).runs[0].mean == pytest.approx(profit)


def test_a_vector_environment_ends_truncated():
    envs = spgym.VectorEnv(stated(buy, horizon=1, warmup=1), 2)
    envs.reset(seed=0)
    ends = [np.ravel(envs.step(np.zeros((2, 1)))[2:4]).tolist() for _ in range(2)]
    assert ends == [[False] * 4, [False, False, True, True]]


def rewards(statement, actions):
    env = spgym.Env(stated(statement, spgym.Problem, horizon=len(actions)))
    env.reset(seed=0)
    return [env.step(action)[1] for action in actions]


@pytest.mark.parametrize(("lead_time", "arrivals"), [(0, [1, 2, 3, 4]), (2, [7, 7, 1, 2])])
def test_a_pipeline_delays_what_goes_in(lead_time, arrivals):
    def statement(m):
        m.earn("arrivals", m.pipeline("coming", m.action("order", high=9), lead_time, initial=7).arriving)

    assert rewards(statement, [1, 2, 3, 4]) == arrivals


def test_a_pipeline_has_a_lead_time_for_each_entry():
    def statement(m):
        pipe = m.pipeline("coming", m.action("order", 3, high=9), [0, 1, 3])
        m.earn("under way", pipe.under_way @ [100, 10, 1])

    assert rewards(statement, [[1, 2, 3]] * 5) == [0, 23, 26, 29, 29]


@pytest.mark.parametrize(
    ("lead_time", "cause"), [(-1, "must not be negative"), (0.5, "must be a whole number")]
)
def test_a_wrong_lead_time_is_named(lead_time, cause):
    with pytest.raises(StatementError, match=f"the lead time of 'coming' {cause}"):
        rewards(lambda m: m.pipeline("coming", m.action("order"), lead_time), [0])


def test_supplies_are_used_in_their_order_whatever_it_costs():
    def statement(m):
        dear, cheap = m.serve(m.action("wanted", high=9), [3, 4])
        m.pay("goods", 10 * dear + cheap)

    assert rewards(statement, [2, 5, 9]) == [-20, -32, -34]


def test_serving_comes_before_the_recourse_that_reads_it():
    def statement(m):
        wanted, bought = m.action("wanted", high=9), m.recourse("bought")
        m.require("the rest is bought", m.serve(wanted, 3) + bought >= wanted)
        m.pay("bought", bought)

    assert rewards(statement, [2, 5]) == pytest.approx([0, -2])


def test_an_order_is_rounded_to_packs():
    def statement(m):
        m.earn("units", m.action("order", high=20, multiple=6))

    assert rewards(statement, [2, 7, 20]) == [0, 6, 18]


def test_a_stock_that_an_action_draws_on_is_seen_as_its_echelon():
    def statement(m):
        wood, tables = m.state("wood"), m.state("tables")
        buy, make, demand = m.action("buy"), m.action("make"), m.noise("demand")
        bought = m.pipeline("bought", buy, 2)
        m.next("wood", wood + bought.arriving - 4 * make)
        made = m.pipeline("made", make, 1)
        m.next("tables", tables + made.arriving - demand)
        m.stock(wood + bought.under_way, refill=buy, usage=4 * make, lead_time=2)
        m.stock(tables + made.under_way, refill=make, usage=demand, lead_time=1, shortage_cost=8)

    stage = stated(statement).model.stages[0]
    assert stage.stocks.position[:, stage.columns.state].toarray().tolist() == [
        [1, 4, 1, 1, 4],
        [0, 1, 0, 0, 1],
    ]
    assert stage.stocks.usage.toarray()[:, stage.columns.action.start :].tolist() == [[0, 0, 4], [0, 0, 1]]
    assert (stage.stocks.lead_time.tolist(), stage.stocks.shortage_cost.tolist()) == ([3, 1], [2, 8])


def test_two_routes_to_one_stock_count_it_once():
    routes = [(None, "a", 1), ("a", "b", 1), ("a", "b", 0), ("b", "a", 1)]
    links = [dict(zip(("source", "target", "lead_time"), route, strict=True)) for route in routes]
    stage = spgym.make_problem("supply-network", nodes=["a", "b"], customers=["b"], links=links).model.stages[
        0
    ]
    assert stage.stocks.position[[0]][:, stage.columns.state].toarray().tolist() == [[1, 1]]
    assert stage.stocks.usage[:, stage.columns.noise].toarray().ravel().tolist() == [1] * 4


def test_recourse_that_feeds_the_next_state_is_named():
    def statement(m):
        sold, stock = m.recourse("sold", 2, high=1), m.state("stock")
        m.next("stock", stock + m.action("order", high=1) - sold.sum(), limit=5)

    assert stated(statement).model.myopic_recourse == ("sold",)
    assert spgym.make_problem("replenishment").model.myopic_recourse == ()


class WagnerWhitin(spgym.Problem):
    """Wagner and Whitin (1958), whose optimum is 864."""

    sense = "cost"
    horizon: int = 12

    def period(self, m):
        demand = [69, 29, 36, 61, 61, 26, 34, 67, 45, 67, 79, 56][m.t]
        setup_cost = [85, 102, 102, 101, 98, 114, 105, 86, 119, 110, 98, 114][m.t]
        order = m.action("order")
        left = m.next("stock", m.state("stock") + order - demand)
        m.require("demand is met", left >= 0)
        m.pay("cost", left + setup_cost * m.setup(order))


def test_a_problem_may_have_no_noise():
    result = spgym.evaluate(WagnerWhitin(), ["expected-value", "hindsight"], episodes=2, jobs=1)
    assert result.totals().to_numpy() == pytest.approx(864)
    for scaled in (False, True):
        env = spgym.Env(WagnerWhitin(), scaled=scaled)
        env.reset(seed=0)
        assert np.isfinite(env.step(env.action_space.high)[0]).all()


def test_episodes_that_are_alike_share_their_integer_programs(monkeypatch):
    solved, solve = [], BatchLP._by_highs
    monkeypatch.setattr(BatchLP, "_by_highs", lambda *given: solved.append(1) or solve(*given))
    result = spgym.evaluate(WagnerWhitin(), "hindsight", episodes=50, jobs=1)
    assert result.totals().to_numpy() == pytest.approx(864)
    assert 0 < len(solved) < 5
