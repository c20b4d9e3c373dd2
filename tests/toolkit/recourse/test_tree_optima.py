"""Optima of trees, against checked values, split-variable PuLP models, and each other."""

from pathlib import Path

import numpy as np
import pulp
import pytest

import spgym
from spgym.errors import SolveError
from spgym.model.tree import ScenarioTree
from spgym.policies.rolling_recourse.clustering import clustered
from spgym.policy.inputs import as_paths
from spgym.toolkit.benders.lshaped import LShaped, Master
from spgym.toolkit.benders.root import mean_decision, solve_root
from spgym.toolkit.benders.sample_problem import SampleProblem
from spgym.toolkit.benders.subtrees import Subtrees
from spgym.toolkit.deterministic import PathPlanner
from spgym.toolkit.risk import Risk
from spgym.toolkit.trees import growth as trees

DATA = Path(__file__).parents[2] / "data"
RISKS = [
    Risk(),
    Risk(risk="cvar", tail=0.3),
    Risk(risk="mean-cvar", tail=0.2, weight=0.4),
    Risk(risk="worst"),
]
PROBLEMS = {
    "ato-two-stage": {"instance": DATA / "ato-10x30.toml", "horizon": 1},
    "ato-multistage": {"horizon": 2},
    "newsvendor": {"preset": "correlated"},
    "flexible-commitment": {},
    "life-cycle": {},
    "fleet-mix": {"horizon": 4},
    "substitution": {},
    "conwip-yield": {"horizon": 4},
    "clearing-function": {"horizon": 6},
}


def model_of(name):
    return spgym.make_problem(None if "instance" in PROBLEMS[name] else name, **PROBLEMS[name]).model


def fitted(name, policy):
    problem = spgym.make_problem(instance=DATA / f"{name}.toml")
    return spgym.make_policy(policy).fit(problem, paths=DATA / f"{name}-paths.csv")


def by_cuts(model, tree, risk):
    guess = mean_decision(model, tree, model.initial)
    subtrees = Subtrees(model, tree, np.r_[1.0, model.initial, guess])
    return LShaped(Master(model, 0), subtrees, risk, model.initial).solve(guess, 1e-7)


def test_checked_ato_35x50():
    assert fitted("ato-35x50", "two-stage").predicted == pytest.approx(130_375.643, rel=1e-6)


def test_checked_ato_10x30():
    model = spgym.make_problem(instance=DATA / "ato-10x30.toml").model
    problem = SampleProblem(model, as_paths(model, DATA / "ato-10x30-paths.csv").noise)
    optimum, action = problem.solve()
    assert optimum == pytest.approx(258_211.968, rel=1e-6)
    assert problem.values(action).mean() == pytest.approx(optimum, rel=1e-9)


@pytest.mark.full
def test_checked_ato_10x30_through_the_policy():
    assert fitted("ato-10x30", "two-stage").predicted == pytest.approx(258_211.968, rel=1e-6)


def test_checked_fleet():
    policy = fitted("fleet-3", "two-stage")
    assert policy.predicted == pytest.approx(1_263_037.425, rel=1e-8)
    assert policy.learnt["first"].tolist() == [358, 287, 178]


def test_checked_fleet_under_cvar():
    """The optimum is not unique: 379 and 380 units of the first level cost the same."""
    policy = fitted("fleet-3", "two-stage:risk=cvar")
    assert policy.predicted == pytest.approx(1_421_514.04, rel=1e-8)
    problem = SampleProblem(policy.model, as_paths(policy.model, DATA / "fleet-3-paths.csv").noise)
    for fleet in policy.learnt["first"], [380, 312, 236]:
        assert -np.sort(problem.values(fleet))[:25].mean() == pytest.approx(1_421_514.04, rel=1e-10)


@pytest.mark.parametrize("preset", ["independent", "correlated"])
@pytest.mark.parametrize(("branching", "profit"), [(5, 16.4285), (10, 16.3486), (20, 16.3170)])
def test_checked_newsvendor_trees(preset, branching, profit):
    policy = spgym.make_policy("rolling-recourse", tree="quantized", branching=branching, resolve=False)
    assert policy.fit(spgym.make_problem("newsvendor", preset=preset)).predicted == pytest.approx(
        profit, rel=1e-5
    )


def split_variable_optimum(problem, tree, risk):
    """Assemble-to-order with a copy of every variable for each scenario, and stock left implicit."""
    lp, shared, totals = pulp.LpProblem("split", pulp.LpMaximize), {}, []
    for s, line in enumerate(tree.ancestors):
        stock, total = list(problem.initial_stock), 0
        for t, node in enumerate(line):
            made = [lp.add_variable(f"x_{s}_{t}_{i}", 0) for i in range(len(problem.components))]
            sold = [lp.add_variable(f"y_{s}_{t}_{j}", 0, float(d)) for j, d in enumerate(tree.noise[t][node])]
            for key, own in ((("made", t, tree.parent[t][node]), made), (("sold", t, node), sold)):
                if shared.setdefault(key, own) is not own:
                    for mine, first in zip(own, shared[key], strict=True):
                        lp += mine - first == 0
            for times, capacity in zip(problem.processing_time, problem.capacity, strict=True):
                lp += dot(times, made) <= float(capacity)
            stock = [x + had - dot(uses, sold) for had, x, uses in zip(stock, made, problem.bom, strict=True)]
            for left in stock:
                lp += left >= 0
            total += dot(problem.price, sold) - dot(problem.component_cost, made)
            total -= dot(problem.holding_cost, stock) if t < tree.depth - 1 else 0
        totals.append(total)
    level, chance = lp.add_variable("level"), tree.probability[-1]
    below = [
        lp.add_variable(f"below_{s}", 0, 0 if risk.risk == "worst" else None) for s in range(len(totals))
    ]
    for total, shortfall in zip(totals, below, strict=True):
        lp += shortfall >= level - total
    lp += (1 - risk.share) * dot(chance, totals) + risk.share * (level - dot(chance / risk.tail, below))
    lp.solve(pulp.HiGHS(msg=False))
    return lp.objective.value()


def dot(weights, terms):
    return pulp.lpSum(term * float(weight) for weight, term in zip(weights, terms, strict=True) if weight)


@pytest.mark.parametrize("risk", RISKS, ids=lambda risk: risk.risk)
@pytest.mark.parametrize("branching", [[3, 2, 2], [6, 1, 1]])
def test_compact_form_equals_split_variables(risk, branching):
    problem = spgym.make_problem(instance=DATA / "ato-10x30.toml", horizon=3)
    model = problem.model
    tree = clustered(0, model.noise.episodes(0, 0, 30).noise, branching)
    expected = split_variable_optimum(problem, tree, risk)
    assert solve_root(model, tree, risk, model.initial, "extensive").value == pytest.approx(
        expected, rel=1e-7
    )
    if not risk.share or branching[1] == 1:
        assert by_cuts(model, tree, risk).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
def test_wait_and_see_beats_recourse_beats_the_mean_value_action(name):
    model = model_of(name)
    sample, state = model.noise.episodes(3, 0, 12).noise, model.initial[None]
    planner = PathPlanner(model, 0, model.noise.mean(), model.initial)
    wait_and_see = planner.solve(state.repeat(len(sample), axis=0), sample)[1].mean()
    mean_action = planner.form.first_action(planner.solve(state, model.noise.mean()[None])[0][0])
    problem = SampleProblem(model, sample)
    optimum, action = problem.solve()
    slack = 1e-7 * abs(optimum)
    assert wait_and_see + slack >= optimum >= problem.values(mean_action).mean() - slack
    assert problem.values(action).mean() == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("branching", "risk"), [([5, 2], RISKS[0]), ([6], RISKS[2])], ids=["tree", "fan"])
def test_cuts_reach_the_optimum_of_the_extensive_form(name, branching, risk):
    model = model_of(name)
    levels = (branching + [1] * model.horizon)[: model.horizon]
    branch = trees.monte_carlo(model.noise, np.random.default_rng(1))
    tree = trees.grow(model.noise, 0, np.zeros(model.noise.memory_size), levels, branch)
    expected, found = (
        solve_root(model, tree, risk, model.initial, "extensive").value,
        by_cuts(model, tree, risk),
    )
    assert found.value == pytest.approx(expected, rel=1e-6)
    assert found.bound == pytest.approx(expected, rel=1e-6)


def test_many_setups_get_a_local_search_that_states_its_gap(monkeypatch):
    monkeypatch.setattr("spgym.toolkit.benders.lshaped.MOST_SETUPS", 2)
    problem = spgym.make_problem("substitution")
    exact, searched = (
        spgym.make_policy("two-stage", scenarios=20, solver=solver).fit(problem)
        for solver in ("extensive", "l-shaped")
    )
    assert exact.predicted - 1e-6 <= searched.predicted <= 1.005 * exact.predicted
    assert "local search" in searched.notes[0]
    assert not exact.notes


class MustServe(spgym.Problem):
    """All demand must be met, so too small an order leaves a path with no plan."""

    horizon: int = 1
    most: float = 100.0
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        order, served = m.action("order", high=self.most), m.recourse("served")
        m.require("supply", served <= order)
        m.require("demand", served >= m.noise("demand"))
        m.pay("orders", order)


def test_an_infeasible_subtree_falls_back_on_the_extensive_form():
    model, tree = MustServe().model, ScenarioTree.fan(0, np.array([2.0, 9.0, 4.0])[:, None, None])
    assert solve_root(model, tree, Risk(), model.initial, "l-shaped").decision == pytest.approx([9])
    model = MustServe(most=5).model
    with pytest.raises(SolveError, match=r"infeasible.*demand"):
        solve_root(model, tree, Risk(), model.initial, "l-shaped")
