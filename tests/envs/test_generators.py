"""Instances that are drawn by a paper's recipe, or given in its format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spgym

ROOT = Path(__file__).parents[2]
LISTING = ROOT / "examples" / "gennaro-listing-4.json"
APPENDIX = (ROOT / "examples" / "gose-appendix-a.txt").read_text()
TINY = {
    "bom": [[1, 0], [1, 2], [0, 1]],
    "price": [10, 12],
    "component_cost": [1, 2, 3],
    "processing_time": [[1, 1, 1]],
    "capacity": 100,
    "demand": {"kind": "uniform", "low": 5, "high": 5},
}


def ato(**parameters):
    return spgym.make_problem("ato-two-stage", **parameters)


@pytest.mark.parametrize("seed", range(3))
def test_listing_4_gives_an_instance_by_its_recipe(seed):
    p = ato(instance=LISTING, instance_seed=seed, n_common_components=2)
    used, markup = p.bom > 0, p.price / (p.component_cost @ p.bom) - 1
    assert p.bom.shape == (50, 35) and p.processing_time.shape == (5, 50)
    assert set(p.bom.flat) == set(p.processing_time.flat) == set(range(6))
    assert used.sum(axis=0).min() >= 5 and used.sum(axis=0).max() <= 10
    assert (used[:10].sum(axis=1) == 1).all() and used[10:12].all() and used.any(axis=1).all()
    assert p.component_cost.min() >= 1 and p.component_cost.max() <= 5
    assert np.histogram(markup, [0.049, 0.2, 0.4, 0.601])[0].tolist() == [14, 10, 11]
    np.testing.assert_allclose(p.capacity, 0.8 * p.processing_time @ p.bom.sum(axis=1) * (100 + 400 / 3))


def test_listing_4_is_the_default_and_a_seed_changes_it():
    assert ato(instance=LISTING) == ato() != ato(instance_seed=1)


def test_listing_4_takes_other_laws_and_cost_ranges():
    marginal = {"distr": "normal", "mean": 300, "variance": 2500}
    p = ato(n_components=2, n_items=3, component_cost=[7, 8], dict_stoch={"marginal": marginal})
    assert p.demand == spgym.Normal(mean=300, sd=50)
    assert p.component_cost.tolist() != [7, 8] and (abs(p.component_cost - 7.5) <= 0.5).all()
    assert ato(n_components=2, n_items=3, component_cost=[7, 8]).component_cost.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("shape", "items", "used"),
    [
        ("M", 3, [[1, 0, 1], [0, 1, 1]]),
        ("W", 2, [[1, 0], [0, 1], [1, 1]]),
        ("nested", 3, [[1, 1, 1], [0, 1, 1], [0, 0, 1]]),
    ],
)
def test_classical_shapes(shape, items, used):
    problem = ato(shape=shape, n_items=items, gozinto_factor=[1, 2])
    assert problem.bom.tolist() == used
    assert problem.model.action_fields.size == len(used)


def test_an_override_leaves_the_rest_of_a_drawn_instance():
    assert ato(price=1).plain() == ato().plain() | {"price": [1.0] * 35}


def test_an_explicit_instance_needs_no_labels():
    problem = ato(**TINY)
    assert (problem.items, problem.machines) == (["item1", "item2"], ["machine1"])
    assert spgym.make_policy("expected-value").fit(problem).predicted == pytest.approx(
        5 * (10 - 3) + 5 * (12 - 7)
    )


def test_labels_come_from_named_tables_in_any_order():
    bom = pd.DataFrame(TINY["bom"], index=["frame", "wheel", "bell"], columns=["cart", "bike"])
    named = {
        "price": {"bike": 12, "cart": 10},
        "component_cost": pd.Series({"bell": 3, "frame": 1, "wheel": 2}),
    }
    for table in (bom, bom.to_dict("index")):
        problem = ato(**TINY | named | {"bom": table})
        labels = {"items": ["cart", "bike"], "components": ["frame", "wheel", "bell"]}
        assert problem == ato(**TINY, **labels)
    assert ato(**TINY, items=[4711, 4712]).items == ["4711", "4712"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": [1, 2, 3]}, r"price: expected one number or shape \(2,\) \(items\), got shape \(3,\)"),
        ({"component_cost": [1, 2]}, r"component_cost: .* shape \(3,\)"),
        ({"bom": [[1, 0], [1], [0, 1]]}, "bom: expected numbers in rows of equal length"),
        ({"bom": [1, 2, 3]}, r"bom: .*\(components × items\)"),
        ({"bom": []}, "bom: "),
        ({"bom": "none"}, "bom: "),
        ({"bom": [[1, 0], [1, -2], [0, 1]]}, r"bom\[1, 1\]: must not be negative, got -2"),
        ({"price": [10, np.nan]}, r"price\[1\]: must be a finite number, not NaN"),
        ({"price": None}, "price: expected numbers, got none"),
        ({"capacity": np.nan}, "capacity: must be a number or inf, not NaN"),
        ({"capacity": -np.inf}, "capacity: must not be negative"),
        ({"processing_time": [[1, 1]]}, r"processing_time: .* \(machines × components\)"),
        ({"items": ["a", "a"]}, "items: a is listed twice"),
        ({"items": ["a", "b", "c"]}, r"shape \(3,\) \(items\)"),
        ({"tightness": 1}, "tightness: this only shapes a generated instance"),
    ],
)
def test_a_wrong_explicit_instance_is_named(change, message):
    with pytest.raises(spgym.InputError, match=message):
        ato(**TINY | change)


def test_the_default_fleet_is_fleet_3():
    assert spgym.make_problem("fleet-mix") == spgym.make_problem(instance=ROOT / "tests/data/fleet-3.toml")


@pytest.mark.parametrize(
    ("costs", "unit", "external", "penalty"),
    [
        ("p1", (120, 240), (50, 120), [10, 30, 50, 100]),
        ("p2", (20, 100), (100, 200), [10, 30, 50, 100]),
        ("p3", (20, 100), (100, 200), [100, 150, 200, 250]),
        ("p4", (120, 240), (50, 120), [100, 150, 200, 250]),
    ],
)
def test_fleet_costs_follow_table_3(costs, unit, external, penalty):
    p = spgym.make_problem("fleet-mix", costs=costs, instance_seed=3)
    ranges = {"unit_cost": unit, "external_cost": external, "penalty": (penalty[:-1], penalty[1:])}
    ranges |= {"jobs_per_unit": (1, 4), "min_units": (0, 10), "max_units": (1000, 3000)}
    for name, (low, high) in (ranges | {"max_external": (1000, 2000)}).items():
        assert ((getattr(p, name) >= low) & (getattr(p, name) <= high)).all(), name
    assert all((np.diff(rising) >= 0).all() for rising in (p.unit_cost, p.external_cost, -p.jobs_per_unit))
    assert p != p.replace(instance_seed=4)
    np.testing.assert_array_equal(p.replace(horizon=5).penalty, p.penalty[:5])


@pytest.mark.parametrize("law", ["uniform", "beta"])
def test_fleet_laws_share_their_moments_and_peak_twice_a_week(law):
    problem = spgym.make_problem("fleet-mix", preset=f"p1-low-{law}-peaks", horizon=6)
    mean = np.outer([1.5, 1, 1, 1, 1.5, 1.5], [1000, 500, 300])
    np.testing.assert_allclose([problem.model.noise.mean(), problem.model.noise.sd()], [mean, mean / 2])
    assert problem.service_level.tolist() == [0.3, 0.4, 0.6]


@pytest.mark.parametrize("levels", [["vans"], ["a", "b"], list("abcde")])
def test_a_fleet_may_have_any_number_of_levels(levels):
    scalars = {"unit_cost": 10, "jobs_per_unit": 2, "penalty": 50, "demand.mean": 100, "demand.sd": 0}
    problem = spgym.make_problem("fleet-mix", levels=levels, horizon=2, **scalars)
    assert spgym.make_policy("expected-value").fit(problem).predicted == pytest.approx(1000 * len(levels))


def clearing(tmp_path, text, **changes):
    (tmp_path / "gose.txt").write_text(text, encoding="utf-8")
    return spgym.make_problem("clearing-function", instance=tmp_path / "gose.txt", **changes)


def test_appendix_a_loads_as_printed(tmp_path):
    printed = "```\n" + APPENDIX.replace("\noutputFile", "```\n\noutputFile")
    p = clearing(tmp_path, printed)
    assert printed.rstrip().endswith("outputFile:smallTest.dat")
    assert (p.horizon, p.initial_wip, p.initial_stock, p.capacity, p.discount) == (4, 500, 0, 3000, 0.99)
    assert (p.wip_cost, p.holding_cost, p.backlog_cost) == (1, 1, 9)
    assert p.segments == [(0, 1), (1000, 0.5)]
    assert p.model.noise.mean().ravel() == pytest.approx([2000, 3000, 2000, 2000])
    assert np.linalg.eigvalsh(p.demand.covariance) == pytest.approx([197, 380], rel=1e-3)
    assert p.demand.covariance[0, 0] == pytest.approx(0.8817**2 * 197 + 0.4719**2 * 380)


def test_appendix_a_as_people_type_it(tmp_path):
    typed = "\ufeff" + APPENDIX.replace(":", " : ").replace("-", "−").replace("\n", "\r\n").upper()
    assert clearing(tmp_path, typed) == clearing(tmp_path, APPENDIX)
    assert clearing(tmp_path, APPENDIX, horizon=2).model.noise.mean().ravel() == pytest.approx([2000, 3000])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b:9", "b:nine", "line 16, b: expected a number"),
        ("b:9", "b:-9", "line 16, b: must be at least 0"),
        ("b:9", "b:9\nb:8", "line 17: b is also on line 16"),
        ("b:9", "b 9", "line 16: expected name:value"),
        ("D2[3]:2000\n", "", r"D2\[3\]: a value is required"),
        ("T:4", "T:3", r"line 9: unknown name 'D3\[4\]'"),
        ("T:4", "T:4.5", "T: expected a whole number"),
        ("T:4", "T:1e9", "over the limit on horizon"),
        ("H:2", "H:5", "H: must be at most 4"),
        ("beta2:3000", "beta2:5000", "beta2: must be at most 4000"),
        ("S[1][1]:-", "S[1][1]:", "S: the columns must be orthogonal"),
    ],
)
def test_a_wrong_appendix_file_is_named(tmp_path, old, new, message):
    with pytest.raises(spgym.InputError, match=f"gose.txt: .*{message}"):
        clearing(tmp_path, APPENDIX.replace(old, new))
