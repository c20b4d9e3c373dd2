import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import spgym
from spgym.parallel import cluster
from spgym.studies import running
from spgym.studies.report import pooled
from spgym.studies.study import run_study

MANUAL = Path(__file__).parents[2] / "docs" / "studies.md"
STUDY = """
policies = [{policies}]
seeds = [0, 1]
episodes = 30
[[problems]]
env = "newsvendor"
set.horizon = 2
grid.demand.sd = {sds}
"""
POLICIES = '''
import os, pathlib, time
import spgym

class Stall(spgym.Problem):
    price: float = spgym.table("periods", default=2.0)
    demand: spgym.Process = spgym.Uniform(low=10, high=20)

    def period(self, m):
        order = m.action("order")
        m.earn("profit", self.price[0] * (order - m.maximum(order - m.noise("demand"), 0)) - order)

def broken(now):
    raise ZeroDivisionError("no luck")

def gated(now):
    """Waits for as long as the test holds the gate shut."""
    gate = pathlib.Path(__file__).with_name("gate")
    if gate.exists():
        gate.with_name("waiting").touch()
    while gate.exists():
        time.sleep(0.05)
    return 15.0

def fatal(now):
    """Kills the first worker that runs it. Slow, so that workers are started."""
    mark = pathlib.Path(__file__).with_name("killed")
    if os.getpid() == {pid}:
        time.sleep(float(os.environ.get("LINGER", 0)))
    elif not mark.exists():
        mark.touch()
        os._exit(9)
    return 15.0
'''


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES.replace("{pid}", str(os.getpid())))

    def write(*policies, sds=(1, 2)):
        text = STUDY.format(policies=", ".join(f'"{each}"' for each in policies), sds=list(sds))
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def table_of(file, folder, **keywords):
    run_study(file, file.parent / folder, **keywords)
    return (file.parent / folder / "table.csv").read_text()


def test_a_study_gives_what_evaluate_gives(study):
    table = run_study(study("expected-value", "hindsight"), jobs=1)
    problem = spgym.make_problem("newsvendor", horizon=2, demand={"sd": 2})
    expected = spgym.evaluate(problem, ["expected-value", "hindsight"], 30, seed=1).summary()
    rows = table[(table["set:demand.sd"] == 2) & (table["seed"] == 1)].set_index("policy")
    assert len(table) == 8
    pd.testing.assert_frame_equal(rows[["mean", "std", "gap"]], expected[["mean", "std", "gap"]])


def test_seeds_that_meet_the_same_paths_do_not_narrow_the_interval(study, tmp_path):
    demand = "".join(f"{path},{t},{10 + 3 * path}\n" for path in range(30) for t in (1, 2))
    (tmp_path / "paths.csv").write_text(f"path,period,demand\n{demand}")
    file = study("mine.py:gated", sds=[1])
    file.write_text(f'{file.read_text()}paths = "paths.csv"\n')
    table = run_study(file, jobs=1)
    alone = table["ci95_high"][0] - table["mean"][0]
    assert alone > 0 and pooled(table)["margin"].item() == pytest.approx(alone)
    assert pooled(table.assign(paths="process"))["margin"].item() == pytest.approx(alone / 2**0.5)


def test_only_changed_inputs_are_computed_again(study, tmp_path):
    assert run_study(study("random", "mine.py:gated"), jobs=1).attrs["reused"] == 0
    assert run_study(study("random", "mine.py:gated", sds=(2, 3)), jobs=1).attrs["reused"] == 4
    (tmp_path / "mine.py").write_text("def gated(now):\n    return 16.0\n")
    assert run_study(study("random", "mine.py:gated"), jobs=1).attrs["reused"] == 4


def test_failures_do_not_stop_the_others(study, tmp_path):
    table = run_study(study("mine.py:broken", "random", "ldr:memory=-1", sds=(1, -1)), jobs=1)
    assert table["status"].tolist() == ["failed", "ok", "failed"] * 2 + ["failed"] * 6
    assert table["message"][0] == "ZeroDivisionError: no luck"
    assert "no luck" in (tmp_path / "study-results" / "report.html").read_text()


def test_a_failed_write_or_a_damaged_piece_is_made_good(study, tmp_path, monkeypatch):
    file, writes, write = study("random", "expected-value"), [], running.write_archive

    def full_disk(path, *arguments):
        writes.append(path)
        if len(writes) > 3:
            raise spgym.InputError(f"{path}: cannot write: No space left on device")
        write(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(running, "write_archive", full_disk)
        assert (run_study(file, tmp_path / "a", jobs=1)["status"] == "failed").sum() == 5
    writes[0].write_bytes(writes[0].read_bytes()[:50])
    assert run_study(file, tmp_path / "a", jobs=1).attrs["reused"] == 2
    assert table_of(file, "a", jobs=1) == table_of(file, "b", jobs=1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_study_resumes_to_the_same_table(study, tmp_path, stop):
    file = study("random", "expected-value", "mine.py:gated")
    (tmp_path / "gate").touch()
    command = [sys.executable, "-m", "spgym", "study", file, "--out", tmp_path / "a", "--jobs", "1"]
    hears_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hears_ctrl_c) as process:
        while not (tmp_path / "waiting").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate(timeout=60)[1]
    (tmp_path / "gate").unlink()
    assert run_study(file, tmp_path / "a", jobs=1).attrs["reused"] == 2
    assert table_of(file, "a", jobs=1) == table_of(file, "b", jobs=1)


def test_two_processes_give_the_same_table_though_one_dies(study, tmp_path, monkeypatch):
    file = study("mine.py:fatal", "dldr:scenarios=20", "random")
    alone = table_of(file, "a", jobs=1)
    monkeypatch.setenv("LINGER", "0.8")
    assert table_of(file, "b", jobs=2) == alone
    assert (tmp_path / "killed").exists()


def test_episodes_do_not_depend_on_the_workers(monkeypatch):
    from spgym import parallel

    submitted, submit = [], parallel._OnCores._submit
    monkeypatch.setattr(parallel, "WORTH_SECONDS", 1e-4)
    monkeypatch.setattr(
        parallel._OnCores, "_submit", lambda self, numbers: (submitted.append(numbers), submit(self, numbers))
    )
    problem = spgym.make_problem("ato-multistage", n_items=4, n_components=8)
    policies = ["dldr:scenarios=40", "expected-value", "random", "hindsight"]
    one, two = (spgym.evaluate(problem, policies, 4000, jobs=jobs).totals() for jobs in (1, 2))
    assert submitted
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.full
def test_a_dask_cluster_gives_the_same_results_though_a_worker_dies(study, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    file, policies = study("mine.py:fatal", "dldr:scenarios=20"), ["expected-value", "random"]
    file.write_text(file.read_text() + '[[problems]]\nenv = "mine.py:Stall"\n')
    alone, episodes = (
        table_of(file, "a", jobs=1),
        spgym.evaluate("newsvendor", policies, 2500, jobs=1).totals(),
    )
    local = distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    )
    with local, cluster(local.scheduler_address):
        assert table_of(file, "b") == alone
        pd.testing.assert_frame_equal(
            spgym.evaluate("newsvendor", policies, 2500).totals(), episodes, check_exact=True
        )
    assert (tmp_path / "killed").exists()


def test_the_manuals_study_runs(tmp_path):
    text = re.search(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    (tmp_path / "manual.toml").write_text(text.replace("[0, 1]", "[0]").replace('"sdr"', '"sdr:experts=1"'))
    assert run_study(tmp_path / "manual.toml", jobs=1)["status"].tolist() == ["ok"] * 14


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("polices = []", "did you mean 'policies'"),
        ('[[problems]]\nenv = "newsvendor"', "no policies"),
        ('policies = ["random"]\n[[problems]]\nenv = "newsvendr"', "did you mean 'newsvendor'"),
        ("format = 2", "newer"),
    ],
)
def test_a_wrong_file_is_refused_before_any_work(tmp_path, text, cause):
    (tmp_path / "wrong.toml").write_text(text)
    with pytest.raises(spgym.InputError, match=f"wrong.toml.*{cause}"):
        run_study(tmp_path / "wrong.toml")
    assert not (tmp_path / "wrong-results").exists()


def test_unnamed_problems_of_one_env_are_told_apart_by_their_settings(tmp_path, run):
    file = tmp_path / "two.toml"
    entries = "".join(
        f'[[problems]]\nenv = "newsvendor"\n{each}\n' for each in ("", "set = {demand.mean = 500}")
    )
    file.write_text(f'episodes = 20\npolicies = ["hindsight"]\n{entries}')
    titles = [line for line in run("study --jobs 1", file)[1].splitlines() if line.startswith("newsvendor")]
    assert titles == ["newsvendor", "newsvendor, demand.mean=500"]


def test_a_historys_warnings_are_shown_once_also_on_resuming(tmp_path, run):
    days = pd.date_range("2025-01-01", periods=12, name="date")
    pd.DataFrame({"tea": 5}, days).to_csv(tmp_path / "sales.csv")
    (tmp_path / "study.toml").write_text(
        'policies = ["random", "spreadsheet"]\n[[problems]]\nenv = "replenishment"\nhistory = "sales.csv"\n'
        'set = {items = ["tea", "jam"], long_run = false, horizon = 1}\n'
    )
    for _ in range(2):
        _, output, errors = run("study --jobs 1", tmp_path / "study.toml")
        assert output.count("Warning: random, spreadsheet: the history has no sales of 'jam'") == 1
        assert "UserWarning" not in errors


def test_a_history_is_static_unless_a_forecast_is_asked_for(tmp_path):
    days = pd.date_range("2024-01-01", periods=90)
    pd.DataFrame({"date": days, "demand": range(10, 100)}).to_csv(tmp_path / "sales.csv", index=False)
    entry = '[[problems]]\nenv = "newsvendor"\nhistory = "sales.csv"\n'
    (tmp_path / "study.toml").write_text(
        f'policies = ["expected-value"]\n{entry}{entry}forecast = "smoothing"\n'
    )
    means = run_study(tmp_path / "study.toml", jobs=1)["mean"]
    for mean, forecast in zip(means, ["static", "smoothing"], strict=True):
        result = spgym.backtest("newsvendor", "expected-value", tmp_path / "sales.csv", forecast=forecast)
        assert mean == pytest.approx(result.summary()["mean"].iloc[0])
    assert means[1] > means[0]
