import pickle
import signal
import tempfile
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from spgym.errors import InputError, LimitError, SolveError
from spgym.solvers.highs import Highs, solve
from spgym.solvers.program import LinearProgram

INF = np.inf


def program(cost, matrix, rhs, equal=False, low=0.0, high=INF, integer=None):
    m, n = len(rhs), len(cost)
    rows = sparse.csr_array(np.reshape(matrix, (m, n)).astype(float))
    bounds = np.full(n, low, float), np.full(n, high, float)
    return LinearProgram(
        np.array(cost, float), rows, np.array(rhs, float), np.full(m, equal), *bounds, integer
    )


def small():
    return program([-1, -2], [[1, 1], [0, 1], [-1, 0]], [4, 3, 0])


def market_split():
    """Cornuéjols and Dawande's instances take branch and bound hours, but have easy incumbents."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    binary = np.arange(62) < 50
    matrix = np.hstack([weights, np.eye(6), -np.eye(6)])
    return program(~binary, matrix, weights.sum(axis=1) // 2, True, 0, np.where(binary, 1, INF), binary)


def failure(lp, **options):
    with pytest.raises(SolveError) as caught:
        solve(lp, **options)
    return caught.value


def test_optimum_and_duals_in_silence(capfd):
    found = solve(small(), duals=True)
    assert (found.x.tolist(), found.objective, found.bound) == ([1, 3], -7, -7)
    assert found.duals.tolist() == [-1, -1, 0]
    assert capfd.readouterr() == ("", "")


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(0, 10**6), st.lists(st.sampled_from("rbcadfp"), min_size=1, max_size=6))
def test_changes_in_place_match_a_fresh_solve(seed, changes):
    rng = np.random.default_rng(seed)
    matrix, rhs, cost = rng.integers(-2, 3, (8, 4)) * 1.0, rng.integers(0, 4, 8) * 1.0, rng.normal(size=4)
    high = np.full(4, 5.0)
    solver = Highs(program(cost, matrix, rhs, low=-1, high=high))
    solver.solve()
    for change in changes:
        i, j = rng.integers(len(rhs), size=2), rng.integers(4, size=2)  # unsorted, and at times repeated
        new = rng.integers(0, 4, 2) * 1.0
        if change == "r":
            rhs[i] = new
            solver.set_rhs(new, i)
        elif change == "b":
            high[j] = new
            solver.set_bounds(-1, new, j)
        elif change == "c":
            cost[j] = -new
            solver.set_cost(-new, j)
        elif change == "a":
            rows = rng.normal(size=(2, 4))
            matrix, rhs = np.vstack([matrix, rows]), np.append(rhs, new)
            solver.add_rows(rows, new)
        elif change == "d":
            matrix, rhs = np.delete(matrix, i[0], axis=0), np.delete(rhs, i[0])
            solver.delete_rows(i[:1])
        elif change == "f":
            solver.forget()
        else:
            solver = pickle.loads(pickle.dumps(solver))
        expected = linprog(cost, matrix, rhs, bounds=[(-1, top) for top in high])
        assert solver.solve().objective == pytest.approx(expected.fun, abs=1e-8)
    assert np.array_equal(solver.program.matrix.toarray(), matrix)


def test_forgetting_gives_a_fresh_solvers_choice_among_ties():
    rng = np.random.default_rng(1)
    lp = program(-np.ones(30), np.vstack([np.ones(30), rng.integers(0, 3, (15, 30))]), np.ones(16))
    solver = Highs(lp)
    for rhs in rng.integers(3, 9, (15, 16)) * 1.0:
        solver.set_rhs(rhs)
        solver.solve()
        solver.forget()
        assert np.array_equal(solver.solve().x, solve(replace(lp, rhs=rhs)).x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda solver: solver.set_rhs([1, np.nan, 1]), "entry 1 cannot be nan"),
        (lambda solver: solver.set_rhs([1, -INF, 1]), "entry 1 cannot be -inf"),
        (lambda solver: solver.set_rhs([1, 2]), "expected 3 values"),
        (lambda solver: solver.set_rhs([1], [3]), "from 0 to 2"),
        (lambda solver: solver.set_bounds([0, np.nan], 1), "lower bounds"),
        (lambda solver: solver.set_cost([INF, 0]), "costs"),
        (lambda solver: solver.add_rows(np.ones((1, 3)), [1]), "2 columns"),
        (lambda solver: solver.add_rows(np.ones((1, 2)), [INF], [True]), "equality"),
        (lambda solver: solver.delete_rows([-1]), "from 0 to 2"),
    ],
)
def test_bad_changes_are_refused_and_leave_no_trace(change, message):
    solver = Highs(small())
    solver.solve()
    with pytest.raises(InputError, match=message):
        change(solver)
    solver.forget()
    assert solver.solve().objective == -7


def test_unknown_options_and_large_programs_are_refused(monkeypatch):
    with pytest.raises(InputError, match="haste"):
        solve(small(), haste=1)
    monkeypatch.setenv("SPGYM_MAX_NONZEROS", "3")
    with pytest.raises(LimitError):
        Highs(small())


@pytest.mark.parametrize("integer", [None, np.array([True, False])])
def test_failures_name_their_cause(integer):
    lp = replace(small(), integer=integer)
    error = failure(replace(lp, rhs=np.array([4, 3, -5.0])))
    assert (error.status, error.rows) == ("infeasible", [0, 2])
    error = failure(replace(lp, rhs=np.array([INF, 3, 0])))
    assert (error.status, error.columns) == ("unbounded", [0])
    error = failure(replace(lp, high=np.array([1, -1.0])))
    assert (error.status, error.columns) == ("infeasible", [1])


def test_a_stopped_lp_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    error = failure(small(), simplex_iteration_limit=0, presolve="off")
    (saved,) = tmp_path.glob("*.mps")
    assert error.status == "failed" and str(saved) in str(error) and "iteration limit" in str(error)
    assert "COLUMNS" in saved.read_text()


def test_programs_without_rows_or_columns():
    assert solve(program([1, -1], [], [], high=2), duals=True).x.tolist() == [0, 2]
    assert failure(program([1, -1], [], [])).columns == [1]
    assert solve(program([], [], [1, INF]), duals=True).duals.tolist() == [0, 0]
    assert failure(program([], [], [1, -1])).rows == [1]


def test_integers():
    found = solve(program([-5, -4], [[6, 4], [1, 2]], [24, 6], integer=np.ones(2, bool)), duals=True)
    assert (found.x.tolist(), found.objective, found.duals) == ([4, 0], -20, None)
    assert found.bound == pytest.approx(-20)


def test_a_stopped_mip_returns_its_incumbent_each_time():
    lp = market_split()
    solver = Highs(lp, time_limit=0.3)
    for _ in range(2):
        found = solver.solve()
        assert lp.matrix @ found.x == pytest.approx(lp.rhs, abs=1e-3)
        assert found.bound < found.objective


def test_the_time_limit_applies_to_each_solve():
    solver = Highs(small(), time_limit=0.1)
    solver.solve()
    while solver._handle.getRunTime() < 0.15:
        for top in 1, 9:
            solver.set_rhs([top], [1])
            assert solver.solve().x[1] == min(top, 4)


def test_ctrl_c_stops_a_long_solve():
    solver = Highs(market_split(), time_limit=30)
    usual, threads = signal.signal(signal.SIGINT, signal.default_int_handler), threading.active_count()
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
            solver.solve()
    finally:
        signal.signal(signal.SIGINT, usual)
    for _ in range(200):
        if threading.active_count() > threads:
            time.sleep(0.05)
    assert threading.active_count() <= threads
    solver.set_bounds(0, 0, np.arange(50))
    assert solver.solve().objective == pytest.approx(market_split().rhs.sum())
