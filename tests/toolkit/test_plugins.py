"""A plug-in can do with public names what a built-in method does."""

import ast
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym import toolkit

ROOT = Path(__file__).parents[2]
PLUGIN = ROOT / "examples" / "plugin"
POLICY = f"{PLUGIN / 'spgym_sample_average.py'}:SampleAverage"


@pytest.mark.parametrize("file", sorted(PLUGIN.glob("*.py")), ids=lambda file: file.name)
def test_the_plugin_uses_public_names_alone(file):
    used = []
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert [each.name for each in node.names if each.name.startswith("spgym.")] == []
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("spgym"):
            assert node.module in ("spgym", "spgym.toolkit")
            used += [(node.module, each.name) for each in node.names]
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            used += [("spgym", node.attr)] * (getattr(node.value, "id", None) == "spgym")
    assert used
    assert [name for module, name in used if name not in importlib.import_module(module).__all__] == []


def test_the_plugin_plants_what_the_textbook_does():
    farmer = spgym.make_problem(f"{PLUGIN / 'spgym_farmer.py'}:Farmer")
    policy = spgym.make_policy(f"{POLICY}:scenarios=256").fit(farmer)
    assert policy.predicted == pytest.approx(108_390, rel=0.005)
    assert policy(spgym.Env(farmer).reset(seed=0)[0]) == pytest.approx([170, 80, 250])


def test_the_plugin_plans_a_long_horizon_in_windows():
    problem = spgym.make_problem("newsvendor", horizon=12)
    specs = [f"{POLICY}:lookahead=2,end_value=true", "base-stock"]
    ours, optimum = spgym.evaluate(problem, specs, episodes=4, jobs=1).summary()["mean"]
    assert ours == pytest.approx(optimum, rel=0.02)


def test_the_guides_examples_give_the_known_values():
    text = (ROOT / "docs" / "toolkit.md").read_text("utf-8")
    found = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, found)
    assert found["best"].value == pytest.approx(16.4285, abs=1e-4)
    assert found["form"].first_action(found["solution"].x) == pytest.approx([14])
    level = stats.norm(15, 2).ppf(2 / 3)
    assert found["TenThenOne"]().fit("newsvendor").learnt["first"] == pytest.approx([level], abs=0.7)
    builtin = spgym.make_policy("ldr:memory=all,scenarios=100").fit("newsvendor")
    assert found["LongMemory"]().fit("newsvendor").predicted == pytest.approx(builtin.predicted)


@pytest.mark.parametrize(
    ("branching", "options", "message"),
    [
        ([], {}, "1 to 3 periods"),
        ([2] * 4, {}, "1 to 3 periods"),
        ([0], {}, "positive"),
        ([2], {"method": "sobol"}, "monte-carlo"),
        ([2], {"sampling": "sobol"}, "quasi-random"),
    ],
)
def test_a_tree_that_cannot_be_grown_is_refused(branching, options, message):
    now = spgym.Situation.initial(spgym.make_problem("newsvendor").model)
    with pytest.raises(spgym.InputError, match=message):
        toolkit.grow_tree(now, branching, np.random.default_rng(0), **options)
