"""Long horizons, fitted a window at a time."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import spgym
from spgym.toolkit.rules.features import Span
from spgym.toolkit.rules.tracking import Tracking

LEAD = f"{Path(__file__).parents[2]}/data/problems/lead_time.py:Lead"
RULES = ["ldr:scenarios=200", "dldr:scenarios=200", "sdr:experts=2", "aarc", "paarc", "mcl-ro"]


@pytest.fixture(scope="module")
def clearing():
    return spgym.make_problem("clearing-function")


@pytest.mark.parametrize(
    "name", [name if name in RULES[::4] else pytest.param(name, marks=pytest.mark.full) for name in RULES]
)
@pytest.mark.full
def test_250_periods_at_tight_capacity_stay_near_the_long_run_optimum(clearing, name):
    figures = spgym.evaluate(clearing, name, 40, jobs=1).to_dict()["policies"][0]
    assert figures["mean"] < 1.15 * 250 * 5140
    assert figures["predicted"] == pytest.approx(figures["mean"], rel=0.1)
    assert figures["guarantee"] is None
    assert any("periods at a time" in note for note in figures["notes"])


def test_tracking_makes_up_a_shortfall_as_fast_as_capacity_allows():
    model = spgym.make_problem("life-cycle", horizon=3).model
    free = Tracking(Span(model, 0, 3), np.ones((4, 1)), model.noise.mean(), np.ones((3, 1)))
    changes = free.corrections(
        np.array([[1.0], [-4.0], [1.0]]), np.array([[0, 0, 0], [0, 0, 0], [0, 2, 0]])[..., None]
    )
    assert changes[..., 0] == pytest.approx(np.array([[0, 0, 0], [5, 0, 0], [0, 2, 0]]))

    model = spgym.make_problem("clearing-function", horizon=4, capacity=110).model
    tight = Tracking(
        Span(model, 0, 4), np.tile([100.0, 30.0], (5, 1)), np.full((4, 2), 100.0), np.ones((4, 2))
    )
    output = tight.corrections(np.array([[100.0, 5.0]]), np.zeros((1, 4, 1)))[0, :, 1]
    assert output[:2] == pytest.approx([10, 10], abs=1e-3)


def test_surprises_do_not_depend_on_what_was_foreseen(clearing):
    paths = clearing.model.noise.sample(4000, np.random.default_rng(0))
    surprises = Span(clearing.model, 10, 13).surprises(paths)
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


def cost_of(problem, policy):
    return spgym.evaluate(problem, policy, 400, jobs=1, baseline=False).totals().to_numpy().mean()


@pytest.mark.parametrize(
    ("lead", "horizon"),
    [(3, 24), (3, 25), *(pytest.param(*each, marks=pytest.mark.full) for each in [(8, 40), (14, 60)])],
)
def test_lead_times_cost_what_the_best_level_does_on_both_sides_of_a_whole_fit(lead, horizon):
    problem = spgym.make_problem(LEAD, lead=lead, horizon=horizon)
    policy = spgym.make_policy("ldr", scenarios=300).fit(problem)
    assert cost_of(problem, policy) < 1.06 * cost_of(problem, "base-stock")
    assert not policy.warnings
    if lead == 3:
        assert (len(policy.learnt["windows"]) == 1) == (horizon == 24)


@pytest.mark.parametrize("name", ["ldr:scenarios=100", pytest.param("paarc", marks=pytest.mark.full)])
def test_the_long_run_is_not_tracked_to_a_start_with_empty_pipelines(name):
    links = [{"target": "shop", "source": "hub", "lead_time": 2}, {"target": "hub", "lead_time": 3}]
    problem = spgym.make_problem("supply-network", nodes=["shop", "hub"], customers=["shop"], links=links)
    policy = spgym.make_policy(name, lookahead=9, end_value=True).fit(problem.replace(horizon=20, warmup=20))
    steady = policy.learnt["fits"][policy.learnt["windows"][8][1]]
    assert steady["start"] >= 5
    assert steady["states"][0].min() >= -5


def test_a_given_lookahead_values_its_end_only_if_asked():
    problem = spgym.make_problem("newsvendor", horizon=12)
    plain, valued = (
        spgym.make_policy("ldr", lookahead=3, end_value=each).fit(problem) for each in (None, True)
    )
    assert "end_value=true" in plain.warnings[0]
    assert not valued.warnings
    assert valued.predicted > 0.95 * spgym.make_policy("ldr").fit(problem).predicted > 2 * plain.predicted


@pytest.mark.parametrize("name", ["ldr", "sdr", "paarc"])
def test_a_rule_that_version_1_fitted_in_windows_acts_as_it_did(name):
    folder = Path(__file__).parents[2] / "data" / "windowed-rules"
    policy = spgym.load_policy(folder / f"{name}.spgym")
    known = json.loads((folder / "means.json").read_text())[name]
    assert cost_of(policy.problem, policy) == pytest.approx(known, rel=1e-3)  # ties among corrections apart
