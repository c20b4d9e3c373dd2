"""Parameters that contradict each other, and limits that are lifted."""

import json

import numpy as np
import pytest

import spgym

SMALL = {"n_items": 3, "n_components": 4, "n_machines": 2, "horizon": 2}


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        (
            "flexible-commitment",
            {"min_order": 300},
            r"min_order\[0\]: must be at most max_order, 200, got 300",
        ),
        (
            "flexible-commitment",
            {"salvage": 13},
            "salvage: must be at most .* 12, or the final cost is not convex",
        ),
        ("life-cycle", {"salvage": 1.3, "unit_cost": 2}, "salvage: .* 1.2, or the final cost is not convex"),
        ("fleet-mix", {"min_units": [0, 4000, 0]}, r"min_units\[1\]: must be at most max_units"),
        ("fleet-mix", {"min_external": 9, "max_external": 8}, "min_external.* at most max_external"),
        ("fleet-mix", {"service_level": 80}, "service_level: must be at most 1, got 80"),
        ("fleet-mix", {"levels": []}, "levels: the list is empty"),
        ("fleet-mix", {"costs": "p5"}, "costs: unknown value 'p5'"),
        ("fleet-mix", {"levels": ["a", "b"], "penalty": [1, 2, 3]}, r"penalty: .*\(periods × levels\)"),
        ("conwip-yield", {"yield_rate.high": 1.2}, "yield_rate: a share must be at most 1.* 1.2"),
        ("conwip-yield", {"yield_rate": spgym.Normal(mean=0.95, sd=0.05)}, "yield_rate: a share must be"),
        ("conwip-yield", {"capacity": -1}, "capacity: must not be negative"),
        ("clearing-function", {"capacity": np.nan}, "capacity: must be a finite number"),
        ("clearing-function", {"preset": "case17"}, "unknown preset 'case17'"),
        ("substitution", {"substitution_cost": -1}, "substitution_cost: must not be negative"),
        ("substitution", {"products": "abc"}, "products: must be a valid list"),
        ("substitution", {"n_products": 10**6}, "over the limit"),
        ("newsvendor", {"price": np.inf}, "price: must be a finite number"),
        ("newsvendor", {"horizon": 0}, "horizon: must be a whole number, at least 1"),
        ("newsvendor", {"horizon": np.nan}, "horizon: must be a whole number"),
        ("newsvendor", {"horizon": 10**400}, "over the limit on horizon"),
        ("newsvendor", {"prise": 2}, "unknown parameter 'prise'; did you mean 'price'"),
        ("newsvendor", {"demand.sd": -1}, "demand: sd: must not be negative"),
        ("ato-multistage", {"component_cost": [1, 5]}, r"component_cost: .* shape \(30,\)"),
        (
            "ato-multistage",
            {"n_components": 9, "component_cost": [5, 1]},
            "component_cost: the range .* empty",
        ),
        ("ato-multistage", {"gozinto_factor": [0, 1]}, "gozinto_factor: the range .* empty"),
        ("ato-multistage", {"n_common_components": 30}, "add up to more than 30 components"),
        ("ato-multistage", {"perc_low_margin_item": 0.9}, "add up to more than 1"),
        (
            "ato-multistage",
            {"shape": "W", "components": ["a"]},
            "components: the W shape with 10 items has 11",
        ),
        ("ato-multistage", {"shape": "nested", "n_items": 10**6}, "over the limit"),
    ],
)
def test_a_wrong_parameter_is_named(name, parameters, message):
    with pytest.raises(spgym.InputError, match=message):
        spgym.make_problem(name, **parameters)


@pytest.mark.parametrize(
    ("name", "parameters", "limit"),
    [
        ("ato-multistage", SMALL, "capacity"),
        ("ato-multistage", SMALL, "stock_limit"),
        ("clearing-function", {"horizon": 4, "initial_stock": -50}, "capacity"),
        ("conwip-yield", {"preset": "10s1000n1000", "horizon": 4}, "capacity"),
        ("substitution", {"preset": "5-normal-low-capacity"}, "capacity"),
        ("flexible-commitment", {"horizon": 3}, "max_order"),
        ("fleet-mix", {"horizon": 2}, "max_units"),
        ("fleet-mix", {"horizon": 2}, "max_external"),
    ],
)
def test_an_infinite_limit_is_no_limit(name, parameters, limit):
    unlimited, slack = (spgym.make_problem(name, **parameters, **{limit: each}) for each in (np.inf, 1e7))
    totals = [
        spgym.evaluate(problem, ["hindsight", "expected-value"], 3, jobs=1).totals()
        for problem in (unlimited, slack)
    ]
    np.testing.assert_allclose(totals[0]["hindsight"], totals[1]["hindsight"], rtol=1e-6)
    assert np.isfinite(unlimited.model.action_high).all() and np.isfinite(totals[0]).all(axis=None)
    assert spgym.make_problem(name, **json.loads(json.dumps(unlimited.plain(), allow_nan=False))) == unlimited


def test_one_machine_may_be_unlimited():
    problem = spgym.make_problem("ato-multistage", **SMALL, capacity=[np.inf, 50])
    assert problem.model.stages[0].limits.names == ("capacity[machine2]",)


def test_one_substitution_cost_spares_a_products_own_demand():
    problem = spgym.make_problem("substitution", products=("fast", "slow"), substitution_cost=3)
    assert problem.substitution_cost.tolist() == [[0, 3], [0, 0]]


def test_a_plant_needs_no_machines():
    problem = spgym.make_problem("ato-two-stage", bom=[[1], [2]], price=[9], component_cost=[1, 2])
    assert spgym.evaluate(problem, "expected-value", 2).summary()["predicted"].iloc[0] == pytest.approx(
        4 * 700 / 3
    )
