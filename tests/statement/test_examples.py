"""A user's problem and policy: from a file, from Python, as a plug-in, and as the tutorial writes them."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spgym

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
BAKERY = f"{EXAMPLES / 'bakery.py'}:Bakery"
FARMER = f"{EXAMPLES / 'plugin' / 'spgym_farmer.py'}:Farmer"


def test_the_bakery_has_at_most_40_lines():
    assert len((EXAMPLES / "bakery.py").read_text().splitlines()) <= 40


@pytest.mark.parametrize("problem", [BAKERY, FARMER], ids=["bakery", "farmer"])
def test_a_problem_in_a_file_has_both_environments(problem):
    env, envs = spgym.Env(problem, scaled=True), spgym.VectorEnv(problem, 4, scaled=True)
    check_env(env, skip_render_check=True)
    env.reset(seed=1)
    envs.reset(seed=1)
    action = np.full(env.action_space.shape, 0.4)
    assert envs.step(action)[1][0] == pytest.approx(env.step(action)[1])


def test_the_command_line_and_python_agree(run):
    own = [f"{EXAMPLES / 'top_up.py'}:{name}" for name in ("top_up_to_120", "TopUp:quantile=0.9")]
    policies = ["random", "expected-value", "dldr:scenarios=50", *own, "hindsight"]
    options = [word for policy in policies for word in ("--policy", policy)]
    status, out, _ = run(
        "evaluate", "--env", BAKERY, "--set", "price=4", *options, "--episodes", 30, "--json"
    )
    means = [policy["mean"] for policy in json.loads(out)["policies"]]
    bakery = runpy.run_path(str(EXAMPLES / "bakery.py"))["Bakery"](price=4)
    assert status == 0
    assert means == pytest.approx(spgym.evaluate(bakery, policies, 30, jobs=1).summary()["mean"].tolist())
    assert means[0] < means[1] < means[4] < means[5]


@pytest.mark.full
@pytest.mark.parametrize("problem", [BAKERY, FARMER], ids=["bakery", "farmer"])
def test_every_fitting_policy_runs(problem):
    result = spgym.evaluate(problem, "all", episodes=20, jobs=1)
    totals = result.totals()
    assert totals.le(totals["hindsight"] + 1e-4, axis=0).all(axis=None)
    assert len(totals.columns) + len(result.skipped) == len(spgym.registry.entries(spgym.registry.POLICIES))
    assert problem != BAKERY or len(totals.columns) >= 15


def test_the_farmer_has_the_textbook_values():
    years = np.outer([0.8, 1.0, 1.2], [2.5, 3, 20])[:, None]
    result = spgym.evaluate(
        FARMER, ["expected-value", lambda now: [170, 80, 250], "hindsight"], paths=years, jobs=1
    )
    assert result.summary()["mean"].tolist() == pytest.approx([107_240, 108_390, 115_405.56], abs=0.01)


def test_an_installed_plugin_is_found_by_name(tmp_path):
    project = tomllib.loads((EXAMPLES / "plugin" / "pyproject.toml").read_text())["project"]
    record = tmp_path / "spgym_farmer-0.1.0.dist-info"  # what an installer leaves beside the module
    record.mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 0.1.0\n")
    (record / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
            for group, points in project["entry-points"].items()
        )
    )
    script = """
import gymnasium, spgym.cli
assert gymnasium.make("spgym:farmer-v0", land=100).action_space.high.tolist() == [100] * 3
assert gymnasium.make_vec("spgym:farmer-v0", num_envs=5).reset(seed=0)[0].shape == (5, 4)
spgym.cli.main("evaluate --env farmer --policy equal-fields --policy hindsight --episodes 9 --json".split())
"""
    paths = os.pathsep.join(map(str, [tmp_path, EXAMPLES / "plugin"]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["env"] == "farmer"
    assert 0 < summary["policies"][0]["mean"] < summary["policies"][1]["mean"]


def test_the_tutorial_runs(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "tutorial-problem.md").read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|toml|sh)\n(.*?)```", page, re.DOTALL):
        if file := re.match(r"# (\S+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        else:
            for command in code.replace("\\\n", "").splitlines():
                status, _, err = run(*shlex.split(command)[1:])
                assert status == 0, err
    means = names["result"].summary()["mean"]
    assert means["expected-value"] < means["TopUp"] < means["hindsight"]
    assert names["rewards"].shape == (256,)
