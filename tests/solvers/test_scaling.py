"""Every solver finds the same optimum in any units, despite residue and stand-ins for no limit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from spgym.errors import SolveError
from spgym.solvers import highs
from spgym.solvers.batch import BatchLP
from spgym.solvers.conic import solve_linear
from spgym.solvers.highs import Highs
from spgym.solvers.program import LinearProgram
from spgym.solvers.residuals import relative_error
from spgym.solvers.scaling import find_scale
from spgym.solvers.tall import TallLP, solve_tall

INF = np.inf
UNITS = [(1, 1), (1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6), (1e-6, 1e-6), (1e6, 1e6), (1e-6, 1e6), (1e6, 1e-6)]


def plan(seed, price=1.0, quantity=1.0, periods=8, decay=1.0, setups=False):
    """Lot sizing over [order | stock | cost of the stock | set-up], with a capacity and a budget."""
    rng = np.random.default_rng(seed)
    one, zero, money = np.eye(periods), np.zeros((periods, periods)), price * quantity
    unit_cost = price * rng.uniform(1, 3, periods)
    matrix = np.block(
        [
            [-one, one - decay * np.eye(periods, k=-1), zero, zero],
            [zero, 0.2 * price * one, -one, zero],
            [zero, -9 * price * one, -one, zero],
            [one, zero, zero, -200 * quantity * one * setups],
            [unit_cost, np.zeros(3 * periods)],
        ]
    )
    capacity = np.full(periods, 130 * quantity * (not setups))
    rhs = np.r_[
        -quantity * rng.uniform(50, 150, periods), np.zeros(2 * periods), capacity, 190 * money * periods
    ]
    cost = np.r_[unit_cost, np.zeros(periods), np.ones(periods), np.full(periods, 80 * money)]
    low, high = np.repeat([0, -INF, -INF, 0], periods), np.repeat([INF, INF, INF, 1.0 * setups], periods)
    integer = np.arange(4 * periods) >= 3 * periods if setups else None
    return LinearProgram(
        cost, sparse.csr_array(matrix), rhs, np.arange(len(rhs)) < periods, low, high, integer
    )


def optimum(lp):
    rows = LinearConstraint(lp.matrix, np.where(lp.equal, lp.rhs, -INF), lp.rhs)
    options = {"mip_rel_gap": 0}
    return milp(
        lp.cost, constraints=rows, integrality=lp.integer, bounds=(lp.low, lp.high), options=options
    ).fun


def with_residue(lp, seed):
    """Zeros become what cancellation leaves of their neighbours."""
    rng, matrix = np.random.default_rng(seed), lp.matrix.toarray()
    sizes = np.abs(np.where(matrix != 0, matrix, INF))
    small = 1e-15 * np.minimum(sizes.min(axis=1, keepdims=True), sizes.min(axis=0))
    matrix += (
        np.where(np.isfinite(small), small, 0)
        * rng.normal(size=matrix.shape)
        * (rng.random(matrix.shape) < 0.3)
    )
    rhs = lp.rhs + 1e-16 * np.abs(lp.rhs[lp.rhs != 0]).min() * rng.normal(size=len(lp.rhs))
    return replace(lp, matrix=sparse.csr_array(matrix), rhs=rhs)


def with_stand_ins(lp, seed):
    huge = np.abs(lp.rhs).max() * 10.0 ** (3 + 3 * seed)
    return replace(lp, low=np.maximum(lp.low, -huge), high=np.minimum(lp.high, huge))


def as_tall(lp):
    hard = np.full(len(lp.rhs), INF)
    return TallLP(np.ones((1, 1)), lp.matrix, -lp.rhs[:, None], lp.equal, hard, lp.cost, lp.low, lp.high)


SOLVERS = {
    "highs": lambda lp: highs.solve(lp).objective,
    "batch": lambda lp: BatchLP(lp).solve(lp.rhs[None]).objective[0],
    "batch without a typical member": lambda lp: (
        BatchLP(replace(lp, rhs=0 * lp.rhs)).solve(lp.rhs[None]).objective[0]
    ),
    "tall": lambda lp: solve_tall(as_tall(lp)).objective,
    "clarabel": lambda lp: solve_linear(lp).objective,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("spoil", [lambda lp, seed: lp, with_residue, with_stand_ins])
def test_linear_programs_in_any_units(solver, spoil):
    for seed in range(3):
        expected = optimum(plan(seed))
        for price, quantity in UNITS:
            found = SOLVERS[solver](spoil(plan(seed, price, quantity), seed))
            assert found / (price * quantity) == pytest.approx(expected, rel=1e-6), (seed, price, quantity)


@pytest.mark.parametrize("spoil", [lambda lp, seed: lp, with_residue, with_stand_ins])
def test_set_ups_in_any_units(spoil):
    expected = optimum(plan(1, setups=True))
    for price, quantity in UNITS:
        found = highs.solve(spoil(plan(1, price, quantity, setups=True), 1), **highs.SMALL_MIP)
        assert np.array([found.objective, found.bound]) / (price * quantity) == pytest.approx(
            expected, rel=1e-6
        )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("price", [1e-12, 1e12])
def test_a_tiny_price_is_not_taken_for_residue(solver, price):
    """A newsvendor's worst case over [order | cost]: only the prices say how large an order can be."""
    quantity = price**-0.5
    matrix = sparse.csr_array([[price, -1], [-9 * price, -1]])
    rhs, low = price * quantity * np.array([50, -9 * 150]), np.array([0, -INF])
    lp = LinearProgram(np.array([0.0, 1]), matrix, rhs, np.zeros(2, bool), low, np.full(2, INF))
    assert SOLVERS[solver](lp) / (price * quantity) == pytest.approx(90, rel=1e-6)
    assert 10 < find_scale(lp).column[0] / quantity < 2000


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_row_of_residue_does_not_set_the_units(solver):
    """A flat cut at zero, with rounding in its slope and its level, beside two true ones."""
    matrix = sparse.csr_array([[-9, 1, 0], [1, 1, 0], [1.1e-16, 0, 1]])
    low, high = np.array([0, -INF, -INF]), np.array([500, INF, INF])
    rhs = np.array([-900, 110, 1.1e-14])
    lp = LinearProgram(np.array([0.0, -1, -1]), matrix, rhs, np.zeros(3, bool), low, high)
    assert SOLVERS[solver](lp) == pytest.approx(-9, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_units_do_not_drift_along_a_long_horizon(solver):
    found = SOLVERS[solver](plan(0, 1e-6, periods=120, decay=0.3))
    assert found * 1e6 == pytest.approx(optimum(plan(0, periods=120, decay=0.3)), rel=1e-6)


@pytest.mark.parametrize(("price", "quantity"), UNITS)
def test_cuts_added_in_any_units(price, quantity):
    """Kelley's method on price × (x - 3)² / quantity, from a program that knows nothing of the units."""
    none = sparse.csr_array((0, 2)), np.zeros(0), np.zeros(0, bool)
    solver = Highs(LinearProgram(np.array([0.0, 1.0]), *none, np.zeros(2), np.array([10 * quantity, INF])))
    for _ in range(16):
        x = solver.solve().x[0] / quantity
        slope, value = 2 * (x - 3) * price, ((x - 3) ** 2 + 1) * price * quantity
        solver.add_rows([[slope, -1.0]], [slope * x * quantity - value])
    found = solver.solve(duals=True)
    assert found.objective / (price * quantity) == pytest.approx(1, abs=1e-5)
    assert found.duals.sum() == pytest.approx(-1)


@pytest.mark.parametrize(("price", "quantity"), UNITS)
@pytest.mark.parametrize("setups", [False, True])
def test_changes_in_place_that_change_the_units(price, quantity, setups):
    if setups and quantity != 1:
        quantity = 1.0  # the size of a set-up's order is in the matrix
    lp = plan(2, setups=setups)
    solver = Highs(lp, **highs.SMALL_MIP)
    solver.solve()
    solver.set_rhs(lp.rhs * quantity)
    solver.set_cost(lp.cost * price)
    assert solver.solve().objective / (price * quantity) == pytest.approx(optimum(lp), rel=1e-6)


def test_members_of_any_size_stay_in_the_kernel():
    lp, sizes = plan(0), 10.0 ** np.arange(-9, 10, 3)
    solver = BatchLP(lp)
    assert solver.solve(np.outer(sizes, lp.rhs)).objective / sizes == pytest.approx(optimum(lp), rel=1e-9)
    assert solver.fallbacks == 0


@pytest.mark.parametrize("quantity", [1e-9, 1.0, 1e9])
def test_a_shortfall_is_infeasible_in_any_units_but_rounding_is_not(quantity):
    matrix, zero = sparse.csr_array([[1.0, 1.0], [1.0, 0.0]]), np.zeros(2)
    lp = LinearProgram(-np.ones(2), matrix, np.array([5.0, 3.0]) * quantity, zero > 0, zero, zero + INF)
    for solve in lambda rhs: BatchLP(lp).solve(rhs[None]), lambda rhs: highs.solve(replace(lp, rhs=rhs)):
        assert np.abs(solve(np.array([-1e-15, 3]) * quantity).x).max() <= 1e-12 * quantity
        with pytest.raises(SolveError, match="infeasible"):
            solve(np.array([-1e-3, 3]) * quantity)


@pytest.mark.parametrize(("price", "quantity"), UNITS)
def test_the_check_tells_right_answers_from_wrong(price, quantity):
    lp = plan(0, price, quantity)
    scale, found = find_scale(lp), highs.solve(lp, duals=True)
    dearer = highs.solve(replace(lp, cost=lp.cost * np.repeat([1, 1, 20, 1], 8)), duals=True)
    assert relative_error(lp, scale, found.x, found.duals) < 1e-9
    assert relative_error(lp, scale, found.x * 1.001, None) > 1e-4
    assert relative_error(lp, scale, dearer.x, None) < 1e-9
    assert relative_error(lp, scale, dearer.x, found.duals) > 1e-4
    assert relative_error(lp, scale, dearer.x, dearer.duals) > 1e-4


def test_the_check_does_not_trust_a_unit_far_above_every_row():
    lp = plan(0)
    scale, x = find_scale(lp), highs.solve(lp).x
    assert relative_error(lp, replace(scale, row=1e12 * scale.row), 0.5 * x, None) > 1e-3


def test_an_answer_that_never_holds_is_an_error(monkeypatch, tmp_path):
    answer = Highs._answer
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(Highs, "_answer", lambda self: replace(answer(self), x=answer(self).x * 1.01))
    with pytest.raises(SolveError, match="do not hold in the program as stated"):
        highs.solve(plan(0))


@pytest.mark.parametrize("setups", [False, True])
@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e12, 1e15])
def test_a_prohibitive_penalty_does_not_hide_other_costs(setups, penalty):
    lp = plan(1, setups=setups)
    relief = -sparse.eye_array(len(lp.rhs), format="csr")
    count = len(lp.rhs)
    soft = LinearProgram(
        np.r_[lp.cost, np.full(count, penalty)],
        sparse.hstack([lp.matrix, relief], format="csr"),
        lp.rhs,
        lp.equal,
        np.r_[lp.low, np.zeros(count)],
        np.r_[lp.high, np.full(count, INF)],
        np.r_[lp.integer, np.zeros(count, bool)] if setups else None,
    )
    for solver in ["highs", "batch"] if setups else SOLVERS:
        assert SOLVERS[solver](soft) == pytest.approx(optimum(lp), rel=1e-6), solver


def test_rare_scenarios_count():
    """Probability × cost is below HiGHS's tolerance for each of them."""
    chance = np.r_[1.0, np.full(50, 1e-8)]
    lp = LinearProgram(
        -chance, sparse.eye_array(51, format="csr"), 1 / chance, chance < 0, 0 * chance, chance + INF
    )
    assert highs.solve(lp).objective == pytest.approx(linprog(-np.ones(51), bounds=(0, 1)).fun)


def test_a_limit_on_whole_columns_holds_beside_far_larger_money():
    """Packs need their set-up, which is in a row 1e-11 the size of the one that values both."""
    rows = sparse.csr_array([[6e-5, -1.4e-4, 0], [-2e7, 4e6, 1.0]])
    bounds = np.array([0, 0, -np.inf]), np.array([2, 1, np.inf])
    program = LinearProgram(
        np.array([0, 0, -1.0]), rows, np.zeros(2), np.zeros(2, bool), *bounds, np.array([True, True, False])
    )
    assert highs.solve(program).x == pytest.approx([2, 1, 3.6e7])
