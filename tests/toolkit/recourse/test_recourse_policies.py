"""two-stage, rolling-recourse and continuation-value as policies."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.errors import InputError, LimitError, UnsupportedError
from spgym.simulation.episodes import Episodes, Situation
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.benders.subtrees import Subtrees

ATO = Path(__file__).parents[2] / "data" / "ato-10x30.toml"
SMALL_SHOP = {
    "horizon": 2,
    "items": ["a", "b"],
    "components": ["p", "q", "r"],
    "machines": ["m"],
    "bom": [[1, 0], [1, 1], [0, 2]],
    "price": [6, 9],
    "component_cost": 1,
    "holding_cost": 0.1,
    "processing_time": 1,
    "capacity": 1200,
}


def means(problem, policies, episodes=200):
    return spgym.evaluate(problem, policies, episodes=episodes, jobs=1).summary()["mean"].to_numpy()


def second_period(policy, count):
    episodes = Episodes(policy.model, policy.model.noise.episodes(5, 0, count))
    episodes.step(policy.act(episodes.situation()))
    return episodes.situation()


@pytest.mark.parametrize(
    ("name", "settings", "spec"),
    [
        ("ato-multistage", SMALL_SHOP, "two-stage:scenarios=30,tolerance=1e-5"),
        ("life-cycle", {"horizon": 4, "setup_cost": 3}, "two-stage:scenarios=10"),
        ("conwip-yield", {"horizon": 4}, "rolling-recourse:branching=[3,2]"),
        ("flexible-commitment", {"horizon": 4}, "two-stage:scenarios=20,risk=mean-cvar,tail=0.2"),
    ],
)
def test_later_decisions_are_within_tolerance_of_the_extensive_form(name, settings, spec):
    policy = spgym.make_policy(spec).fit(spgym.make_problem(name, **settings))
    now, plan = second_period(policy, 5), policy.learnt["plans"][1]
    ahead, risk = policy._plan(1), policy.options
    points = np.c_[np.ones(5), now.state, policy._decide(now)]
    subtrees = Subtrees(ahead.model, ahead.tree, points[0])
    assert "cuts" in plan
    for state, rewards in zip(now.state, subtrees.values(points), strict=True):
        best = solve_root(ahead.model, ahead.tree, risk, state, "extensive").value
        value = risk.weights(rewards, subtrees.probability) @ rewards
        assert value == pytest.approx(best, abs=risk.tolerance * np.abs(rewards).mean())


@pytest.mark.parametrize("solver", ["auto", "extensive"])
def test_the_last_order_is_the_fractile_of_conditional_demand(solver):
    problem = spgym.make_problem("newsvendor", preset="correlated", horizon=2)
    policy = spgym.make_policy("rolling-recourse", branching=[256], solver=solver, tolerance=1e-6).fit(
        problem
    )
    now = second_period(policy, 20)
    level = 15 + 0.5 / np.sqrt(0.75) * (now.history[:, 0] - 15) + 2 * stats.norm.ppf(0.6 / 1.7)
    assert policy.act(now) == pytest.approx(level - now.state, abs=0.03)


def test_an_action_depends_on_its_own_episode_alone_and_survives_saving(tmp_path):
    policy = spgym.make_policy("continuation-value", values="replacement", scenarios=20)
    now = second_period(policy.fit(spgym.make_problem("ato-multistage", **SMALL_SHOP)), 6)
    actions = policy.act(now)
    assert policy.act(now.take(np.array([4, 1]))) == pytest.approx(actions[[4, 1]], abs=1e-6)
    policy.save(tmp_path / "policy.npz")
    assert np.array_equal(spgym.make_policy(str(tmp_path / "policy.npz")).act(now), actions)


def test_the_first_period_is_solved_for_any_stock():
    policy = spgym.make_policy("two-stage", scenarios=30).fit(spgym.make_problem("newsvendor"))
    start = Situation.initial(policy.model)
    stocked = Situation(policy.model, 0, start.state + 4, start.history, start.memory)
    assert policy.act(stocked)[0] == pytest.approx(policy.act(start) - 4)


def test_a_long_horizon_shares_cuts_and_verifies_unusual_states():
    problem = spgym.make_problem("newsvendor", horizon=30, backlog_cost=2)
    policy = spgym.make_policy("two-stage", scenarios=20, lookahead=3).fit(problem)
    assert len(policy.learnt["plans"]) == 5
    now = second_period(policy, 2)
    level = (now.state + policy.act(now))[0]
    now.state[0] = -25
    assert (now.state + policy.act(now))[0] == pytest.approx(level, abs=0.5)


def test_newsvendor_policies_come_near_the_optimum():
    problem = spgym.make_problem("newsvendor", preset="correlated")
    fine = "rolling-recourse:tree=quantized,branching=10"
    others = ["rolling-recourse", "rolling-recourse:tree=moment-matching", "rolling-recourse:tree=reduced"]
    others += [
        f"{fine},resolve=false",
        "two-stage",
        "continuation-value",
        "continuation-value:values=replacement",
    ]
    best, *rest = means(problem, [fine, *others], 1000)
    assert best == pytest.approx(16.3005, abs=0.2)
    assert rest == pytest.approx([best] * len(rest), rel=0.007)


def test_replay_takes_the_action_of_the_nearest_past():
    policy = spgym.make_policy("rolling-recourse", branching=4, resolve=False).fit(
        spgym.make_problem("newsvendor")
    )
    noise, parent = policy.learnt["noise"], policy.learnt["parent"]
    pasts = np.stack([noise[0][parent[1]], noise[1]], axis=1)
    for order in np.arange(16), np.arange(16)[::-1]:
        now = Situation(policy.model, 2, np.zeros((16, 1)), pasts[order] + 1e-3, np.zeros((16, 0)))
        assert np.array_equal(policy.act(now), policy.learnt["actions"][2][order])


def test_training_paths_at_the_finest_branching_give_two_stage():
    problem = spgym.make_problem("newsvendor")
    sample = problem.model.noise.episodes(0, 0, 15).noise
    tree, fan = (
        spgym.make_policy(spec).fit(problem, paths=sample) for spec in ("rolling-recourse", "two-stage")
    )
    assert tree.predicted == pytest.approx(fan.predicted)


@pytest.mark.parametrize("tree", ["evpi", "sequential-bounding"])
@pytest.mark.parametrize("per_episode", [False, True])
def test_adaptive_trees(tree, per_episode):
    policy = spgym.make_policy(
        "rolling-recourse", tree=tree, iterations=4, selection="random", per_episode=per_episode
    )
    ours, bound = means(spgym.make_problem("life-cycle", horizon=3), [policy, "hindsight"], 4)
    assert 0.85 * bound < ours <= bound


def test_risk_aversion_orders_the_predictions():
    problem = spgym.make_problem("newsvendor")
    policies = [
        spgym.make_policy("rolling-recourse", branching=4, risk=risk, tail=0.2)
        for risk in ("worst", "cvar", "mean-cvar", "mean")
    ]
    assert (np.diff(spgym.evaluate(problem, policies, episodes=5, jobs=1).summary()["predicted"]) > 0).all()


def test_exact_later_setups_predict_no_less_than_planned_ones():
    problem = spgym.make_problem("life-cycle", horizon=4, setup_cost=3)
    sample = problem.model.noise.episodes(0, 0, 1).noise
    options = [{"later_integers": "exact"}, {}]
    exact, planned = (spgym.make_policy("two-stage", **each).fit(problem, paths=sample) for each in options)
    assert exact.predicted == pytest.approx(
        spgym.evaluate(problem, "hindsight", paths=sample).summary()["mean"].item()
    )
    assert exact.predicted >= planned.predicted - 1e-9
    assert any("set-ups" in note for note in planned.notes)


def test_perturbation_finds_the_margin_that_capacity_forgoes():
    shop = {"items": ["a"], "components": ["p", "q"], "machines": ["m"], "bom": [[2], [1]], "price": 10}
    shop |= {
        "component_cost": 1,
        "processing_time": 1,
        "capacity": 30,
        "demand": {"kind": "uniform", "low": 50, "high": 60},
    }
    policy = spgym.make_policy("continuation-value", scenarios=10).fit(
        spgym.make_problem("ato-multistage", horizon=3, **shop)
    )
    assert policy.worth(1) == pytest.approx(1.1**2 * np.array([7 / 4, 7 / 2]))
    assert policy.worth(3) is None


@pytest.mark.full
def test_perturbation_stays_within_a_limit_on_the_state():
    problem = spgym.make_problem("conwip-yield", horizon=4, capacity=6, demand={"low": 2, "high": 4})
    means = spgym.evaluate(problem, ["continuation-value:scenarios=30", "hindsight"], 30).summary()["mean"]
    assert 0.9 * means["hindsight"] < means["continuation-value"] <= means["hindsight"]


def test_replacement_values_give_the_newsvendors_own_level():
    policy = spgym.make_policy("continuation-value", values="replacement", scenarios=1000)
    policy.fit(spgym.make_problem("newsvendor"))
    assert policy.learnt["first"] == pytest.approx(15 + 2 * stats.norm.ppf(0.2 / 0.3), abs=0.2)


@pytest.mark.full
def test_replacement_values_on_ato_10x30():
    assert means(spgym.make_problem(instance=ATO), "continuation-value:values=replacement", 1000) >= 221_000


@pytest.mark.parametrize(
    ("name", "spec", "error", "message"),
    [
        ("ato-multistage", "rolling-recourse:branching=50", LimitError, "312,500,000"),
        ("ato-two-stage", "rolling-recourse:tree=quantized", LimitError, "34,359,738,368"),
        ("clearing-function", "rolling-recourse:branching=9,resolve=false", LimitError, "by its period 16"),
        ("ato-multistage", "two-stage:scenarios=90000", LimitError, "450,000 nodes"),
        ("fleet-mix", "continuation-value", UnsupportedError, "declared stocks"),
        ("newsvendor", "rolling-recourse:resolve=false,lookahead=2", InputError, "lookahead"),
        ("newsvendor", "rolling-recourse:iterations=2", InputError, "only to tree=evpi"),
        ("newsvendor", "rolling-recourse:risk=cvar,solver=l-shaped", InputError, "branches after its root"),
    ],
)
def test_refusals(name, spec, error, message):
    with pytest.raises(error, match=message):
        spgym.make_policy(spec).fit(spgym.make_problem(name))


@pytest.mark.parametrize("spec", ["two-stage:scenarios=3", "rolling-recourse:branching=[3],sampling=plain"])
def test_fresh_trees_differ_by_episode_and_repeat_by_seed(spec):
    problem = spgym.make_problem("newsvendor", horizon=1)
    start = Situation.initial(problem.model).take(np.zeros(200, dtype=int))
    policy, orders = spgym.make_policy(f"{spec},fresh=true").fit(problem), []
    for _ in range(2):
        policy.start(np.random.default_rng(1))
        orders.append(policy.act(start))
    assert np.array_equal(*orders)
    # The fractile 0.6 / 1.7 picks the median of three draws.
    assert orders[0].mean() == pytest.approx(15, abs=0.3)
    assert orders[0].std() == pytest.approx(2 * 0.6698, rel=0.15)
    with pytest.raises(InputError, match="no training paths"):
        policy.fit(problem, paths=problem.model.noise.episodes(0, 0, 3).noise)


@pytest.mark.parametrize(("capacity", "warns"), [(1e6, True), (30, False)])
def test_perturbation_warns_when_capacity_is_to_spare(capacity, warns):
    problem = spgym.make_problem("ato-multistage", **SMALL_SHOP | {"capacity": capacity})
    policy = spgym.make_policy("continuation-value", scenarios=10).fit(problem)
    assert policy.learnt["values"].any() != warns
    assert any("values=replacement" in each for each in policy.warnings) == warns


@pytest.mark.full
def test_perturbation_says_that_it_learns_nothing_on_ato_10x30():
    policy = spgym.make_policy("continuation-value").fit(spgym.make_problem(instance=ATO))
    assert "learnt nothing" in policy.warnings[0]


@pytest.mark.parametrize("values", ["perturbation", "replacement"])
def test_continuation_values_find_the_base_stock_level_in_the_long_run(values):
    problem = spgym.make_problem("replenishment", horizon=2, warmup=1, whole_units=False)
    policy = spgym.make_policy("continuation-value", values=values, scenarios=500).fit(problem)
    assert policy(spgym.Env(problem).reset(seed=0)[0]) == pytest.approx([stats.poisson(5).ppf(0.9)])
    assert not policy.warnings


class Overtime(spgym.Problem):
    """The first step has no set-up and the others have one, since overtime follows demand."""

    sense = "cost"
    horizon: int = 3
    demand: spgym.Process = spgym.Discrete(values=[4])

    def period(self, m):
        overtime = m.action("overtime", high=12, after_noise=True)
        left = m.next("stock", m.state("stock") + overtime - m.noise("demand"))
        m.pay("stock", m.maximum(left, -20 * left))
        m.pay("set-up", 10 * m.setup(overtime))


@pytest.mark.parametrize("name", ["two-stage", "rolling-recourse"])
def test_periods_may_differ_in_their_number_of_set_ups(name, tmp_path):
    spgym.make_policy(name).fit(Overtime()).save(tmp_path / "saved.spgym")
    result = spgym.evaluate(Overtime(), spgym.load_policy(tmp_path / "saved.spgym", Overtime), 2, jobs=1)
    assert result.to_dict()["policies"][0]["mean"] == pytest.approx(10 + 8 + 4)
