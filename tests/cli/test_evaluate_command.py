import json
from pathlib import Path

import pytest

ATO = str(Path(__file__).parents[1] / "data" / "ato-10x30.toml")
PROMISED = (
    "name mean std stderr ci95 worst cvar95 predicted guarantee bound first_action terms repairs "
    "fit_seconds run_seconds"
)


def test_json_has_the_promised_keys_in_the_order_given(run):
    code, out, _ = run(
        "evaluate", "--env", "newsvendor", "--policy", "random", "--policy", "expected-value", "--json"
    )
    summary = json.loads(out)
    assert code == 0
    assert [summary[key] for key in ("format", "env", "sense", "episodes", "seed")] == [
        1,
        "newsvendor",
        "profit",
        1000,
        0,
    ]
    assert [each["name"] for each in summary["policies"]] == ["random", "expected-value"]
    assert set(PROMISED.split()) <= summary["policies"][0].keys()
    assert summary["policies"][1]["first_action"] == {"order": [pytest.approx(15)]}
    assert summary["pairs"][0].keys() == {"a", "b", "difference", "ci95", "p_value"}


def test_settings_override_with_dotted_keys_and_lists(run):
    settings = ["--set", "demand.sd=0", "--set", "horizon=2", "--set", "price=[2,3]"]
    _, out, _ = run(
        "evaluate", "--env", "newsvendor", *settings, "--policy", "expected-value", "--episodes", 2, "--json"
    )
    assert json.loads(out)["policies"][0]["mean"] == pytest.approx(15 * 1 + 15 * 2)


def test_a_policy_from_a_file_on_the_first_given_paths(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Fixed:\n  def __init__(self, q=0): self.q = q\n  def act(self, now): return self.q\n"
    )
    (tmp_path / "paths.csv").write_text("path,period,demand\n1,1,10\n2,1,12\n3,1,99\n")
    arguments = [
        "--policy",
        f"{tmp_path}/mine.py:Fixed:q=12",
        "--paths",
        tmp_path / "paths.csv",
        "--episodes",
        2,
    ]
    _, out, _ = run("evaluate", "--env", "newsvendor", "--set", "horizon=1", *arguments, "--json")
    assert json.loads(out)["policies"][0]["mean"] == pytest.approx(1.4 * 11 - 12 - 0.1)


def test_tables_are_the_default(run):
    assert "hindsight (bound)" in run("evaluate", "--env", "newsvendor", "--policy", "hindsight")[1]
    assert {"newsvendor", "dldr"} <= set(run("list")[1].split())
    assert "backlog_cost" in run("describe", "newsvendor")[1]
    assert "similarity" in run("describe", "dldr")[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--instance", ATO, "--set", "capacity=-5"], ["capacity", "negative"]),
        (["--instance", ATO, "--set", "price=[1,2]"], ["price", "shape", "(10,)"]),
        (["--instance", ATO, "--set", "holding_cost=nan"], ["holding_cost", "NaN"]),
        (["--instance", ATO, "--set", "demand.low=[1,2,3]"], ["demand", "low"]),
        (["--env", "ato-multistage", "--set", "capacty=5"], ["capacty", "did you mean 'capacity'"]),
        (["--env", "ato-multistag"], ["did you mean 'ato-multistage'"]),
        (["--env", "newsvendor", "--preset", "corelated"], ["did you mean 'correlated'"]),
        (["--env", "newsvendor", "--policy", "dldrr"], ["did you mean 'dldr'"]),
        (["--env", "newsvendor", "--policy", "dldr:scenario=5"], ["did you mean 'scenarios'"]),
        (["--env", "newsvendor", "--episodes", "0"], ["episodes", "at least 1"]),
        (["--env", "newsvendor", "--seed", "-1"], ["seed"]),
        (["--env", "newsvendor", "--episodes", "10000000000"], ["SPGYM_MAX_EPISODES"]),
        (["--instance", "absent.toml"], ["absent.toml"]),
        (["--env", "newsvendor", "--paths", "absent.csv"], ["absent.csv"]),
        ([], ["--env"]),
    ],
)
def test_bad_input_gives_status_2_and_one_message(run, arguments, words):
    code, out, err = run("evaluate", "--policy", "random", *arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert all(word in err for word in words), err


def test_a_fault_in_a_file_names_the_file(run, tmp_path):
    (tmp_path / "plant.toml").write_text(Path(ATO).read_text().replace("164967.0", "-1"))
    code, _, err = run("evaluate", "--instance", tmp_path / "plant.toml", "--policy", "random")
    assert code == 2
    assert all(word in err for word in ("plant.toml", "capacity", "negative"))
