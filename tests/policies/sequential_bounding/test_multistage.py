import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import spgym
from spgym.envs.newsvendor import Newsvendor
from spgym.errors import StatementError
from spgym.policies.sequential_bounding.history import Schedule
from spgym.policies.sequential_bounding.marginal import marginal_costs
from spgym.policies.sequential_bounding.multistage import bound_multistage
from spgym.policies.sequential_bounding.shocks import Shocks

PROPERTY = settings(max_examples=3, derandomize=True, deadline=None)


def interval(problem, iterations, growth=1.0, **options):
    """The bounds after each solve, in the problem's own sense."""
    found = bound_multistage(Shocks(problem.model), Schedule(iterations, growth=growth), **options)
    ends = np.array(found.history.rows)[:, 2:]
    return (ends if problem.sense == "cost" else -ends[:, ::-1]).T


def assert_encloses(lower, upper, optimum):
    near = 1e-6 * (1 + abs(optimum))
    assert (lower <= optimum + near).all() and (upper >= optimum - near).all()
    assert (lower[1:] >= lower[:-1]).all() and (upper[1:] <= upper[:-1]).all()


@pytest.mark.parametrize("preset", ["independent", "correlated"])
@pytest.mark.parametrize("rng", [None, 0], ids=["largest", "random"])
def test_bounds_enclose_the_newsvendors_optimum(preset, rng):
    rng = None if rng is None else np.random.default_rng(rng)
    lower, upper = interval(spgym.make_problem("newsvendor", preset=preset), 64, rng=rng)
    assert_encloses(lower, upper, 16.3005)
    assert upper[-1] - lower[-1] < 0.5 * (upper[0] - lower[0])


@PROPERTY
@given(seed=st.integers(0, 10_000))
def test_bounds_close_on_a_discrete_optimum_with_yield(exact_optimum, seed):
    rng = np.random.default_rng(seed)
    demand, rates = rng.choice(50, 2, replace=False), [rng.uniform(0.2, 0.9), 1.0]
    problem = spgym.make_problem(
        "conwip-yield",
        horizon=3,
        demand={"kind": "discrete", "values": demand},
        yield_rate={"kind": "discrete", "values": rates},
        capacity=int(rng.integers(20, 120)),
        scrap_cost=int(rng.integers(0, 20)),
        penalty=int(rng.integers(0, 8)),
        shelf_life=1,
    )
    optimum, (lower, upper) = exact_optimum(problem.model, [demand, rates]), interval(problem, 200)
    assert_encloses(lower, upper, optimum)
    assert (lower[-1], upper[-1]) == pytest.approx((optimum, optimum), abs=1e-6)


@pytest.mark.parametrize(
    ("env", "settings", "values"),
    [
        ("clearing-function", {}, [[60, 100, 150]]),
        ("flexible-commitment", {}, [[30, 100, 170]]),
        ("life-cycle", {}, [[0, 2, 7]]),
        ("ato-multistage", {"shape": "W", "n_items": 2, "n_components": 3}, [[100, 400]] * 2),
        ("fleet-mix", {"levels": ["only"], "unit_cost": 30, "jobs_per_unit": 3}, [[400, 900, 1500]]),
    ],
)
def test_derived_marginal_values_give_finite_bounds(exact_optimum, env, settings, values):
    if env == "fleet-mix":
        settings |= {"external_cost": 60, "penalty": 20, "service_level": 0.7}
    problem = spgym.make_problem(env, horizon=3, demand={"kind": "discrete", "values": values[0]}, **settings)
    optimum, (lower, upper) = exact_optimum(problem.model, values), interval(problem, 100)
    assert np.isfinite([lower, upper]).all()
    assert_encloses(lower, upper, optimum)
    assert lower[-1] == pytest.approx(upper[-1], rel=2e-5)


def test_later_setups_are_relaxed_and_leave_one_side_open(exact_optimum):
    demand = {"kind": "discrete", "values": [0, 6]}
    problem = spgym.make_problem("life-cycle", horizon=3, setup_cost=3, demand=demand)
    lower, upper = interval(problem, 4, growth=0)
    assert_encloses(lower, upper, exact_optimum(problem.model, [[0, 6]]))
    assert np.isneginf(lower).all()


def test_the_floor_at_zero_is_allowed_for():
    """Revenue on demand alone: the floor adds to it, which a tree of the unfloored means would miss."""
    free = {"unit_cost": 0, "holding_cost": 0, "backlog_cost": 0}
    problem = spgym.make_problem("newsvendor", horizon=2, demand={"mean": 1, "sd": 3, "rho": 0.5}, **free)
    sds = problem.model.noise.memory_sd()[1:, 0]
    floored = (integrate.quad(stats.norm(1, sd).sf, 0, np.inf)[0] for sd in sds)
    assert_encloses(*interval(problem, 8, growth=0), 1.4 * sum(floored))


def test_a_yield_with_memory_has_no_bounds():
    rate = {"kind": "ar1", "mean": 0.5, "sd": 0.05, "rho": 0.8}
    lower, upper = interval(spgym.make_problem("conwip-yield", horizon=3, yield_rate=rate), 2)
    assert np.isneginf(lower).all() and np.isposinf(upper).all()


def test_fixed_branching_gives_every_node_its_children():
    found = bound_multistage(Shocks(spgym.make_problem("newsvendor").model), Schedule(100), branching=[4, 3])
    assert [len(level.cells) for level in found.partition.levels] == [4, 12, 12]


def test_marginal_values_are_derived_backwards():
    """In the last period a unit of demand earns 1.4, and saves holding or is refunded with a penalty."""
    *_, before, last = marginal_costs(spgym.make_problem("newsvendor").model, 0, 3)
    assert np.ravel(last.direct) == pytest.approx([-1.5, 0.2])
    assert np.ravel(last.state) == pytest.approx([-1.0, 0.1])  # a unit in stock saves at most an order
    assert np.ravel(before.direct) == pytest.approx([-1.6, -0.2])


def test_declared_marginal_values_narrow_the_derived_ones():
    class Declared(Newsvendor):
        def marginal_values(self):
            return {"demand": ([0, 0, -1], 1.45), "stock": (-np.inf, 0.9)}

    *_, last = marginal_costs(Declared().model, 0, 3)
    assert np.ravel(last.direct) == pytest.approx([-1.45, 0.2])
    assert np.ravel(last.state) == pytest.approx([-0.9, 0.1])


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"stok": (0, 1)}, "did you mean 'stock'"),
        ({"stock": 1}, "expected a pair"),
        ({"stock": ([0, 0], 1)}, r"fits shape \(3, 1\)"),
        ({"stock": (np.nan, 1)}, "NaN"),
        ({"stock": (2, 1)}, "no number lies between"),
    ],
)
def test_wrong_marginal_values_are_refused(declared, message):
    class Declared(Newsvendor):
        def marginal_values(self):
            return declared

    with pytest.raises(StatementError, match=message):
        _ = Declared().model
