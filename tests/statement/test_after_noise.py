"""Actions that follow the noise. The examples are those of the manual, each with its known optimum."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spgym
from spgym.model.extensive import ExtensiveForm
from spgym.model.tree import ScenarioTree
from spgym.solvers import highs

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, **values):
    return spgym.make_problem(f"{EXAMPLES}/{name}", **values)


def optimum(model):
    """The optimum of the compiled problem, on the tree of all its outcomes."""
    noise, parent, probability = [], [], [np.ones(1)]
    for t in range(model.horizon):
        values, weights = model.noise.atoms(t, 100)
        nodes = len(probability[-1])
        noise.append(np.tile(values, (nodes, 1)))
        parent.append(np.repeat(np.arange(nodes), len(values)))
        probability.append(np.outer(probability[-1], weights).ravel())
    form = ExtensiveForm(model, ScenarioTree(0, noise=noise, parent=parent, probability=probability[1:]))
    objective = highs.solve(form.program(model.initial)).objective
    return model.sign * form.value(objective, form.inputs(model.initial[None]))[0]


def test_hydro_thermal_scheduling():
    """SDDP.jl, "An introduction to SDDP.jl"."""
    model = example("hydro_thermal.py:HydroThermal").model
    assert (model.horizon, model.counted, model.myopic_recourse) == (4, 3, ())
    assert optimum(model) == pytest.approx(8333.33, abs=0.01)


def test_air_conditioning():
    """SDDP.jl's example of that name, from Papavasiliou's lectures."""
    assert optimum(example("air_conditioning.py:AirConditioning").model) == pytest.approx(62_500)


def rationing_by_recursion(p, hold_back=True):
    outcomes = list(itertools.product(p.urgent.values.astype(int), p.routine.values.astype(int)))

    @functools.cache
    def cost(t, stock):
        if t == p.horizon:
            return 0.0
        orders = range(p.capacity + 1)
        return min(
            p.unit_cost * q + np.mean([served(t, stock + q, *each) for each in outcomes]) for q in orders
        )

    def served(t, stock, urgent, routine):
        choices = [(a, b) for a in range(urgent + 1) for b in range(routine + 1) if a + b <= stock]
        return min(
            p.penalty[0] * (urgent - a)
            + p.penalty[1] * (routine - b)
            + p.holding_cost * (stock - a - b)
            + cost(t + 1, stock - a - b)
            for a, b in choices
            if hold_back or a + b == min(stock, urgent + routine)
        )

    return cost(0, p.initial_stock)


def test_rationing_between_two_classes():
    problem = example("rationing.py:Rationing")
    exact = rationing_by_recursion(problem)
    assert optimum(problem.model) == pytest.approx(exact)
    assert rationing_by_recursion(problem, hold_back=False) > 1.1 * exact


class Workshop(spgym.Problem):
    """All the rest of the language: an up-front action, yields, set-ups, recourse, a measure and a season."""

    long_run: bool = False
    warmup: int = 0
    horizon: int = 6
    demand: spgym.Process = spgym.Uniform(low=0, high=9, season=[1, 2])
    kept: spgym.Process = spgym.Uniform(low=0.5, high=1)

    def period(self, m):
        stock, make = m.state("stock", initial=3), m.action("make", high=9)
        demand, kept = m.noise("demand"), m.noise("kept")
        rush, sold = m.action("rush", high=4, after_noise=True), m.recourse("sold")
        m.require("demand", sold <= demand)
        m.require("supply", sold <= kept * (stock + make) + rush)
        m.require("room", stock + make <= 100)
        m.next("stock", 0.5 * make + rush + 1)
        m.earn("sales", (5 + m.t % 2) * sold)
        m.pay("making", make + 2 * m.setup(make) + 3 * m.setup(rush) + m.maximum(rush - 1, 0))
        m.record("enough", sold >= demand)


@pytest.mark.parametrize("long_run", [False, True])
def test_a_step_earns_the_reward_of_the_period_before(long_run):
    env, rng = spgym.Env(Workshop(long_run=long_run)), np.random.default_rng(0)
    make, rush = (rng.uniform(0, 4, 7) * (rng.random(7) < 0.7) for _ in range(2))
    env.reset(seed=0)
    steps = [env.step([make[t], rush[t - 1]]) for t in range(7)]
    assert steps[-1][2:4] == (not long_run, long_run)
    stock = 1 + rush[-1] if long_run else 3  # the long run begins by closing an uncounted period
    for t in range(6):
        demand, kept = (steps[t][0][env.observation_fields[name]][0] for name in ("last_demand", "last_kept"))
        sold = min(demand, kept * (stock + make[t]) + rush[t])
        cost = make[t] + 2 * (make[t] > 0) + 3 * (rush[t] > 0) + max(rush[t] - 1, 0)
        assert steps[t + 1][1] == pytest.approx((5 + t % 2) * sold - cost)
        assert steps[t + 1][4]["measures"]["enough"] == (sold == demand)
        stock = 0.5 * make[t] + rush[t] + 1
    assert long_run or (steps[0][1], steps[0][4]["measures"]["enough"]) == (0, 0)


def test_given_paths_have_a_column_for_each_period():
    problem = example("hydro_thermal.py:HydroThermal")
    result = spgym.evaluate(problem, "hindsight", paths=[[0, 0, 0], [100, 100, 100]], jobs=1)
    assert result.totals().to_numpy().ravel() == pytest.approx([150 * 50 + 100 * 100, 50 * 0])


@pytest.mark.parametrize("policy", ["expected-value", "rolling-recourse", "sddp"])
def test_methods_need_not_know(policy):
    paths = list(itertools.product([0, 50, 100], repeat=3))
    result = spgym.evaluate(example("hydro_thermal.py:HydroThermal"), policy, paths=paths, jobs=1)
    assert 8333.33 <= -result.runs[0].mean <= 8333.34 * (1.001 if policy == "sddp" else 1.15)


def test_a_plan_chooses_the_late_actions_from_the_noise_seen():
    problem = example("air_conditioning.py:AirConditioning")
    today = spgym.plan(
        "expected-value", problem, stock={"store": 0}, demand={"demand": [100, 300]}, episodes=2
    )
    assert today.action == {"make": 200, "overtime": 100}


def test_the_last_step_is_not_shown_as_a_period_without_demand(run, tmp_path):
    env = f"{EXAMPLES}/hydro_thermal.py:HydroThermal"
    assert json.loads(run("fit --json --env", env)[1])["demand"]["mean"] == pytest.approx([50], abs=1)
    assert run("describe", env, "--template", tmp_path / "files")[0] == 0
    history = pd.read_csv(tmp_path / "files" / "example-history.csv")
    assert history["inflow"][3::4].any()


def stated(statement):
    class Stated(spgym.Problem):
        horizon: int = 2
        price: spgym.Process = spgym.Uniform(low=1, high=2)

        def period(self, m):
            statement(m)

    return Stated()


def settled_too_late(m):
    stock, order, used = m.state("stock"), m.action("order"), m.recourse("used", high=1)
    m.action("late", high=1, after_noise=True)
    m.require("room", stock + order <= 5)
    m.next("stock", stock + order - used)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (lambda m: m.earn("sales", m.noise("price") * m.action("sell", after_noise=True)), "price × sell"),
        (lambda m: m.action("sell", after_noise=m.last), "after_noise in every period or in none"),
        (settled_too_late, "'room' reads a state that depends on used"),
    ],
)
def test_what_cannot_be_joined_is_refused(statement, message):
    with pytest.raises(spgym.StatementError, match=message):
        stated(statement).model  # noqa: B018


class Leftovers(spgym.Problem):
    """Regular customers are served in full; what is left may be sold off, or kept."""

    horizon: int = 2
    demand: spgym.Process = spgym.Poisson(mean=3)

    def period(self, m):
        stock = m.state("stock", initial=10)
        sold, cleared = m.serve(m.noise("demand"), stock), m.action("clear", high=20, after_noise=True)
        m.require("left", cleared <= stock - sold)
        m.next("stock", stock - sold - cleared)
        m.earn("sales", 10 * sold + cleared)


def test_an_action_is_cut_to_what_serving_has_left():
    env = spgym.Env(Leftovers())
    env.reset(options={"paths": np.array([[3.0], [2.0]])})
    steps = [env.step(np.array([amount])) for amount in (0.0, 4.0, 20.0)]
    assert [step[1] for step in steps] == [0, 30 + 4, 20 + 1]
    assert [step[4]["repaired"] for step in steps] == [False, False, True]


def test_dp_chooses_within_what_serving_has_left():
    policy = spgym.make_policy("dp").fit(Leftovers(demand=spgym.Discrete(values=[2, 6])))
    # Nothing is cleared before the end. Two periods sell 4, 8, 8 or 10 units, and the rest is cleared.
    assert policy.predicted == pytest.approx(10 + 9 * (4 + 8 + 8 + 10) / 4)
