"""Rolling windows: what they leave is valued, their length is measured, and a harmful one is reported."""

from pathlib import Path

import numpy as np
import pytest

import spgym
from spgym.model.end_values import EndValues
from spgym.toolkit.deterministic import PathPlanner
from spgym.toolkit.window import Window

PROBLEMS = Path(__file__).parents[1] / "data" / "problems"


def stated(name, **settings):
    return spgym.make_problem(f"{PROBLEMS / name}", **settings)


def mean_of(problem, spec, episodes=40):
    policy = spgym.make_policy(spec).fit(problem)
    return spgym.evaluate(problem, policy, episodes=episodes, jobs=1).totals().iloc[:, 0].mean(), policy


class Harvest(spgym.Problem):
    """Buying is cheap once, capacity is short later, and a share of each purchase is lost."""

    sense = "cost"
    horizon: int = 30
    money: float = 1.0
    units: float = 1.0
    demand: spgym.Process = spgym.Normal(mean=5, sd=0)
    share: spgym.Process = spgym.Discrete(values=[0.8])

    def period(self, m):
        stock, buy = m.state("stock"), m.action("buy", high=(200 if m.t < 20 else 2) * self.units)
        left = m.next("stock", stock + m.noise("share") * buy - m.noise("demand") * self.units)
        price = self.money / self.units
        m.pay("buying", price * (1 if m.t == 2 else 1.5) * buy)
        m.pay("stock", price * m.maximum(0.03 * left, -4 * left))


def test_a_unit_of_stock_is_worth_the_order_that_it_saves():
    costs = [1.0, 1.05, 1.0, 0.95]
    model = spgym.make_problem("newsvendor", horizon=4, unit_cost=costs).model
    assert EndValues.of(model).prices[1:, 0] == pytest.approx(costs[1:])


@pytest.mark.parametrize(("money", "units"), [(1, 1), (1e-4, 1e3)])
@pytest.mark.parametrize("window", ["", ":lookahead=1,end_value=true", ":lookahead=4,end_value=true"])
def test_valued_windows_add_up_to_the_optimum_without_noise(window, money, units):
    problem = Harvest(money=money, units=units)
    # Each period's demand is bought at the cheapest time with capacity: in period 3, or as late as can be.
    late = [min(1.5 / 0.8, 1 / 0.8 + 0.03 * (t - 2) if t >= 2 else 9) for t in range(30)]
    early = [min(1.5 / 0.8 + 0.03 * (t - 19), 1 / 0.8 + 0.03 * (t - 2)) for t in range(20, 30)]
    optimum = 5 * sum(late[:20]) + 1.6 * sum(late[20:]) + 3.4 * sum(early)
    assert mean_of(problem, f"expected-value{window}", 2)[0] == pytest.approx(money * optimum, rel=1e-6)


@pytest.mark.parametrize("method", ["expected-value", "rolling-recourse"])
def test_a_harmful_lookahead_keeps_its_meaning_and_warns(method):
    problem = spgym.make_problem("newsvendor", horizon=12)
    mean, policy = mean_of(problem, f"{method}:lookahead=3")
    assert mean < -55
    assert "end_value=true" in policy.warnings[0]
    assert policy.predicted is None
    mean, policy = mean_of(problem, f"{method}:lookahead=3,end_value=true")
    assert mean == pytest.approx(mean_of(problem, "base-stock")[0], rel=0.02)
    assert not policy.warnings


@pytest.mark.parametrize(("lookahead", "warns"), [(3, True), (4, False)])
def test_a_window_must_outlast_the_lead_time(lookahead, warns):
    model = stated("lead_time.py:Lead", lead=3).model
    assert bool(Window.choose(model, lookahead, end_value=True).warnings()) == warns


@pytest.mark.parametrize(("lead", "periods"), [(11, 12), (12, 24)])
def test_the_default_window_grows_with_the_lead_time(lead, periods):
    assert Window.choose(stated("lead_time.py:Lead", lead=lead, horizon=40).model).periods == periods


@pytest.mark.full
@pytest.mark.parametrize(("fixed", "grows"), [(5, False), (2000, True)])
def test_the_default_window_grows_with_the_order_cycle(fixed, grows):
    model = stated("reorder.py:Reorder", fixed=fixed, horizon=40).model
    assert (Window.choose(model).periods > 12) == grows


@pytest.mark.parametrize("horizon", [12, 13, 24, 25])
def test_the_horizon_does_not_change_the_orders(horizon):
    problem = spgym.make_problem("newsvendor", horizon=horizon)
    whole, policy = mean_of(problem, f"expected-value:lookahead={horizon}")
    assert policy.predicted == pytest.approx(6 * horizon)
    mean, policy = mean_of(problem, "expected-value")
    assert mean == pytest.approx(whole)
    assert policy.predicted == (pytest.approx(6 * horizon) if horizon <= 24 else None)
    assert not policy.warnings


def test_a_lucky_yield_leaves_a_plan_bounded():
    class Unlimited(Harvest):
        def period(self, m):
            stock, buy = m.state("stock"), m.action("buy")
            left = m.next("stock", stock + m.noise("share") * buy - m.noise("demand"))
            m.pay("cost", buy + m.maximum(0.01 * left, -4 * left))

    model = Unlimited(share=spgym.Discrete(values=[0.5, 1.0])).model
    lucky = model.noise.quantile(0.9)[:2]
    planner = PathPlanner(Window.choose(model, 2, True).model_at(0), 0, lucky, model.initial)
    assert np.isfinite(planner.solve(model.initial[None], lucky[None])[1]).all()


class Lots(spgym.Problem):
    """A set-up, and costs stated as a maximum: branch and bound then has a very weak relaxation."""

    sense = "cost"
    demand: spgym.Process = spgym.Poisson(mean=5)

    def period(self, m):
        stock, order = m.state("stock"), m.action("order", high=200)
        left = m.next("stock", stock + order - m.noise("demand"))
        m.pay("all", 20 * m.setup(order) + m.maximum(left, -9 * left))


def test_a_plan_that_is_hard_to_prove_stops_and_says_so():
    policy = spgym.make_policy("expected-value", lookahead=40).fit(Lots(horizon=40))
    assert policy.predicted is None
    assert "not proven" in policy.notes[-1]
    short = spgym.make_policy("expected-value").fit(Lots(horizon=6))
    assert short.predicted == pytest.approx(2 * (20 + 10 + 5))  # two orders, each for three periods
