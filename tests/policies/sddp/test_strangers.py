"""sddp on textbook problems that are unlike the built-in ones, against closed forms and published values."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.errors import SolveError
from spgym.policies.sddp import fitting
from spgym.simulation.episodes import Situation, play

DATA = Path(__file__).parents[2] / "data"


def problem(name, **settings):
    return spgym.make_problem(f"{DATA / 'problems'}/{name}", **settings)


def fitted(problem, **options):
    return spgym.make_policy("sddp", **options).fit(problem)


def mean_cost(policy, episodes=2000):
    totals = -play(policy.model, policy.act, policy.model.noise.episodes(0, 0, episodes)).totals
    return totals.mean(), totals.std() / np.sqrt(episodes)


def backlog_optimum(lead, horizon):
    """`Lead` under its best level, if that could always be reached: a newsvendor's cost in each period."""
    sd = np.sqrt(np.arange(1, lead + 1))
    before_any_arrival = 2 + 10 * (sd * stats.norm.pdf(2 / sd) - 2 * stats.norm.sf(2 / sd))
    return before_any_arrival.sum() + (horizon - lead) * 10 * np.sqrt(lead + 1) * stats.norm.pdf(1.28155)


@pytest.mark.parametrize(
    ("lead", "horizon", "hint"),
    [(3, 31, True), (8, 20, False), pytest.param(3, 250, False, marks=pytest.mark.full)],
)
def test_lead_times_are_solved_with_a_tight_bound(lead, horizon, hint):
    policy = fitted(problem("lead_time.py:Lead", lead=lead, horizon=horizon, hint=hint))
    optimum, (cost, error) = backlog_optimum(lead, horizon), mean_cost(policy)
    assert 0.999 * optimum <= policy.bound <= optimum * (1 + 1e-5)
    assert cost <= optimum + 3 * error
    assert policy.warnings == []


@pytest.mark.full
@pytest.mark.parametrize("horizon", [30, 31, 40, 250])
def test_a_serial_chain_is_solved_at_any_horizon(horizon):
    policy = fitted(problem("serial.py:Serial", horizon=horizon))
    cost, error = mean_cost(policy)
    assert policy.bound - 3 * error <= cost <= 1.01 * policy.bound + 3 * error
    assert cost <= 47.65 * horizon  # Snyder and Shen's long-run cost, which the end of a horizon lowers


def test_a_short_serial_chain_is_solved():
    policy = fitted(problem("serial.py:Serial", horizon=6), tolerance=0.004)
    cost, error = mean_cost(policy)
    assert policy.bound - 3 * error <= cost <= 1.01 * policy.bound + 3 * error
    assert policy.warnings == []


def test_stopping_early_is_said_with_a_remedy():
    policy = fitted(problem("serial.py:Serial", horizon=12), iterations=3, trust_region=False)
    assert "the iteration limit" in policy.notes[0]
    (warning,) = policy.warnings
    assert "unconverged" in warning
    assert "iterations=6" in warning


def test_a_small_finite_law_is_enumerated():
    assets = problem("assets.py:Assets")
    policy = fitted(assets)
    assert policy.bound == pytest.approx(1.514, abs=5e-4)  # Birge and Louveaux
    assert (policy.bound_confidence, policy.warnings) == (None, [])
    assert fitted(assets, outcomes=1, iterations=3, replications=2).bound_confidence == 0.95


def test_a_later_constraint_limits_earlier_actions():
    policy = fitted(problem("sell_off.py:SellOff"))
    assert mean_cost(policy, 1)[0] == pytest.approx(850_000)
    assert policy.bound == pytest.approx(850_000)


class NeverShort(spgym.Problem):
    """Production is limited and demand must be met, so stock is built ahead for the most that can come."""

    sense = "cost"
    horizon: int = 4
    capacity: float = 8
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        stock, make = m.state("stock", initial=8), m.action("make", high=self.capacity)
        left = m.recourse("left")
        m.require("met", left == stock + make - m.noise("demand"))
        m.pay("holding", m.next("stock", left))


def test_constraints_hold_at_the_ends_of_a_bounded_law():
    policy = fitted(NeverShort())
    # With n periods to go, stock after production must be 10 + 2 (n - 1): 16, 14, 12 and 10.
    worst = policy.model.noise.observed(np.full((1, 4, 1), 10.0))
    assert play(policy.model, policy.act, worst, traced=1).states[0, :, 0] == pytest.approx(
        [6, 4, 2, 0], abs=1e-6
    )
    assert policy.warnings == []


def test_a_problem_that_no_policy_can_meet_is_an_error():
    with pytest.raises(SolveError, match=r"period 1.*needs a penalty"):
        fitted(NeverShort(capacity=7))


class Emergency(spgym.Problem):
    """Shortages can be bought out at once, in any amount, for less than they cost over the horizon."""

    sense = "cost"
    horizon: int = 4
    demand: spgym.Process = spgym.Discrete(values=[4, 8])

    def period(self, m):
        stock, order, rush = m.state("stock"), m.action("order", high=3), m.recourse("rush")
        left = m.next("stock", stock + order + rush - m.noise("demand"))
        m.pay("bought", order + 5 * rush)
        m.pay("stock", m.maximum(left, -6 * left))


def test_a_recourse_without_a_limit_may_add_to_a_state():
    policy = fitted(Emergency())
    assert policy.bound == pytest.approx(4 * (3 + 5 * 3))  # order all that is allowed, and rush the rest
    assert policy.warnings == []


def test_settling_that_loses_names_after_noise():
    policy = fitted(problem("hydro.py:Hydro"))
    assert policy.bound == pytest.approx(8333.33, abs=0.01)
    (warning,) = policy.warnings
    assert "after_noise" in warning


class Stores(spgym.Problem):
    sense = "cost"
    horizon: int = 3
    count: int = 3
    demand: spgym.Process = spgym.Normal(mean=50, sd=5)

    def period(self, m):
        stock, order = m.state("stock", self.count), m.action("order", self.count)
        left = m.next("stock", stock + order - m.noise("demand", self.count))
        m.pay("stock", m.maximum(left, -9 * left))


@pytest.mark.parametrize(("count", "confidence"), [(3, None), (4, 0.95)])
def test_both_a_grid_and_a_sample_give_tight_bounds(count, confidence):
    policy = fitted(Stores(count=count))
    optimum = 3 * count * 50 * stats.norm.pdf(1.28155)
    assert policy.bound_confidence == confidence
    assert 0.995 * optimum <= policy.bound <= optimum * (1 + 1e-5)
    assert policy.warnings == []


def test_a_stopping_rule_can_be_added(monkeypatch):
    usual = fitting.stopping_rules

    def stalled(progress):
        return "a stalled bound" if progress.bounds[-2:-1] == progress.bounds[-1:] else None

    monkeypatch.setattr(fitting, "stopping_rules", lambda *given: [stalled, usual(*given)[-1]])
    assert "ended by a stalled bound" in fitted(problem("hydro.py:Hydro")).notes[0]


def test_version_1_with_upfront_costs_acts_as_it_did():
    policy = spgym.load_policy(DATA / "sddp-version-1-upfront.spgym")
    model, state = policy.model, policy.model.initial[None].copy()
    state[0, 0] += 60
    action = policy.act(Situation(model, 0, state, np.zeros((1, 0, 1)), np.zeros((1, 0))))
    assert action[0] == pytest.approx([100, 93.2106, 93.2106, 93.2106, 100], abs=1e-3)
    assert play(model, policy.act, model.noise.episodes(0, 0, 2)).totals == pytest.approx(
        [-6397.0281, -4414.5418]
    )


@pytest.mark.parametrize("level", [0, 5])
def test_given_paths_with_a_memory_that_the_process_lacks_get_a_warning(level):
    rng = np.random.default_rng(0)
    paths = 50 + level * rng.normal(size=(60, 1, 1)) + 3 * rng.normal(size=(60, 3, 1))
    policy = spgym.make_policy("sddp").fit(Stores(count=1), paths=paths)
    assert ["correlation" in warning for warning in policy.warnings] == [True] * bool(level)


def test_an_order_of_serving_that_cuts_cannot_keep_is_named():
    settings = {"long_run": False, "whole_units": False, "shelf_life": 2, "issue": "newest", "waste_cost": 9}
    demand = spgym.Discrete(values=[0, 2, 6])
    (warning,) = fitted(spgym.make_problem("replenishment", horizon=5, demand=demand, **settings)).warnings
    assert "any order" in warning
    assert "outcomes" not in warning


@pytest.mark.parametrize("periods", [1, 2])
def test_samples_that_miss_rare_demand_give_no_bound(periods):
    class Windfalls(spgym.Problem):
        horizon: int = periods
        demand: spgym.Process = spgym.processes.Discrete(
            values=[1, 3, 1e8], probabilities=[0.5, 0.5 - 1e-8, 1e-8]
        )

        def period(self, m):
            order, demand = m.action("order", 8, high=5), m.noise("demand", 8)
            m.earn("margin", 3 * demand - order - 2 * m.maximum(demand - order, 0))

    policy = spgym.make_policy("sddp", iterations=1, outcomes=16, replications=2).fit(Windfalls())
    assert policy.bound is None  # the draws show 24 a period, and the optimum is 32
    assert "rare, large values of demand" in policy.warnings[0]
