import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from spgym.errors import InputError, SolveError
from spgym.solvers import batch, tableau
from spgym.solvers.batch import BatchLP
from spgym.solvers.program import LinearProgram

INF = np.inf


def nonnegative(cost, matrix, rhs, equal=False):
    rows, zero = sparse.csr_array(np.array(matrix, float)), np.zeros(len(cost))
    return LinearProgram(zero + cost, rows, np.array(rhs, float), np.full(len(rhs), equal), zero, zero + INF)


def assembly(rng, size=60):
    """Equal prices and small whole numbers, so that ties abound."""
    matrix = np.vstack([np.eye(8), rng.integers(0, 3, (12, 8))])
    rhs = np.hstack([rng.integers(0, 5, (size, 8)), rng.integers(0, 20, (size, 12))]) * 1.0
    return nonnegative(-np.ones(8), matrix, rhs.mean(axis=0)), rhs


def substitution(rng, size=20, products=12):
    """Only the smallest costs tell apart the ways to serve the same demand."""
    source, served = np.triu_indices(products)
    unit = np.eye(2 * products)
    matrix = np.hstack([unit[:, source] + unit[:, products + served], unit])
    shipping = served - source + 1e-4 * rng.random(len(source))
    cost = np.concatenate([shipping, np.ones(products), np.geomspace(1e4, 100, products)])
    return nonnegative(cost, matrix, np.zeros(2 * products), True), rng.integers(
        0, 9, (size, 2 * products)
    ) * 1.0


def plan(rng, size=20, periods=30):
    """Orders, free stocks and free holding or backlog costs, from varying initial stocks."""
    one, zero = np.eye(periods), np.zeros((periods, periods))
    balance = one - np.eye(periods, k=-1)
    matrix = np.block([[-one, balance, zero], [zero, one, -one], [zero, -9 * one, -one], [one, zero, zero]])
    typical = np.concatenate([-rng.uniform(50, 150, periods), np.zeros(2 * periods), np.full(periods, 110)])
    cost = np.concatenate([rng.uniform(1, 3, periods), np.zeros(periods), np.ones(periods)])
    rhs = np.tile(typical, (size, 1))
    rhs[:, 0] += rng.normal(0, 500, size)
    lp = nonnegative(cost, matrix, typical, np.arange(4 * periods) < periods)
    return replace(lp, low=np.repeat([0, -INF, -INF], periods)), rhs


def awkward(rng, size=5):
    """Degenerate, with every kind of row and column, and now and then infeasible or unbounded."""
    m, n = rng.integers(1, 12, 2)
    matrix = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.choice([0.2, 0.5, 1], (m, 1))) * 1.0
    matrix[rng.integers(m)] = matrix[0]
    equal = rng.random(m) < 0.25
    low, high = np.array([[0, INF], [-INF, INF], [-INF, 2], [-1, 3], [1, 1], [0, 2]])[
        rng.integers(6, size=n)
    ].T
    points = np.clip(rng.integers(-3, 4, (size + 1, n)), low, high)
    rhs = points @ matrix.T + ~equal * rng.integers(0, 3, (size + 1, m))
    rhs -= (rng.random(rhs.shape) < 0.02) * 4
    rhs[~equal & (rng.random(rhs.shape) < 0.03)] = INF
    cost = rng.integers(0, 3, n) * (1.0 * np.isfinite(low) - np.isfinite(high))
    cost += matrix.T @ rng.integers(-2, 1, m) + (rng.random(n) < 0.05)
    return LinearProgram(cost, sparse.csr_array(matrix), rhs[0], equal, low, high), rhs[1:]


def reference(lp, rhs):
    matrix, upper = lp.matrix.toarray(), ~lp.equal & np.isfinite(rhs)
    rows = matrix[upper], rhs[upper], matrix[lp.equal], rhs[lp.equal]
    options = {"presolve": False, "dual_feasibility_tolerance": 1e-10}
    bounds = np.column_stack([lp.low, lp.high])
    found = linprog(lp.cost, *rows, bounds=bounds, options=options)
    return linprog(lp.cost, *rows, bounds=bounds) if found.status == 4 else found  # an old SciPy gave up


def assert_optimal(lp, rhs, x, duals, optimum):
    """`x` is feasible and costs `optimum`, and `duals` prove that bound."""
    excess, reduced = lp.matrix @ x - rhs, lp.cost - lp.matrix.T @ duals
    assert np.all(np.where(lp.equal, np.abs(excess), excess) < 1e-7)
    assert np.all((lp.low - 1e-9 <= x) & (x <= lp.high + 1e-9))
    assert lp.cost @ x == pytest.approx(optimum, rel=1e-11, abs=1e-7)
    assert np.all(duals[~lp.equal] < 1e-9)
    rows, columns = np.abs(duals) > 1e-9, np.abs(reduced) > 1e-8
    bound = duals[rows] @ rhs[rows] + reduced[columns] @ np.where(reduced > 0, lp.low, lp.high)[columns]
    assert bound == pytest.approx(optimum, rel=1e-11, abs=1e-7)


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 2]))
def test_awkward_programs_match_scipy(seed, decades):
    rng = np.random.default_rng(seed)
    lp, members = awkward(rng)
    row, unit = (10 ** rng.uniform(-decades, decades, size) for size in lp.matrix.shape)
    matrix = sparse.csr_array(row[:, None] * lp.matrix.toarray() * unit)
    solver = BatchLP(
        LinearProgram(lp.cost * unit, matrix, lp.rhs * row, lp.equal, lp.low / unit, lp.high / unit)
    )
    for rhs in members:
        expected, before = reference(lp, rhs), solver.fallbacks
        if expected.status == 0:
            found = solver.solve(rhs[None] * row, duals=True)
            assert_optimal(lp, rhs, found.x[0] * unit, found.duals[0] * row, expected.fun)
            assert found.objective == found.bound == pytest.approx(expected.fun, abs=1e-7)
            assert solver.fallbacks == before or np.isinf(rhs).any()
            continue
        with pytest.raises(SolveError) as caught:
            solver.solve(rhs[None] * row)
        if reference(replace(lp, cost=0 * lp.cost), rhs).status == 0:
            assert caught.value.status == "unbounded" and caught.value.columns
        else:
            rows = caught.value.rows
            part = replace(lp, cost=0 * lp.cost, matrix=lp.matrix[rows], equal=lp.equal[rows])
            assert caught.value.status == "infeasible" and reference(part, rhs[rows]).status == 2


@pytest.mark.parametrize("family", [assembly, substitution, plan])
@pytest.mark.parametrize("dense", [True, False])
def test_planning_programs_match_scipy(family, dense, monkeypatch):
    if not dense:
        monkeypatch.setattr(batch, "DENSE_CELLS", 0)
    lp, members = family(np.random.default_rng(0))
    solver = BatchLP(lp)
    found = solver.solve(members, duals=True)
    assert (solver.dense, solver.fallbacks) == (dense, 0)
    for rhs, x, duals in zip(members, found.x, found.duals, strict=True):
        assert_optimal(lp, rhs, x, duals, reference(lp, rhs).fun)
    solver.solve(members[::-1])
    assert np.array_equal(solver.solve(members).x, found.x)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(members).x, found.x)


def side_by_side(rng, count=6):
    """Assemblies that share nothing, with their rows and columns shuffled."""
    programs, members = zip(*(assembly(rng, 20) for _ in range(count)), strict=True)
    matrix = sparse.block_diag([each.matrix for each in programs]).toarray()
    rows, columns = map(rng.permutation, matrix.shape)
    rhs = np.hstack(members)[:, rows]
    return nonnegative(-np.ones(len(columns)), matrix[rows][:, columns], rhs.mean(axis=0)), rhs


def test_blocks_break_ties_as_the_whole_program_does(monkeypatch):
    lp, members = side_by_side(np.random.default_rng(0))
    split = BatchLP(lp)
    monkeypatch.setattr(tableau, "_BLOCK", 10**6)
    whole = BatchLP(lp)
    assert len(split._blocks) > len(whole._blocks) == 1
    found, expected = split.solve(members, duals=True), whole.solve(members, duals=True)
    assert split.fallbacks == 0
    for part in "x", "objective", "duals":
        assert getattr(found, part) == pytest.approx(getattr(expected, part), abs=1e-10)


def test_blocks_are_dense_where_the_whole_is_too_large(monkeypatch):
    lp, members = side_by_side(np.random.default_rng(0))
    monkeypatch.setattr(tableau, "DENSE_CELLS", 0)
    solver = BatchLP(lp)
    found = solver.solve(members[:5], duals=True)
    assert (solver.dense, solver.fallbacks) == (True, 0)
    for rhs, x, duals in zip(members, found.x, found.duals, strict=False):
        assert_optimal(lp, rhs, x, duals, reference(lp, rhs).fun)


@pytest.mark.parametrize("family", [side_by_side, substitution, plan])
@pytest.mark.parametrize("route", ["simplex", "highs", "fallback"])
def test_the_solution_has_the_slopes_of_finite_differences(family, route, monkeypatch):
    if route == "highs":
        monkeypatch.setattr(batch, "DENSE_CELLS", 0)
    rng = np.random.default_rng(2)
    lp, members = family(rng)
    lp = replace(lp, cost=lp.cost * rng.uniform(1, 1.1, len(lp.cost)))  # without ties
    rhs, solver = members[:4] + rng.uniform(0, 0.3, members[:4].shape), BatchLP(lp)
    if route == "fallback":
        for block in solver._blocks:
            block.tableau.by_column[:] *= 1.5
    x, binding = solver.solve_with_bases(rhs)
    assert (solver.fallbacks > 0) == (route == "fallback")
    d_x, move = rng.normal(size=x.shape), rng.normal(size=rhs.shape)
    expected = ((solver.solve(rhs + 1e-5 * move).x - x) * d_x).sum(axis=1) / 1e-5
    assert (solver.pullback(binding, d_x) * move).sum(axis=1) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("family", [assembly, substitution, plan])
def test_a_member_is_independent_of_its_neighbours(family):
    lp, members = family(np.random.default_rng(1))
    together, solver = BatchLP(lp).solve(members, duals=True), BatchLP(lp)
    for index in reversed(range(len(members))):
        alone = solver.solve(members[index : index + 1], duals=True)
        assert np.array_equal(alone.x[0], together.x[index])
        assert np.array_equal(alone.duals[0], together.duals[index])


def test_an_infeasible_typical_rhs_still_gives_a_start():
    solver = BatchLP(nonnegative([1, 2], [[1, 1], [1, 0]], [-1, -1], [True, False]))
    assert solver.solve([[5, 2]]).x.tolist() == [[2, 3]]
    assert solver.dense and solver.fallbacks == 0


@pytest.mark.parametrize("part", ["by_column", "data"])
def test_wrong_answers_of_the_kernel_are_caught(part):
    lp, members = assembly(np.random.default_rng(2))
    solver = BatchLP(lp)
    expected = solver.solve(members).objective
    start = solver._blocks[0].tableau
    spoiled = start.by_column if part == "by_column" else start.data[4]
    spoiled *= np.random.default_rng(3).uniform(0.5, 2, spoiled.shape)
    assert solver.solve(members).objective == pytest.approx(expected)
    assert solver.fallbacks > 0


def test_errors_name_the_member():
    solver = BatchLP(nonnegative([-1, -2], [[0, 1], [1, 1], [-1, 0]], [3, 4, 0]))
    with pytest.raises(SolveError) as caught:
        solver.solve([[3, 4, 0], [3, 4, -5]])
    assert (caught.value.status, caught.value.index, caught.value.rows) == ("infeasible", 1, [1, 2])
    with pytest.raises(SolveError) as caught:
        solver.solve([[3, 4, 0], [INF, 4, 0], [3, INF, 0]])
    assert (caught.value.status, caught.value.index, caught.value.columns) == ("unbounded", 2, [0])
    with pytest.raises(InputError, match=r"member 1 .* nan"):
        solver.solve([[3, 4, 0], [np.nan, 4, 0]])
    with pytest.raises(InputError, match="shape"):
        solver.solve([3, 4, 0])


def test_integers_go_to_highs():
    lp = replace(nonnegative([-5, -4], [[6, 4], [1, 2]], [24, 6]), integer=np.ones(2, bool))
    solver = BatchLP(lp)
    found = solver.solve([[24, 6], [11, 6]], duals=True)
    assert (solver.dense, found.x.tolist(), found.duals) == (False, [[4, 0], [1, 1]], None)


def test_empty_shapes():
    assert BatchLP(nonnegative([1], [[1]], [1])).solve(np.zeros((0, 1)), duals=True).duals.shape == (0, 1)
    assert BatchLP(nonnegative([1], np.zeros((0, 1)), [])).solve(np.zeros((2, 0))).x.tolist() == [[0], [0]]
    assert BatchLP(nonnegative([], np.zeros((1, 0)), [1])).solve([[1], [2]]).objective.tolist() == [0, 0]


def test_an_integer_program_is_not_solved_again_at_the_same_right_hand_side(monkeypatch):
    batch = BatchLP(replace(nonnegative([-5, -4], [[6, 4], [1, 2]], [24, 6]), integer=np.ones(2, bool)))
    first = batch.solve(np.array([[24.0, 6], [12, 6]]))
    monkeypatch.setattr(batch, "_by_highs", None)
    assert batch.solve(np.array([[12.0, 6], [24, 6]])).objective.tolist() == [-12, -20]
    assert first.objective.tolist() == [-20, -12]
