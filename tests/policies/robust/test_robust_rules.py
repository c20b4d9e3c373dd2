import itertools
from pathlib import Path

import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spgym
from spgym.policies.robust import policy as robust_policy
from spgym.policies.robust import program as robust_rules
from spgym.robustness import worst_case

LIFE_CYCLES = [{"preset": "c1"}, {"preset": "c2"}, {"preset": "c3"}, {"setup_cost": 3}]


def fitted(problem, name="aarc", **options):
    return spgym.make_policy(name, **options).fit(problem)


@pytest.mark.parametrize(
    ("preset", "guarantees"),
    [("w12", [15_063.49, 18_126.98, 22_722.22]), ("a12", [1397.44, 3087.54, 5863.32])],
)
def test_checked_guarantees_of_the_commitment_contract(preset, guarantees):
    problem = spgym.make_problem("flexible-commitment", preset=preset)
    assert [fitted(problem, level=n / 7).guarantee for n in (2, 4, 7)] == pytest.approx(guarantees, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "guarantees"),
    [
        ({"lag": 1}, [75.516, 70.772, 62.612, 41.294]),
        ({}, [78.184, 77.961, 77.828, 48.675]),
        ({"lag": 1, "set": "ellipsoid"}, [85.227, 81.491, 73.981]),
    ],
)
def test_checked_guarantees_of_the_life_cycle(options, guarantees):
    problems = [spgym.make_problem("life-cycle", **each) for each in LIFE_CYCLES[: len(guarantees)]]
    assert [fitted(each, **options).guarantee for each in problems] == pytest.approx(guarantees, rel=2e-5)


@pytest.mark.parametrize(
    ("parameters", "mean", "worst"),
    list(zip(LIFE_CYCLES, [90.33, 87.96, 83.88, 58.22], [75.88, 71.14, 62.97, 41.66], strict=True)),
)
def test_checked_means_and_worst_corners_of_the_pareto_rule(parameters, mean, worst):
    problem = spgym.make_problem("life-cycle", **parameters)
    policy = fitted(problem, "paarc", lag=1)
    assert spgym.evaluate(problem, policy, 4000, jobs=1).totals().to_numpy().mean() == pytest.approx(
        mean, rel=0.01
    )
    found = worst_case(problem, policy, jobs=1)
    assert (found.value, found.exact, found.tried) == (pytest.approx(worst, rel=0.01), True, 4096)


@pytest.mark.parametrize(("memory", "lag"), [("all", 0), ("all", 1), ("all", 2), (1, 0), (0, 0)])
def test_the_counterpart_is_the_program_over_all_corners(plain, corners, memory, lag):
    problem = spgym.make_problem("life-cycle", horizon=4, preset="c3")
    paths, m = corners(*problem.model.noise.support()), plain()
    reach = 4 if memory == "all" else memory
    orders = [m.rule(paths[:, max(t - reach, 0) : t]) for t in range(4)]
    bounds = [m.rule(paths[:, : max(t + 1 - lag, 0) if memory else 0]) for t in range(4)]
    expected = m.best(m.profits(problem, paths, orders, bounds), "worst")
    assert fitted(problem, memory=memory, lag=lag).guarantee == pytest.approx(expected)


@pytest.mark.parametrize("setup_cost", [0, 3])
@pytest.mark.parametrize("lag", [0, 1])
def test_the_sampled_rule_is_a_plain_model(plain, corners, lag, setup_cost):
    problem = spgym.make_problem("life-cycle", horizon=4, setup_cost=setup_cost)
    paths, m = problem.model.noise.sample(20, np.random.default_rng(0)).noise[..., 0], plain()
    both = np.vstack([paths, corners(*problem.model.noise.support())])
    orders, taken = [m.rule(both[:, :t]) for t in range(4)], [m.variable(0, 1, "Integer") for _ in range(4)]
    for rule, setup in zip(orders, taken, strict=True):
        m.require(row for order in rule for row in (order >= 0, order <= 100 * setup))
    totals = m.profits(problem, paths, orders, [m.rule(paths[:, : t + 1 - lag]) for t in range(4)])
    policy = spgym.make_policy("mcl-ro", lag=lag).fit(problem, paths=paths[..., None])
    assert policy.predicted == pytest.approx(
        m.best([each - setup_cost * pulp.lpSum(taken) for each in totals])
    )
    assert policy.guarantee is None


def test_a_sampled_rule_too_large_to_branch_on_says_so(monkeypatch):
    problem = spgym.make_problem("life-cycle", horizon=5, setup_cost=3)
    exact = fitted(problem, "mcl-ro", scenarios=20)
    monkeypatch.setattr(robust_rules, "EXACT_NONZEROS", 0)
    rough = fitted(problem, "mcl-ro", scenarios=20)
    assert 0.95 * exact.predicted < rough.predicted <= exact.predicted + 1e-6
    assert "plan for mean demand" in rough.notes[-1]


def test_the_static_counterpart_on_an_ellipsoid_in_closed_form():
    # The stock is off its mean by at most the radius × sqrt(t), and the orders balance the two costs.
    demand = {"kind": "ball", "mean": 20, "radius": 3}
    problem = spgym.make_problem(
        "newsvendor", price=0, unit_cost=0, holding_cost=1, backlog_cost=3, demand=demand
    )
    expected = -sum(2 * 1 * 3 / (1 + 3) * 3 * t**0.5 for t in (1, 2, 3))
    assert fitted(problem, set="ellipsoid", memory=0).guarantee == pytest.approx(expected)


@pytest.mark.parametrize("name", ["aarc", "paarc", "mcl-ro"])
@pytest.mark.parametrize("unit", [1e-2, 1e5])
def test_an_ellipsoid_gives_the_same_rule_in_any_unit(name, unit):
    def predicted(unit):
        demand = {"kind": "uniform", "low": unit, "high": 4 * unit}
        problem = spgym.make_problem("ato-multistage", n_items=3, n_components=4, horizon=4, demand=demand)
        return fitted(problem, name, set="ellipsoid").predicted / unit

    assert predicted(unit) == pytest.approx(predicted(1), rel=1e-3)


def test_the_pareto_step_aims_at_the_mean_of_the_paths_that_give_the_set():
    problem, paths = spgym.make_problem("newsvendor"), np.array([[[30.0]] * 3, [[40.0]] * 3])
    same = problem.replace(demand={"kind": "uniform", "low": 30, "high": 40})
    trained = spgym.make_policy("paarc").fit(problem, paths=paths)
    assert trained.predicted == pytest.approx(fitted(same, "paarc").predicted)


def test_set_ups_on_an_ellipsoid_are_the_best_of_all_patterns():
    def guarantee(costs):
        return fitted(
            spgym.make_problem("life-cycle", horizon=3, setup_cost=costs), set="ellipsoid"
        ).guarantee

    # A pattern is forced by making its set-ups all but free, and the others too dear.
    patterns = map(np.array, itertools.product([0, 1], repeat=3))
    best = max(guarantee(np.where(taken, 1e-9, 100)) - 3 * taken.sum() for taken in patterns)
    assert guarantee(3) == pytest.approx(best, rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(
        [
            ("newsvendor", {"preset": "correlated"}),
            ("life-cycle", {"preset": "c3"}),
            ("life-cycle", {"setup_cost": 2}),
            ("flexible-commitment", {"preset": "a12"}),
            ("clearing-function", {}),
            ("fleet-mix", {}),
            ("substitution", {"n_products": 2, "law": "wide"}),
            ("ato-two-stage", {"n_items": 3, "n_components": 4, "horizon": 1}),
        ]
    ),
    st.sampled_from(["aarc", "paarc", "paarc:slack=0.1", "mcl-ro:scenarios=15"]),
    st.sampled_from(["box", "ellipsoid"]),
    st.sampled_from([0, 0.4, 1]),
    st.sampled_from([0, 1, "all"]),
    st.integers(0, 1),
)
def test_no_path_in_the_set_beats_the_guarantee_or_needs_a_repair(case, name, shape, level, memory, lag):
    problem = spgym.make_problem(case[0], **{"horizon": 3, **case[1]})
    policy = fitted(problem, name, set=shape, level=level, memory=memory, lag=lag)
    region, rng = policy.uncertainty(), np.random.default_rng(0)
    points = rng.normal(size=(400, *region.low.shape))
    points = (
        np.sign(points) if shape == "box" else points / np.sqrt((points**2).sum(axis=(1, 2), keepdims=True))
    )
    points[200:] *= rng.random(points[200:].shape)
    paths = region.low + (region.high - region.low) * (1 + points) / 2
    outcomes = spgym.evaluate(problem, policy, paths=paths, jobs=1).runs[0].outcomes
    assert policy.covers(paths).all()
    assert not policy.covers(region.high[None] * 1.01).any()
    assert not outcomes.repairs.any()
    if not name.startswith("mcl-ro"):
        floor = problem.model.sign * policy.guarantee
        assert outcomes.totals.min() >= floor - 1e-6 * (1 + abs(floor))


def test_slack_trades_the_guarantee_for_the_mean():
    problem = spgym.make_problem("life-cycle")
    best, kept, traded = fitted(problem), fitted(problem, "paarc"), fitted(problem, "paarc", slack=0.05)
    assert [kept.guarantee, traded.guarantee] == pytest.approx([best.guarantee, 0.95 * best.guarantee])
    means = spgym.evaluate(problem, [kept, traded], jobs=1).totals().mean().tolist()
    assert means[1] > 1.04 * means[0]


def test_the_set_of_an_unbounded_law_is_stated():
    problem = spgym.make_problem("newsvendor")
    policy = fitted(problem, coverage=0.9)
    assert policy.uncertainty().high == pytest.approx(15 + 2 * 1.644854)
    assert "central 90%" in policy.notes[0]
    paths = np.array([[[9.0], [10], [11]], [[12], [20], [11]]])
    assert (policy.fit(problem, paths=paths).uncertainty().high == paths[1]).all()
    assert "training paths" in policy.notes[0]


@pytest.mark.parametrize("name", ["aarc", "paarc"])
def test_no_guarantee_where_settling_matters_later(small_ato, name):
    for problem in (small_ato, spgym.make_problem("conwip-yield", horizon=3)):
        policy = fitted(problem, name)
        assert policy.guarantee is None
        assert "settling can change later rewards" in policy.notes[-1]


def test_noise_times_a_decision_is_withstood():
    class Harvest(spgym.Problem):
        horizon: int = 3
        demand: spgym.Process = spgym.Beta(a=2, b=5, low=10, high=20)
        crop: spgym.Process = spgym.Beta(a=5, b=2, low=0.8, high=1)

        def period(self, m):
            grown = m.noise("crop") * (sown := m.action("sow", high=60))
            left = m.next("stock", m.state("stock") + grown - m.noise("demand"))
            m.pay("seed", sown)
            m.pay("stock", m.maximum(left, -4 * left))

    policy = fitted(Harvest())
    assert worst_case(Harvest(), policy, jobs=1).value >= policy.guarantee - 1e-6
    assert policy.guarantee > fitted(Harvest(), memory=0).guarantee


@pytest.mark.parametrize("shape", ["box", "ellipsoid"])
def test_an_infeasible_counterpart_names_its_constraint(shape):
    class Short(spgym.Problem):
        demand: spgym.Process = spgym.Uniform(low=0, high=10)

        def period(self, m):
            made = m.action("make", high=5)
            m.require("all demand", made + m.recourse("bought", high=1) >= m.noise("demand"))
            m.pay("making", made)

    with pytest.raises(spgym.SolveError, match=r"no rule meets .*all demand in period 1"):
        fitted(Short(), set=shape)


class Machine(spgym.Problem):
    """An idle set-up would bring an allowance, but the simulator sets up only to make something."""

    sense = "cost"
    horizon: int = 2
    allowance: float = 0
    pack: int = 1
    demand: spgym.Process = spgym.Uniform(low=1, high=3)

    def period(self, m):
        made = m.action("make", high=12, multiple=self.pack)
        m.pay("making", 10 * made + m.setup(made))
        m.pay("bought", 5 * m.maximum(m.noise("demand") - made - self.allowance * m.setup(made), 0))


def test_no_guarantee_where_the_simulator_would_not_follow_the_rule():
    assert fitted(Machine()).guarantee == pytest.approx(30)
    for problem, why in ((Machine(allowance=3), "idle set-up"), (Machine(pack=4), "packs")):
        policy = fitted(problem)
        assert policy.guarantee is None
        assert why in policy.notes[-1]


def test_whole_actions_adjust_without_a_guarantee_where_fixed_ones_are_infeasible():
    file = Path(__file__).parents[2] / "data" / "problems" / "cooling.py"
    problem = spgym.make_problem(f"{file}:Cooling")
    policy = fitted(problem, "paarc")
    assert policy.guarantee is None
    assert fitted(problem.replace(whole=False), "paarc").guarantee is not None
    assert spgym.evaluate(problem, policy, 400, jobs=1).totals().to_numpy().mean() < 1.1 * 62_500


@pytest.mark.parametrize(("columns", "whole"), [(900, True), (899, False)])
def test_a_horizon_is_fitted_whole_while_its_counterpart_is_small(monkeypatch, columns, whole):
    monkeypatch.setattr(robust_policy, "WHOLE_COLUMNS", columns)
    policy = fitted(spgym.make_problem("newsvendor", horizon=30))
    assert (policy.guarantee is not None) == whole
    assert whole or "lookahead=30" in policy.notes[-1]


@pytest.mark.full
def test_the_papers_sampled_rule_with_set_ups_is_searched_to_the_end():
    policy = spgym.make_policy("mcl-ro", lag=1).fit(spgym.make_problem("life-cycle", setup_cost=3))
    assert not policy.warnings


def test_a_search_that_stops_early_warns(monkeypatch):
    problem = spgym.make_problem("life-cycle", setup_cost=3, horizon=12)
    assert not fitted(problem, memory=1).warnings
    monkeypatch.setattr(robust_rules, "NODES", 4)
    policy = fitted(problem, memory=1, set="ellipsoid")
    assert "stopped with a gap" in policy.warnings[0]


def test_a_budget_under_random_returns_is_refused_once_it_is_not_affine():
    problem = spgym.make_problem(f"{Path(__file__).parents[2]}/data/problems/assets.py:Assets")
    assert fitted(problem.replace(horizon=2)).guarantee is not None
    with pytest.raises(spgym.UnsupportedError, match="additive noise"):
        fitted(problem)
