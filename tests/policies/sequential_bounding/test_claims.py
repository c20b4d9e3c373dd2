"""Each end of the interval is true or absent, and the plan is sound, on problems it was not built for."""

import itertools
from pathlib import Path

import families
import numpy as np
import pytest

import spgym
from spgym.policies.sequential_bounding.feasibility import has_complete_recourse

PROBLEMS = Path(__file__).parents[2] / "data" / "problems"


class Strict(spgym.Problem):
    """All demand must be met, so the stock must cover the most that can come."""

    sense = "cost"
    horizon: int = 1
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        stock, order = m.state("stock"), m.action("order")
        taken, demand = m.recourse("taken"), m.noise("demand")
        m.require("served", taken >= demand)
        m.require("held", taken <= stock + order)
        m.next("stock", stock + order - demand)
        m.pay("orders", order)


class Store(spgym.Problem):
    """Returns come back to a store, which has room for 30 and can send away `most` a period."""

    sense = "cost"
    horizon: int = 8
    most: float = 10
    returns: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        stock, sent = m.state("stock"), m.action("sent", high=self.most)
        m.require("room", stock - sent <= 30)
        m.require("held", sent <= stock)
        m.pay("cost", sent + 0.1 * m.next("stock", stock - sent + m.noise("returns")))


class Packs(spgym.Problem):
    """Whole orders against demand in halves, so that the relaxed plan cannot be carried out."""

    sense = "cost"
    horizon: int = 2
    demand: spgym.Process = spgym.Discrete(values=[0.5, 2])

    def period(self, m):
        left = m.next("stock", m.state("stock") + m.action("order", integer=True) - m.noise("demand"))
        m.pay("stock", m.maximum(left, -4 * left))


def textbook(name, **settings):
    return spgym.make_problem(f"{PROBLEMS / name.lower()}.py:{name}", **settings)


def fitted(problem, **options):
    return spgym.make_policy("sequential-bounding", **options).fit(problem)


def interval(policy):
    return tuple(policy.history().iloc[-1][["lower", "upper"]])


def means(problem, policies, episodes):
    result = spgym.evaluate(problem, policies, episodes, jobs=1, baseline=False)
    return [run["mean"] for run in result.to_dict()["policies"]]


def test_no_pessimistic_end_where_settling_changes_later_rewards():
    policy = fitted(textbook("Hydro"))
    assert policy.bound == pytest.approx(8333.33, abs=0.01)
    assert np.isposinf(policy.history()["upper"]).all()
    assert "at most" not in policy.notes[0]
    assert "after_noise" in policy.notes[1]


@pytest.mark.parametrize("whole", [True, False])
def test_air_conditioning_is_solved_exactly(whole):
    problem = textbook("Cooling", whole=whole)
    policy = fitted(problem)
    assert interval(policy) == pytest.approx((62_500, 62_500))
    assert "every cell is exact" not in policy.notes[0]  # the last demand is never due, and never split
    every_path = np.array(list(itertools.product([100, 300], repeat=3)))[..., None]
    (run,) = spgym.evaluate(problem, policy, paths=every_path, jobs=1).to_dict()["policies"]
    assert run["mean"] == pytest.approx(62_500)


def test_series_that_move_together_are_listed():
    assert interval(fitted(textbook("Assets"), tolerance=0)) == pytest.approx((1.514, 1.514), abs=1e-3)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.full] * (seed >= 10))
        for seed in range(200)
        if not families.name_of(seed).startswith("endless")  # it claims nothing of the long run
    ],
)
def test_both_ends_enclose_the_optimum_of_a_generated_problem(seed):
    case = families.case(seed)
    small = {"iterations": 16, "later_iterations": 1, "lookahead": case.horizon}
    policy = fitted(case.problem(case.money, case.quantity), **small)
    lower, upper = sorted(-policy.model.sign * np.array(interval(policy)) / (case.money * case.quantity))
    near = 1e-5 * abs(case.optimum)
    assert lower - near <= case.optimum <= upper + near


def test_fractional_plans_prove_no_pessimistic_end(exact_optimum):
    lower, upper = interval(fitted(Packs(), tolerance=0))
    assert lower < exact_optimum(Packs().model, [[0.5, 2]]) < upper == np.inf


@pytest.mark.parametrize(("horizon", "optimum"), [(1, 10), (2, 15)])
def test_a_constraint_that_noise_can_break_leaves_one_end_open(horizon, optimum):
    policy = fitted(Strict(horizon=horizon), iterations=32, later_iterations=2)
    lower, upper = interval(policy)
    assert 0.85 * optimum < lower < optimum < upper == np.inf
    assert "no way to meet the constraints" in policy.notes[1]
    assert "unconverged" in policy.warnings[0]


@pytest.mark.parametrize(("horizon", "optimum"), [(1, 10), (2, 15)])
def test_single_outcomes_need_no_slopes(horizon, optimum):
    policy = fitted(Strict(horizon=horizon, demand=spgym.Discrete(values=[0, 10])))
    assert interval(policy) == pytest.approx((optimum, optimum))
    assert "every cell is exact" in policy.notes[0]
    assert policy.warnings == []


@pytest.mark.parametrize(
    ("most", "horizon", "complete"), [(10, 8, True), (9.9, 8, False), (1, 3, True), (1, 5, False)]
)
def test_complete_recourse_is_proved_only_where_it_holds(most, horizon, complete):
    assert has_complete_recourse(Store(most=most, horizon=horizon).model) == complete


@pytest.mark.parametrize("name", ["substitution", "fleet-mix", "conwip-yield", "clearing-function"])
def test_built_in_problems_have_complete_recourse(name):
    assert has_complete_recourse(spgym.make_problem(name).model)


def test_a_long_newsvendor_beats_the_mean_value_plan():
    problem = spgym.make_problem("newsvendor", horizon=25)
    ours, mean_value = means(problem, ["sequential-bounding:iterations=1", "expected-value"], 100)
    assert ours > mean_value > 140


def test_a_given_lookahead_values_its_end_only_if_asked():
    problem, small = spgym.make_problem("newsvendor", horizon=12), {"iterations": 1, "later_iterations": 4}
    plain, valued = (fitted(problem, lookahead=3, end_value=value, **small) for value in (None, True))
    assert any("end_value=true" in warning for warning in plain.warnings)
    unvalued_mean, valued_mean = means(problem, [plain, valued], 20)
    assert unvalued_mean < 0 < 60 < valued_mean


@pytest.mark.parametrize(("horizon", "lead", "periods"), [(7, 1, 7), (8, 1, 4), (20, 3, 4), (20, 5, 8)])
def test_the_default_window_outlasts_the_lead_time(horizon, lead, periods):
    problem = spgym.make_problem(f"{PROBLEMS / 'lead_time'}.py:Lead", horizon=horizon, lead=lead)
    assert fitted(problem, iterations=1, later_iterations=1).learnt["window"]["periods"] == periods


def test_the_fleet_is_near_that_of_two_stage():
    problem = spgym.make_problem("fleet-mix", horizon=10)
    policies = ["sequential-bounding:iterations=300", "two-stage", "expected-value"]
    ours, two_stage, mean_value = means(problem, policies, 500)
    assert ours < 1.003 * two_stage < 0.99 * mean_value


@pytest.mark.parametrize("resize_cost", [None, 5])
def test_separate_periods_add_their_cells_up(exact_optimum, resize_cost):
    demand = [300, 900, 1500]
    costs = {"unit_cost": 30, "jobs_per_unit": 3, "external_cost": 60, "penalty": 20, "service_level": 0.7}
    problem = spgym.make_problem(
        "fleet-mix",
        horizon=4,
        levels=["only"],
        demand=spgym.Discrete(values=demand),
        resize_cost=resize_cost,
        **costs,
    )
    policy = fitted(problem, tolerance=0)
    assert policy.bound == pytest.approx(exact_optimum(problem.model, [demand]), rel=2e-5)
    assert policy.history().iloc[-1][["iteration", "scenarios"]].tolist() == [9, 3]


def substitution(money, quantity):
    base = spgym.make_problem("substitution", n_products=2)
    prices = ("unit_cost", "holding_cost", "shortage_cost", "substitution_cost")
    costs = {name: getattr(base, name) * money / quantity for name in prices}
    demand = spgym.Uniform(low=20 * quantity, high=100 * quantity)
    return base.replace(demand=demand, setup_cost=0, **costs)


def newsvendor(money, quantity):
    prices = {"price": 1.4, "unit_cost": 1, "holding_cost": 0.1, "backlog_cost": 0.2}
    demand = {"mean": 15 * quantity, "sd": 5 * quantity, "rho": 0.5}
    costs = {name: price * money / quantity for name, price in prices.items()}
    return spgym.make_problem("newsvendor", demand=demand, **costs)


@pytest.mark.parametrize(("money", "quantity"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
@pytest.mark.parametrize(
    ("build", "duals"), [(newsvendor, None), (substitution, None), (substitution, "complementary-slackness")]
)
def test_the_interval_does_not_depend_on_units(build, duals, money, quantity):
    options = {"iterations": 6, "later_iterations": 1, "duals": duals}
    usual, scaled = (interval(fitted(build(*units), **options)) for units in ((1, 1), (money, quantity)))
    assert np.array(scaled) / money == pytest.approx(usual, rel=1e-4)


def test_the_long_run_is_played_without_a_claim():
    problem = spgym.make_problem("replenishment", horizon=10, warmup=2, whole_units=False)
    policy = fitted(problem, iterations=1, later_iterations=16)
    assert policy.bound is None
    assert not any("optimum" in note for note in policy.notes)
    ours, mean_value = means(problem, [policy, "expected-value"], 100)
    assert ours < 0.7 * mean_value


def test_choices_after_the_noise_close_the_interval():
    class Turbine(spgym.Problem):
        sense = "cost"
        horizon: int = 3
        inflow: spgym.Process = spgym.Discrete(values=[0, 50, 100])

        def period(self, m):
            water, inflow = m.state("water", initial=200), m.noise("inflow")
            turbine = m.action("turbine", high=150, after_noise=True)
            end = m.next("water", water + inflow - turbine - m.action("spill", after_noise=True))
            m.require("empty", end >= 0)
            m.require("full", end <= 200)
            m.pay("fuel", 50 * (m.t + 1) * (150 - turbine))

    assert interval(fitted(Turbine(), tolerance=0)) == pytest.approx((8333.33, 8333.33), abs=0.01)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_problem_without_noise_is_solved_at_once(horizon):
    class Certain(spgym.Problem):
        sense = "cost"

        def period(self, m):
            made = m.action("made", high=6)
            m.require("served", m.next("stock", m.state("stock") + made - 4 - m.t) >= 0)
            m.pay("making", (1 + m.t) * made)

    policy = fitted(Certain(horizon=horizon))
    assert interval(policy) == pytest.approx([4 if horizon == 1 else 6 + 12 + 9] * 2)
    assert policy.warnings == []
