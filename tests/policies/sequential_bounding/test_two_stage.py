import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import spgym
from spgym.policies.sequential_bounding.history import Schedule
from spgym.policies.sequential_bounding.partition import Partition
from spgym.policies.sequential_bounding.shocks import Shocks
from spgym.policies.sequential_bounding.two_stage import METHODS, Certifier, bound_two_stage, is_triangular
from spgym.simulation.episodes import play

GENERAL = [name for name in METHODS if name != "triangular"]
PROPERTY = settings(max_examples=3, derandomize=True, deadline=None)


class Appointments(spgym.Problem):
    """Allot time to three jobs of random length, and pay for waiting and idling (Denton and Gupta 2003)."""

    sense = "cost"
    waiting: float = 2.0
    idling: float = 1.0
    length: spgym.Process = spgym.Uniform(low=1, high=5)

    def period(self, m):
        jobs = ["a", "b", "c"]
        slot, length, wait = m.action("slot", jobs, high=10), m.noise("length", jobs), 0
        for i in range(len(jobs)):
            late = wait + length[i] - slot[i]
            wait = m.recourse(f"wait{i}")
            m.require(f"job{i}", wait >= late)
            m.pay("waiting", self.waiting * wait)
            m.pay("idling", self.idling * (wait - late))


class Farm(spgym.Problem):
    """A random yield times an action; a free and a capped recourse variable."""

    crop: spgym.Process = spgym.Discrete(values=[1, 2, 4])
    demand: spgym.Process = spgym.Discrete(values=[5, 12, 20])

    def period(self, m):
        sown = m.action("sown", high=15)
        bought, surplus = m.recourse("bought", high=4), m.recourse("surplus", low=-np.inf)
        m.require("balance", surplus == m.noise("crop") * sown + bought - m.noise("demand"))
        m.pay("seed", sown)
        m.pay("buying", 2 * bought)
        m.pay("mismatch", m.maximum(0.5 * surplus, -5 * surplus))


def bounds(problem, method, iterations, optimized=False, growth=0.0):
    shocks = Shocks(problem.model, independent=True)
    return bound_two_stage(shocks, Schedule(iterations, growth=growth), method, optimized)


def assert_encloses(found, cost):
    lower, upper = np.array(found.history.rows)[:, 2:].T
    near = 1e-6 * (1 + abs(cost))
    assert (lower <= cost + near).all() and (upper >= cost - near).all()
    assert (np.diff(lower) >= 0).all() and (np.diff(upper) <= 0).all()


def newsvendors(problem, law):
    """The least expected cost of products that share nothing."""
    total = 0.0
    for c, h, p in zip(problem.unit_cost, problem.holding_cost, problem.shortage_cost, strict=True):
        order = law.ppf((p - c) / (p + h))
        left = integrate.quad(law.cdf, law.ppf(1e-12), order)[0]
        total += c * order + h * left + p * (law.mean() - order + left)
    return total


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("normal", stats.norm(100, 10)),
        ("wide", stats.uniform(10, 990)),
        ("lognormal", stats.lognorm(np.log(1.01) ** 0.5, scale=100 / 1.01**0.5)),
    ],
)
def test_bounds_enclose_the_closed_form(method, name, law):
    problem = spgym.make_problem("substitution", n_products=2, law=name, substitute=False, setup_cost=0)
    assert_encloses(bounds(problem, method, 6), newsvendors(problem, law))


def test_optimised_outcomes_are_exact_for_newsvendors_on_their_grid():
    """The best order is 460, and the nearest of the nine points 505."""
    problem = spgym.make_problem("substitution", law="wide", substitute=False, setup_cost=0)
    optimum = newsvendors(problem, stats.uniform(10, 990))
    regret = (problem.shortage_cost + problem.holding_cost).sum() * (505 - 460) ** 2 / (2 * 990)
    assert bounds(problem, "global", 1, optimized=True).history.upper == pytest.approx(optimum + regret)


@pytest.mark.parametrize("method", GENERAL)
@PROPERTY
@given(seed=st.integers(0, 10_000), optimized=st.booleans())
def test_bounds_close_on_a_discrete_optimum(exact_optimum, method, seed, optimized):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.choice(30, size=(3, 2), replace=False), axis=0)
    costs = {name: rng.integers(0, 9, 2) for name in ("unit_cost", "holding_cost", "setup_cost")}
    problem = spgym.make_problem(
        "substitution",
        n_products=2,
        demand={"kind": "discrete", "values": values},
        shortage_cost=rng.integers(0, 20, 2),
        substitution_cost=np.triu(rng.integers(0, 4, (2, 2))),
        **costs,
    )
    optimum, found = exact_optimum(problem.model, values.T), bounds(problem, method, 9, optimized)
    assert_encloses(found, optimum)
    assert found.history.upper == pytest.approx(optimum, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@PROPERTY
@given(seed=st.integers(0, 10_000))
def test_bounds_enclose_a_triangular_optimum(exact_optimum, method, seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(8, size=3, replace=False)
    problem = Appointments(
        waiting=rng.integers(1, 9), idling=rng.integers(0, 4), length=spgym.Discrete(values=values)
    )
    assert_encloses(bounds(problem, method, 12, growth=1), exact_optimum(problem.model, [values] * 3))


@pytest.mark.parametrize("method", GENERAL)
def test_bounds_close_when_noise_multiplies_the_action(exact_optimum, method):
    optimum, found = -exact_optimum(Farm().model, [[1, 2, 4], [5, 12, 20]]), bounds(Farm(), method, 9, True)
    assert_encloses(found, optimum)
    assert found.history.upper == pytest.approx(optimum)


CASES = {
    "substitution": (lambda: spgym.make_problem("substitution", n_products=2, law="narrow"), [70, 40, 1, 1]),
    "assembly": (lambda: spgym.make_problem("ato-two-stage", shape="M", n_items=3, n_components=2), None),
    "appointments": (Appointments, [3.5, 2.5, 3.0]),
}


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, method) for case in CASES for method in (METHODS if case == "appointments" else GENERAL)],
)
def test_each_cell_is_bounded_and_no_looser_than_globally(case, method):
    """Cell by cell, where one cell's slack cannot hide another's mistake."""
    build, decision = CASES[case]
    model = build().model
    decision = bounds(build(), "global", 1).action if decision is None else np.array(decision, dtype=float)
    partition = Partition.whole(Shocks(model), 0, 1)
    partition.refine(23)
    cells, certify = partition.levels[0].cells, Certifier(model, method)
    found, widest = certify(decision, cells), Certifier(model, "global")(decision, cells)
    assert (found.slopes[0] >= widest.slopes[0]).all() and (found.slopes[1] <= widest.slopes[1]).all()
    assert found.upper < widest.upper or method == "global" or case == "assembly"

    paths = model.noise.sample(20_000, np.random.default_rng(0))
    costs = -play(model, lambda _: decision[: model.action_fields.size], paths).totals
    draws = paths.noise[:, 0]
    for k, cell in enumerate(cells):
        inside = ((draws > cell.low) & (draws <= cell.high)).all(axis=1)
        at_mean = -play(
            model, lambda _: decision[: model.action_fields.size], model.noise.observed([[cell.mean]])
        ).totals
        moves = draws[inside] - cell.mean
        allowed = np.maximum(moves * found.slopes[0][k], moves * found.slopes[1][k]).sum(axis=1)
        assert (costs[inside] - at_mean <= allowed + 1e-6 * np.abs(costs).max()).all()


def test_global_bounds_are_the_costs_of_a_shortage_and_of_the_dearest_leftover():
    problem = spgym.make_problem("substitution")
    least, most = Certifier(problem.model, "global").marginal.direct
    assert most == pytest.approx(problem.shortage_cost)
    assert least == pytest.approx((problem.substitution_cost - problem.holding_cost[:, None])[0])


def test_the_recursion_is_the_tightest_on_appointments():
    uppers = {method: bounds(Appointments(), method, 40, growth=100).history.upper for method in METHODS}
    assert (
        uppers["triangular"]
        <= min(uppers[method] for method in GENERAL if method != "restricted-recourse") + 1e-9
    )
    assert uppers["triangular"] < uppers["global"]


def test_triangular_recourse_is_recognised():
    assert is_triangular(Appointments().model)
    assert is_triangular(spgym.make_problem("newsvendor", horizon=1).model)
    assert not is_triangular(spgym.make_problem("substitution").model)
