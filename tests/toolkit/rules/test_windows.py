"""Long horizons, fitted a window at a time."""

import gymnasium
import numpy as np
import pytest

import spgym
from spgym.toolkit.rules.features import Window
from spgym.toolkit.rules.steering import Steering

RULES = ["ldr:scenarios=200", "dldr:scenarios=200", "sdr:experts=2", "aarc", "paarc", "mcl-ro"]


@pytest.fixture(scope="module")
def clearing():
    return spgym.make_problem("clearing-function")


@pytest.mark.parametrize("name", RULES)
def test_250_periods_at_tight_capacity_stay_near_the_long_run_optimum(clearing, name):
    figures = spgym.evaluate(clearing, name, 40, jobs=1).to_dict()["policies"][0]
    assert figures["mean"] < 1.15 * 250 * 5140
    assert figures["guarantee"] is None
    assert any("6 periods at a time" in note for note in figures["notes"])


def test_steering_makes_up_a_shortfall_as_fast_as_capacity_allows():
    model = spgym.make_problem("life-cycle", horizon=3).model
    free = Steering(Window(model, 0, 3), np.ones((4, 1)), model.noise.mean())
    changes = free.corrections(
        np.array([[1.0], [-4.0], [1.0]]), np.array([[0, 0, 0], [0, 0, 0], [0, 2, 0]])[..., None]
    )
    assert changes[..., 0] == pytest.approx(np.array([[0, 0, 0], [5, 0, 0], [0, 2, 0]]))

    model = spgym.make_problem("clearing-function", horizon=4, capacity=110).model
    tight = Steering(Window(model, 0, 4), np.tile([100.0, 30.0], (5, 1)), np.full((4, 2), 100.0))
    output = tight.corrections(np.array([[100.0, 5.0]]), np.zeros((1, 4, 1)))[0, :, 1]
    assert output[:2] == pytest.approx([10, 10], abs=1e-3)


def test_surprises_do_not_depend_on_what_was_foreseen(clearing):
    paths = clearing.model.noise.sample(4000, np.random.default_rng(0))
    surprises = Window(clearing.model, 10, 13).surprises(paths)
    assert surprises.noise[..., 0].var(axis=0) == pytest.approx([324, 520, 625], rel=0.06)
    assert not surprises.memory[:, 0].any()


@pytest.mark.parametrize("name", ["dldr:scenarios=30", "sdr:experts=2,scenarios=30", "paarc"])
def test_saved_and_in_an_environment_the_rule_acts_alike(name, tmp_path):
    problem = spgym.make_problem("clearing-function", horizon=11)
    policy = spgym.make_policy(name, lookahead=6).fit(problem)
    policy.save(tmp_path / "rule.spgym")
    loaded = spgym.make_policy(tmp_path / "rule.spgym")
    totals = spgym.evaluate(problem, [policy, loaded], 3, jobs=1).totals().to_numpy()
    assert (totals[:, 0] == totals[:, 1]).all()
    assert loaded.table().equals(policy.table())

    env = gymnasium.make("spgym:clearing-function-v0", horizon=11)
    (observation, _), total = env.reset(seed=0), 0.0
    for _ in range(11):
        observation, reward, *_ = env.step(loaded(observation))
        total -= reward
    assert total == pytest.approx(totals[0, 0])


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize(
    "settings",
    [{"horizon": 1}, {"horizon": 4}, {"horizon": 30}, {"horizon": 30, "setup_cost": 0.01}],
)
def test_constant_demand_is_met_exactly(name, settings):
    demand = {"kind": "uniform", "low": 5, "high": 5}
    problem = spgym.make_problem(
        "life-cycle", demand=demand, price=3, backlog_cost=1.5, holding_cost=0.4, **settings
    )
    totals = spgym.evaluate(problem, name, 2, jobs=1).totals().to_numpy()
    assert totals == pytest.approx((10 - settings.get("setup_cost", 0)) * problem.horizon, rel=1e-5)


@pytest.mark.parametrize("name", RULES)
def test_nothing_is_earned_where_nothing_costs(name):
    problem = spgym.make_problem(
        "newsvendor", price=0, unit_cost=0, holding_cost=0, backlog_cost=0, horizon=26
    )
    assert not spgym.evaluate(problem, name, 2, jobs=1).totals().to_numpy().any()
