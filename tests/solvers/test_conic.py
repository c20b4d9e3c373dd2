import itertools
import threading

import numpy as np
import pytest
from scipy import sparse

import spgym
from spgym.errors import SolveError
from spgym.solvers import conic, highs
from spgym.solvers.conic import Cones, solve_conic, solve_linear
from spgym.solvers.program import LinearProgram


def ball(centre, radius):
    size = len(centre)
    return Cones(
        sparse.eye_array(size + 1, size, k=-1, format="csr"), np.r_[radius, -centre], np.array([size + 1])
    )


def free(cost, integer=None):
    wide, none = np.full(len(cost), np.inf), sparse.csr_array((0, len(cost)))
    return LinearProgram(cost, none, np.zeros(0), np.zeros(0, bool), -wide, wide, integer)


@pytest.mark.parametrize("seed", range(5))
def test_a_ball_with_and_without_integers(seed):
    cost, centre = np.random.default_rng(seed).normal(size=(2, 3))
    cones = ball(centre, 2.3)
    assert solve_conic(free(cost), cones).objective == pytest.approx(
        cost @ centre - 2.3 * np.linalg.norm(cost)
    )
    grid = np.array(list(itertools.product(range(-7, 8), repeat=3)))
    best = (grid[np.linalg.norm(grid - centre, axis=1) <= 2.3] @ cost).min()
    found = solve_conic(free(cost, np.ones(3, bool)), cones)
    assert (found.objective, found.bound) == (pytest.approx(best, abs=1e-5), pytest.approx(best, abs=1e-5))
    assert solve_conic(free(cost, np.ones(3, bool)), cones, nodes=1).bound <= best + 1e-5


def test_a_linear_program_with_equalities_and_fixed_columns():
    rng = np.random.default_rng(0)
    matrix, point = rng.normal(size=(6, 8)), rng.random(8)
    low, high = np.r_[point[0], np.zeros(7)], np.r_[point[0], np.full(7, 2.0)]
    program = LinearProgram(
        rng.normal(size=8), sparse.csr_array(matrix), matrix @ point, np.arange(6) % 3 == 1, low, high
    )
    assert solve_linear(program).objective == pytest.approx(highs.solve(program).objective)


def test_failures_raise():
    with pytest.raises(SolveError, match="no whole solution"):
        solve_conic(free(np.ones(2), np.ones(2, bool)), ball(np.full(2, 0.5), 0.3))
    with pytest.raises(SolveError, match="infeasible"):
        solve_conic(free(np.ones(2)), ball(np.zeros(2), -1))
    with pytest.raises(SolveError, match="unbounded"):
        solve_linear(free(np.ones(2)))


def test_ctrl_c_reaches_clarabel(monkeypatch):
    statuses = []

    def interrupted(solve):
        stop = threading.Event()
        stop.set()
        statuses.append(str(solve(stop).status))
        raise KeyboardInterrupt

    monkeypatch.setattr(conic, "QUICK", 0)
    program, cones = free(np.ones(2)), ball(np.zeros(2), 1.0)
    assert solve_conic(program, cones).objective == pytest.approx(-(2**0.5))
    monkeypatch.setattr(conic, "interruptibly", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve_conic(program, cones)
    assert statuses == ["CallbackTerminated"]


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("price", [1e-9, 1e9])
def test_a_ball_in_any_units(size, price):
    cost, centre = np.random.default_rng(0).normal(size=(2, 3))
    found = solve_conic(free(price * cost), ball(size * centre, size * 2.3)).objective
    assert found / (size * price) == pytest.approx(cost @ centre - 2.3 * np.linalg.norm(cost))


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_an_answer_inside_or_outside_the_ball_is_refused(monkeypatch, factor):
    def spoiled(*arguments):
        x, duals = clarabel(*arguments)
        return factor * x, duals

    clarabel = conic._clarabel
    monkeypatch.setattr(conic, "_clarabel", spoiled)
    with pytest.raises(SolveError, match="holds in the program as stated"):
        solve_conic(free(np.ones(2)), ball(np.zeros(2), 1.0))


@pytest.mark.parametrize("policy", ["aarc", "paarc"])
def test_residue_in_a_rules_program_does_not_spoil_its_guarantee(policy):
    fitted = spgym.make_policy(policy, set="ellipsoid")
    fitted.fit(spgym.make_problem("newsvendor"))
    assert fitted.guarantee == pytest.approx(13.67, abs=0.01)
