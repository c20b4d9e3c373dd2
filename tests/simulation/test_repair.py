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


class Lots(spgym.Problem):
    """Set-up times on one machine, and minimum orders."""

    sense = "cost"
    horizon: int = 4
    setup_time: float = 0.0
    least_lot: float = 0.0
    least_total: float = 0.0
    demand: spgym.Process = spgym.Uniform(low=[3.9, 3.9], high=[4.1, 4.1])

    def period(self, m):
        stock, make = m.state("stock", 2, initial=[0, 4.1]), m.action("make", 2, high=40)
        setup = m.setup(make)
        m.require("machine", make.sum() + self.setup_time * setup.sum() <= 22)
        m.require("lot", make >= self.least_lot * setup)
        m.require("busy", make.sum() >= self.least_total)
        left = m.next("stock", stock + make - m.noise("demand", 2))
        m.pay("stock", m.maximum(left, -9 * left))


@pytest.mark.parametrize(
    ("settings", "action", "decision"),
    [
        ({"setup_time": 10}, [12, 0], [12, 0, 1, 0]),
        ({"setup_time": 10}, [3, 1], [1.5, 0.5, 1, 1]),
        ({"setup_time": 12}, [0, 0], [0, 0, 0, 0]),
        ({"least_lot": 8}, [0, 9], [0, 9, 0, 1]),
        ({"least_lot": 8}, [5, 9], [0, 9, 0, 1]),
        ({"least_lot": 8, "least_total": 6}, [5, 0], [8, 0, 1, 0]),
    ],
)
def test_limits_count_only_the_setups_that_are_taken(settings, action, decision):
    found, repaired = repair(Lots(**settings), action)
    assert found == pytest.approx(decision)
    assert repaired == (action != decision[:2])


@pytest.mark.parametrize("settings", [{"setup_time": 10}, {"least_lot": 8}])
def test_a_guarantee_holds_with_setups_in_the_limits(settings):
    robust = spgym.evaluate(Lots(**settings), "aarc", 50).to_dict()["policies"][0]
    assert robust["worst"] <= robust["guarantee"] + 1e-6
    assert robust["repairs"] == 0
