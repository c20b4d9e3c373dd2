"""dp on stated problems, against closed forms and plain recursions: its claims, table and refusals."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats

import spgym


def fitted(problem, **options):
    return spgym.make_policy("dp", **options).fit(problem)


def replenishment(**settings):
    return spgym.make_problem("replenishment", **settings)


class Trucks(spgym.Problem):
    """Goods come by the truckload. Only a load of many periods' demand pays for its truck."""

    sense = "cost"
    horizon: int = 20
    money: float = 1
    demand: spgym.Process = spgym.Discrete(values=[1, 2, 3])

    def period(self, m):
        stock, demand = m.state("stock"), m.noise("demand")
        order, trucks = m.action("order", integer=True), m.action("trucks", high=1, integer=True)
        m.require("room", order <= 30 * trucks)
        sold = m.serve(demand, [stock + order])[0]
        left, lost = m.next("stock", stock + order - sold), demand - sold
        m.pay("cost", self.money * (60 * trucks + 0.1 * left + 4 * lost))


@pytest.mark.parametrize("money", [1, 1e-8, 1e8])
def test_a_lot_far_above_demand_is_found_in_any_unit_of_money(money):
    @cache
    def cost(t, stock):
        def after(level):
            ends = [(max(level - demand, 0), max(demand - level, 0)) for demand in (1, 2, 3)]
            return sum(0.1 * left + 4 * lost + cost(t + 1, left) for left, lost in ends) / 3

        levels = range(stock, min(stock + 30, 60) + 1)
        return 0.0 if t == 20 else min(60 * (level > stock) + after(level) for level in levels)

    policy = fitted(Trucks(money=money))
    assert policy.exact and policy.predicted / money == pytest.approx(cost(0, 0), rel=1e-9)
    assert policy.table(1)[["order", "trucks"]].to_numpy().tolist() == [[30, 1]]


def test_rationing_after_the_noise_equals_a_plain_recursion(pytestconfig):
    @cache
    def cost(t, stock):
        def best(level, urgent, routine):
            return min(
                0.5 * (level - a - b) + 30 * (urgent - a) + 4 * (routine - b) + cost(t + 1, level - a - b)
                for a, b in product(range(urgent + 1), range(routine + 1))
                if a + b <= level
            )

        if t == 4:
            return 0.0
        return min(
            q + np.mean([best(stock + q, *each) for each in product((0, 4), (1, 3))]) for q in range(3)
        )

    policy = fitted(f"{pytestconfig.rootpath}/examples/rationing.py:Rationing")
    assert policy.exact and policy.predicted == pytest.approx(cost(0, 2), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("tests/data/problems/reorder.py:Reorder", 482.44),
        ("tests/data/problems/sell_off.py:SellOff", 850_000),
        ("examples/hydro_thermal.py:HydroThermal", 8_333.33),
        pytest.param("examples/air_conditioning.py:AirConditioning", 62_500, marks=pytest.mark.full),
    ],
)
def test_textbook_problems(name, cost, pytestconfig):
    assert fitted(f"{pytestconfig.rootpath}/{name}").predicted == pytest.approx(cost, abs=0.005)


def test_wagner_and_whitins_example_with_no_noise():
    class Known(spgym.Problem):
        sense = "cost"

        def period(self, m):
            demand = [69, 29, 36, 61, 61, 26, 34, 67, 45, 67, 79, 56][m.t]
            setup = [85, 102, 102, 101, 98, 114, 105, 86, 119, 110, 98, 114][m.t]
            order = m.action("order", integer=True)
            left = m.next("stock", m.state("stock") + order - demand)
            m.require("met", left >= 0)
            m.pay("cost", setup * m.setup(order) + left)

    assert fitted(Known(horizon=12)).predicted == pytest.approx(864)


def newsvendor_cost(mean):
    demand = np.arange(100)
    over = stats.poisson.ppf(0.9, mean) - demand
    return stats.poisson.pmf(demand, mean) @ np.maximum(over, -9 * over)


def test_a_season_that_never_leaves_too_much_is_a_newsvendor_in_each_period():
    class Seasonal(spgym.LongRunProblem):
        sense = "cost"
        horizon: int = 30
        noise: spgym.Process = spgym.Discrete(values=[2, 3, 4])

        def period(self, m):
            order, need = m.action("order", integer=True), m.noise("noise") + [0, 5, 1][m.t % 3]
            left = m.next("stock", m.state("stock") + order - need)
            m.pay("cost", m.maximum(left, -9 * left))

    policy = fitted(Seasonal())
    assert policy.predicted == pytest.approx(30 * 1.0)
    met = policy.table().query("probability > 0")
    assert set(zip(met["period"], met["stock"] + met["order"], strict=True)) == {(1, 4), (2, 9), (3, 5)}


@pytest.fixture(scope="module")
def backlog():
    return fitted(replenishment(backlog=True))


def test_the_table_holds_only_rows_that_no_limit_has_bent(backlog):
    table = backlog.table()
    assert table["order[item1]"].tolist() == (8 - table["stock[item1]"]).clip(lower=0).tolist()
    assert table["probability"].sum() == pytest.approx(1, abs=1e-6)
    assert backlog.predicted == pytest.approx(100 * newsvendor_cost(5), rel=1e-6)


@pytest.mark.parametrize(("stock", "refitted"), [(3, False), (-40, True), (2.5, True), (90, True)])
def test_a_saved_table_plans_and_is_solved_again_for_a_state_that_it_lacks(
    backlog, stock, refitted, tmp_path
):
    backlog.save(tmp_path / "dp.spgym")
    loaded = spgym.load_policy(tmp_path / "dp.spgym")
    assert loaded.exact and loaded.table().equals(backlog.table())
    plan = spgym.plan(loaded, stock={"stock": stock}, episodes=5, jobs=1)
    assert plan.refitted == refitted
    assert np.ravel(list(plan.action["order"].values()))[0] == pytest.approx(max(8 - stock, 0), abs=0.5)


def test_a_finite_plan_from_another_stock_is_that_stocks_optimum():
    settings = {"preset": "set-ups", "long_run": False, "horizon": 5}
    plan = spgym.plan(
        fitted(replenishment(**settings, initial_stock=30)), stock={"stock": 0}, episodes=5, jobs=1
    )
    order = fitted(replenishment(**settings)).table(1)["order[item1]"].item()
    assert order > 0 and list(plan.action["order"].values()) == [order]


def test_the_simulated_mean_is_the_predicted_one():
    policy = fitted(replenishment(preset="perishable"))
    totals = spgym.evaluate(policy.problem, policy, episodes=500, jobs=1).totals().to_numpy()
    assert abs(totals.mean() - policy.predicted) < 4 * totals.std() / 500**0.5


def test_a_bound_is_given_only_where_nothing_was_cut_off(backlog):
    whole = fitted(replenishment(preset="perishable"))
    assert whole.bound == pytest.approx(whole.predicted, rel=1e-6)
    assert backlog.exact and backlog.bound is None


def test_a_grid_of_continuous_actions_claims_no_optimum():
    policy = fitted(replenishment(whole_units=False, backlog=True), step=3)
    assert not policy.exact and policy.bound is None
    assert policy.predicted > 100 * newsvendor_cost(5)


def test_the_step_of_a_continuous_action_fits_the_noise_that_it_follows():
    class Serving(spgym.Problem):
        counts: spgym.Process = spgym.Discrete(values=[1, 2])

        def period(self, m):
            served = m.action("serve", high=30, after_noise=True)
            m.require("asked for", served <= 2.5 * m.noise("counts"))
            m.earn("sales", served)

    policy = fitted(Serving(horizon=2))
    assert policy.predicted == pytest.approx(7.5) and "steps of 2.5;" in policy.notes[-1]


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"lead_time": 12}, spgym.LimitError, r"[\d,]{10,} is over the limit on states"),
        ({"items": list("abcdefgh")}, spgym.UnsupportedError, "outcomes a period"),
        ({"demand": {"kind": "normal", "mean": 5, "sd": 1}}, spgym.UnsupportedError, "continuous"),
        (
            {"whole_units": False, "demand": {"kind": "discrete", "values": [1, np.pi, 2**0.5]}},
            spgym.LimitError,
            r"continuous: order\[item1\]",
        ),
        ({"backlog": True, "max_order": 4}, spgym.LimitError, "capacity must exceed mean demand"),
    ],
    ids=["states", "items", "noise", "actions", "overload"],
)
def test_refusals_name_the_cause(settings, error, message):
    with pytest.raises(error, match=message):
        fitted(replenishment(**settings))


class TopUp(spgym.Problem):
    """The tank is always filled to 4, so its next level is the same, though the state and the action vary."""

    sense = "cost"
    horizon: int = 4
    demand: spgym.Process = spgym.Discrete(values=[0, 1, 2, 3])

    def period(self, m):
        level = m.state("tank", initial=4) - m.state("used")
        fill = m.action("fill", high=4, integer=True)
        m.require("full", level + fill == 4)
        m.next("tank", level + fill)
        m.next("used", m.noise("demand"))
        m.pay("fill", fill)


def test_a_next_state_whose_parts_cancel():
    assert fitted(TopUp()).predicted == pytest.approx(3 * 1.5)
