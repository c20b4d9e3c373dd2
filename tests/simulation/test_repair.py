import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spgym
from spgym.simulation.simulator import Simulator


class Workshop(spgym.Problem):
    horizon: int = 2
    exact: bool = False
    whole: bool = False
    hours: float = 100.0
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        make = m.action("make", 2, high=[80, 40], integer=self.whole)
        used = make[0] + 2 * make[1]
        m.require("hours", used == self.hours if self.exact else used <= self.hours)
        m.pay("making", make.sum() + 0 * m.noise("demand"))


def repair(problem, action):
    model = problem.model
    decision, repaired = Simulator.of(model).repair(0, model.initial[None], np.array([action], dtype=float))
    return decision[0].tolist(), bool(repaired[0])


def test_a_feasible_action_is_left_alone():
    assert repair(Workshop(), [60, 20]) == ([60, 20], False)


def test_an_action_is_clipped_and_then_scaled_as_a_whole():
    action, repaired = repair(Workshop(), [500, 35])
    assert repaired
    assert action == pytest.approx([80 / 1.5, 35 / 1.5])


def test_a_solvers_rounding_is_mended_but_not_counted():
    assert repair(Workshop(), [-1e-9, 20]) == ([0, 20], False)


def test_what_eases_a_limit_is_not_scaled():
    assert repair(spgym.make_problem("clearing-function", horizon=2, initial_wip=0), [100, 60]) == (
        [100, 50],
        True,
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.tuples(st.floats(-200, 200), st.floats(-200, 200)), st.booleans(), st.booleans())
def test_every_action_becomes_feasible_and_stays_so(action, exact, whole):
    problem = Workshop(exact=exact, whole=whole)
    (first, second), _ = repair(problem, action)
    assert 0 <= first <= 80 + 1e-7 and 0 <= second <= 40 + 1e-7
    assert first + 2 * second == pytest.approx(100) if exact else first + 2 * second <= 100 + 1e-6
    assert not whole or (first, second) == (round(first), round(second))
    assert not repair(problem, [first, second])[1]


def test_limits_that_no_action_meets_are_named():
    with pytest.raises(spgym.StatementError, match=r"period 1.*hours"):
        spgym.evaluate(Workshop(exact=True, hours=1000), [lambda now: [0, 0]], episodes=2)


@pytest.mark.parametrize(
    ("action", "cause"),
    [([np.nan, 0], r"make\[1\] is NaN"), ([1, 2, 3], "shape"), ({"mke": 1}, "make"), (None, "shape")],
)
def test_a_wrong_action_is_an_error(action, cause):
    env = spgym.Env(Workshop())
    env.reset(seed=0)
    with pytest.raises(spgym.InputError, match=cause):
        env.step(action)


def test_an_action_without_a_limit_gets_one_that_covers_its_units():
    class Mill(spgym.Problem):
        demand: spgym.Process = spgym.Uniform(low=0, high=10)

        def period(self, m):
            grams, loaves = m.action("grams"), m.recourse("loaves")
            m.require("demand", loaves <= m.noise("demand"))
            m.require("flour", 500 * loaves <= grams)
            m.earn("margin", 3 * loaves - 0.001 * grams)

    assert 5000 <= Mill().model.action_high[0] < 1e5
