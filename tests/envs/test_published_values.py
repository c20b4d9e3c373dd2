"""Presets against the papers' tables, and optima that were computed with separate code."""

import numpy as np
import pytest
from scipy import stats

import spgym

CONWIP_CASES = [
    f"10{costs}{capacity}{law}"
    for costs in "sp"
    for law in ("u", "n500", "n1000")
    for capacity in (5000, 1000)
]
CONWIP_OPTIMA = [23440, 23440, 46786, 43507, 93576, 32377, 22448, 22448, 44806, 33969, 89616, -21779]


def mean_value_optimum(problem):
    return spgym.make_policy("expected-value").fit(problem).predicted


@pytest.mark.parametrize(("preset", "optimum"), list(zip(CONWIP_CASES, CONWIP_OPTIMA, strict=True)))
def test_conwip_mean_value_optima(preset, optimum):
    assert mean_value_optimum(spgym.make_problem("conwip-yield", preset=preset)) == pytest.approx(
        optimum, abs=0.5
    )


def test_conwip_presets_are_in_the_order_of_table_4_1():
    presets = list(spgym.make_problem("conwip-yield").presets)
    assert presets == CONWIP_CASES + [f"15{case[2:]}" for case in CONWIP_CASES]
    assert spgym.make_problem("conwip-yield", preset="15P1000N1000").horizon == 15


@pytest.mark.parametrize("preset", ["c1", "c2", "c3"])
def test_life_cycle_hindsight_profit(preset):
    problem = spgym.make_problem("life-cycle", preset=preset)
    result = spgym.evaluate(problem, "hindsight", paths=problem.model.noise.mean()[None], jobs=1)
    assert result.totals()["hindsight"][0] == pytest.approx(91.533, abs=5e-4)


def test_life_cycle_costs_keep_the_ratios_of_table_5():
    c1, c2, c3 = (spgym.make_problem("life-cycle", preset=name) for name in ("c1", "c2", "c3"))
    np.testing.assert_allclose(c2.backlog_cost, 0.5 * c2.price)
    np.testing.assert_allclose(c1.holding_cost[:-1], 0.1 * c1.backlog_cost[:-1])
    np.testing.assert_allclose(c3.holding_cost[:-1], 1.5 * c3.backlog_cost[:-1])
    low, high = c2.model.noise.support()
    np.testing.assert_allclose((high - low) / (high + low), 0.14)


def test_a_preset_by_period_follows_the_horizon():
    most = [spgym.make_problem("flexible-commitment", preset="a12", horizon=n).max_order for n in (3, 14)]
    assert most[0].tolist() == [76, 54, 66]
    assert most[1][-4:].tolist() == [72, 63, 63, 63]


def test_newsvendor_demand_has_the_papers_moments():
    noise = spgym.make_problem("newsvendor", preset="correlated").model.noise
    np.testing.assert_allclose(noise.sd().ravel(), [2, 2 / 0.75**0.5, 2 / 0.75**0.5], rtol=1e-6)
    np.testing.assert_allclose(noise.mean(), 15, rtol=1e-6)


def test_clearing_presets_are_in_the_order_of_table_5_1():
    cases = [spgym.make_problem("clearing-function", preset=f"case{i}") for i in (1, 6, 11, 16)]
    expected = [(111.11, 122.86), (112, 180), (115, 313.33), (None, 980)]
    assert [(case.capacity, case.backlog_cost) for case in cases] == expected


def test_substitution_without_its_links_is_newsvendors():
    p = spgym.make_problem("substitution", substitute=False, setup_cost=0, preset="5-narrow-low")
    fractile = (p.shortage_cost - p.unit_cost) / (p.shortage_cost + p.holding_cost)
    x = stats.uniform(10, 90).ppf(fractile)
    expected = p.unit_cost @ x + (p.holding_cost @ (x - 10) ** 2 + p.shortage_cost @ (100 - x) ** 2) / 180
    midpoints = np.broadcast_to(10 + 90 * (np.arange(500)[:, None, None] + 0.5) / 500, (500, 1, 5))
    cost = spgym.evaluate(p, lambda now: x, paths=midpoints, jobs=1).totals().mean().item()
    assert cost == pytest.approx(expected, rel=1e-5)


def test_the_capacity_variant_allows_mean_demand_in_all():
    problem = spgym.make_problem("substitution", preset="10-wide-high-capacity")
    assert (problem.capacity, problem.substitute, problem.setup_cost.any()) == (
        pytest.approx(5050),
        False,
        False,
    )


def test_dear_setups_make_the_best_product_serve_every_demand():
    p = spgym.make_problem("substitution", setup_cost=1000, shortage_cost=50)
    expected = 1000 + 500 * p.unit_cost[0] + 100 * p.substitution_cost[0].sum()
    assert mean_value_optimum(p) == pytest.approx(expected)
