"""The benchmark's bookkeeping. No test here asserts a time."""

import json
import subprocess
import sys

import pytest

from spgym.cli import main
from spgym.errors import InputError, SpgymError
from spgym.experiments.benchmark import exact, rollouts, scale, suite
from spgym.experiments.benchmark.measure import Comparison, require_equal


def test_a_case_runs_in_its_own_process_and_prints_json(tmp_path):
    command = [sys.executable, "-m", "spgym", "benchmark", "settling", "--quick", "--json"]
    rows = json.loads(subprocess.run(command, capture_output=True, check=True, cwd=tmp_path).stdout)["rows"]
    assert [row["target"] for row in rows] == [25, 10]
    assert [row["ratio"] for row in rows] == [row["theirs"] / row["ours"] for row in rows]


def test_verdicts_follow_from_the_ratio_and_a_missing_side_is_named(monkeypatch):
    monkeypatch.setattr(rollouts, "missing_extra", lambda: "install the extra")
    found = [Comparison("a", "b", 1, 5, 5), Comparison("c", "d", 1, 4.9, 5), *rollouts.ppo_rollouts(True)]
    monkeypatch.setattr(suite, "isolated", lambda *_: (found, 1e8))
    rows = suite.run_cases(["ppo"], quick=True)
    assert [row["verdict"] for row in rows] == ["met", "MISSED", "missing"]
    assert "install the extra" in suite.cases_text(rows)


def test_dp_is_timed_without_its_peer(monkeypatch):
    find = exact.importlib.util.find_spec
    monkeypatch.setattr(
        exact.importlib.util,
        "find_spec",
        lambda name, *more: None if name == "dynaplex" else find(name, *more),
    )
    (row,) = exact.lost_sales(quick=True)
    assert row.theirs is None and "pip install dynaplex" in row.note


def test_a_failed_case_is_reported_beside_the_others(monkeypatch, capsys):
    def isolated(_, name, quick):
        require_equal("totals", 2.0 if name == "cores" else 1.0, 1.0)
        return [Comparison("a", "b", 1, 5, 5)], 1e8

    monkeypatch.setattr(suite, "isolated", isolated)
    with pytest.raises(SystemExit, match="1"):
        main(["benchmark", "cores", "startup", "--json"])
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["verdict"] for row in rows] == ["FAILED", "met"]
    assert "totals: our answer and the baseline's differ" in suite.cases_text(rows)


@pytest.mark.parametrize("ours", [1.001, float("nan")])
def test_unequal_answers_give_no_ratio(ours):
    with pytest.raises(SpgymError, match="differ"):
        require_equal("work", ours, 1.0)


def test_an_unknown_case_gets_a_suggestion():
    with pytest.raises(InputError, match="settling"):
        suite.run_cases(["setling"], quick=True)


def test_growth_is_measured_along_each_size_that_a_policy_has(monkeypatch):
    monkeypatch.setattr(scale, "_within_patience", scale._measure)
    monkeypatch.setenv("SPGYM_MAX_EPISODES", "500")
    rows = scale.measure_growth(["random"], quick=True)
    statuses = {row["tenfold"]: row["status"] for row in rows}
    assert statuses == {None: "ok", "episodes": "refused", "periods": "ok", "items": "ok"}
    assert "SPGYM_MAX_EPISODES" in scale.growth_text(rows)


@pytest.mark.parametrize("name", scale.TENFOLD_SAMPLES)
def test_tenfold_samples_are_valid_options(name):
    options = scale._tenfold_sample(name)(scale.make_problem("ato-multistage").model)
    assert options and scale.make_policy(name, **options).options.given() == options
