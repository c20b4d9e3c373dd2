"""`spgym train`, and life without the extra."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import spgym
from spgym.policies.reinforcement.policy import Reinforcement
from spgym.rl.report import learning_curve
from spgym.rl.runs import usual_rivals

TRAIN = ("train", "--env", "newsvendor", "--episodes", 200, "--jobs", 1)
WITHOUT_EXTRA = (
    "import sys; sys.modules.update(torch=None, stable_baselines3=None); from spgym.cli import main; main()"
)


def test_seeds_are_reported_with_their_spread_and_their_files_evaluate_alike(sb3, run, tmp_path):
    rivals = ("--against", "expected-value", "--against", "base-stock", "--against", "hindsight")
    status, out, err = run(*TRAIN, *rivals, "--steps", 4000, "--seeds", 3, "--out", tmp_path, "--json")
    summary = json.loads(out)
    training, rows = summary["training"], {each["name"]: each for each in summary["policies"]}
    means = [rows[f"ppo seed {seed}"]["mean"] for seed in range(3)]
    assert status == 0 and "seed 2: 100%" in err
    assert len(set(means)) == 3
    assert [training["range"][0], training["median"], training["range"][1]] == sorted(means)
    assert training["best_rival"]["mean"] == rows["base-stock"]["mean"] > rows["expected-value"]["mean"]
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 1 + 3 * 2

    *curves, rival, bound = learning_curve(summary).axes[0].lines
    assert any(point == pytest.approx(means[1]) for point in curves[1].get_ydata())
    assert rival.get_ydata()[0] == training["best_rival"]["mean"]
    assert bound.get_ydata()[0] == summary["best_bound"]["value"]

    _, out, _ = run("evaluate", *TRAIN[1:], "--policy", tmp_path / "seed-1.spgym", "--json")
    assert json.loads(out)["policies"][0]["mean"] == means[1]


def test_the_usual_rivals_suit_the_problem():
    staged, single = (usual_rivals(spgym.make_problem(name).model) for name in ("newsvendor", "fleet-mix"))
    assert staged == ["expected-value", "base-stock", "sddp", "hindsight"]
    assert single == ["expected-value", "two-stage", "hindsight"]


def interrupt_after(monkeypatch, saves):
    save, left = Reinforcement.save, iter(range(saves - 1, -1, -1))

    def interrupting(policy, path):
        save(policy, path)
        if not next(left):
            raise KeyboardInterrupt

    monkeypatch.setattr(Reinforcement, "save", interrupting)


def test_resumed_ppo_ends_exactly_as_unbroken_ppo_does(sb3, run, tmp_path, monkeypatch):
    command = (*TRAIN, "--steps", 12_000, "--against", "none", "--out")
    run(*command, tmp_path / "whole")
    with monkeypatch.context() as patch:
        interrupt_after(patch, 2)
        assert run(*command, tmp_path / "parts")[0] == 130
    status, _, err = run(*command, tmp_path / "parts", "--resume")
    assert status == 0 and len(err.splitlines()) == 2
    whole, parts = ((tmp_path / name / "seed-0.spgym").read_bytes() for name in ("whole", "parts"))
    assert whole == parts


def test_sac_resumes_with_a_larger_budget_but_no_other_change(sb3, run, tmp_path):
    command = (*TRAIN, "--against", "none", "--out", tmp_path, "--policy")
    run(*command, "sac:steps=192")
    before = spgym.make_policy(tmp_path / "seed-0.spgym").learnt
    assert "pass --resume, --force" in run(*command, "sac")[2]
    assert "width was 64, and is now 8" in run(*command, "sac:width=8", "--resume")[2]
    assert "--policy was sac" in run(*command, "ppo", "--resume")[2]
    assert "another problem" in run(*command, "sac", "--resume", "--set", "price=2")[2]
    assert run(*command, "sac:steps=384", "--resume")[0] == 0
    after = spgym.make_policy(tmp_path / "seed-0.spgym").learnt
    assert after["watched"][:2] == before["watched"] and after["steps"] == 384
    updates = [each["learner"]["moments"][1]["0"]["step"] for each in (before, after)]
    assert updates[1] == 2 * updates[0]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_leaves_a_usable_checkpoint(sb3, tmp_path):
    command = [sys.executable, "-m", "spgym", *map(str, TRAIN), "--steps", "400000", "--out", "run"]

    def listen():  # a test run in the background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as job:
        lines = [job.stderr.readline(), job.stderr.readline()]
        job.send_signal(signal.SIGINT)
        err = job.stderr.read()
    assert job.returncode == 130, (lines, err)
    assert "--resume" in err and "Traceback" not in err
    policies = [tmp_path / "run" / "seed-0.spgym", "expected-value"]
    assert np.diff(spgym.evaluate("newsvendor", policies, jobs=1).summary()["mean"]) < -0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "dldr"], "train takes ppo or sac"),
        (["--seeds", 0], "seeds: must be a whole number"),
        (["--steps", -1], "steps: must not be negative"),
        (["--policy", "ppo:form=level"], "form: unknown value"),
        (["--against", "hindsite"], "did you mean 'hindsight'"),
        (["--resume"], "holds no checkpoint"),
    ],
)
def test_bad_input_fails_before_anything_is_written(sb3, run, tmp_path, arguments, message):
    status, _, err = run(*TRAIN, "--out", tmp_path / "run", *arguments)
    assert status == 2 and message in err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("command", ["evaluate", "train"])
def test_without_the_extra_the_message_says_how_to_install_it(run, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    status, _, err = run(command, "--env", "newsvendor", "--policy", "ppo")
    assert status == 2 and 'pip install ".[rl]"' in err


def test_without_the_extra_fit_says_so_too(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(spgym.UnsupportedError, match=r"\[rl\]"):
        spgym.make_policy("sac").fit(spgym.make_problem("newsvendor"))


def test_a_saved_model_acts_without_torch(trained, tmp_path):
    trained.save(tmp_path / "ppo.spgym")
    arguments = ["evaluate", "--env", "newsvendor", "--policy", "ppo.spgym", "--json"]
    out = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRA, *arguments], cwd=tmp_path)
    expected = spgym.evaluate("newsvendor", trained, jobs=1).summary()["mean"].item()
    assert json.loads(out)["policies"][0]["mean"] == expected


def test_a_policy_trained_on_given_paths_can_plan(sb3, run, tmp_path):
    rows = [f"{path},{period},{12 + path}" for path in range(1, 6) for period in (1, 2, 3)]
    (tmp_path / "paths.csv").write_text("\n".join(["path,period,demand", *rows]))
    given = ("--train", tmp_path / "paths.csv", "--against", "none")
    assert run(*TRAIN, *given, "--steps", 1, "--out", tmp_path / "run")[0] == 0
    assert run("plan", "--policy", tmp_path / "run" / "seed-0.spgym", "--json")[0] == 0


def test_a_teacher_with_several_options_survives_the_spec():
    policy = spgym.make_policy("ppo:imitate='dldr:scenarios=20,memory=2',steps=5")
    assert policy.options.imitate == "dldr:scenarios=20,memory=2"
    assert spgym.make_policy(policy.spec).options == policy.options
