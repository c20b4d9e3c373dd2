"""Files that would run code, exhaust the machine or overflow get one quick message, and status 2."""

import openpyxl
import pytest

import spgym
from spgym.files.history import read_history
from spgym.files.instances import read_document
from spgym.limits import DEEPEST

MARKER = """
import pathlib, spgym
pathlib.Path(__file__).with_name("ran").touch()
P = type(spgym.make_problem("newsvendor"))
def rule(now):
    return 15
"""
WIDE = """
import spgym
class Wide(spgym.Problem):
    sense = "cost"
    horizon: int = 1
    items: list[str] = [f"item{i}" for i in range(21_202)]
    demand: spgym.Process = spgym.Uniform(low=0, high=1)
    def period(self, m):
        m.pay("gap", m.maximum(m.noise("demand", self.items).sum() - m.action("make", high=9), 0))
"""


def refusal(ran):
    status, output, error = ran
    assert (status, output, error.count("\n")) == (2, "", 1)
    return error


@pytest.mark.parametrize("env", ["marker.py:P", "marker.PY:P", " Marker.Py:P", "spgym:marker.PY:p-v0"])
def test_an_instance_never_runs_code(env, tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "marker.py").write_text(MARKER)
    (tmp_path / "a.toml").write_text(f'env = "{env}"')
    assert "may not run code" in refusal(run("describe --instance a.toml"))
    assert not (tmp_path / "ran").exists()


def test_a_study_says_which_files_it_runs(tmp_path, run, caplog):
    for name in ("problem.py", "policy.py"):
        (tmp_path / name).write_text(MARKER)
    study = tmp_path / "s.toml"
    study.write_text('episodes = 2\npolicies = ["policy.py:rule"]\n[[problems]]\nenv = "problem.py:P"')
    assert run("study --jobs 1", study)[0] == 0
    assert caplog.messages == [
        f"{study} runs the Python code in {tmp_path / name}" for name in ("problem.py", "policy.py")
    ]


def test_a_saved_policys_options_never_run_code(tmp_path):
    class Pupil(spgym.Policy):
        class Options(spgym.Policy.Options):
            teacher: str

        def act(self, situation):
            return 15

    Pupil(teacher="marker.py:rule").fit("newsvendor").save(tmp_path / "p.spgym")
    with pytest.raises(spgym.InputError, match=r"would run marker\.py"):
        spgym.plan(spgym.load_policy(tmp_path / "p.spgym", kind=Pupil), stock={"stock": 3})


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 40_000 + " = 1",
        "[a" + " . 'b'" * 20_000 + "]",
        'x = {y = 1, "a"' + '."a"' * 20_000 + " = 1}",
        "x = " + "[" * 3000 + "]" * 3000,
        '{"a":' * 500 + "1" + "}" * 500,
    ],
    ids=["key", "table", "inline", "list", "json"],
)
def test_deep_nesting_is_refused(text, tmp_path, run):
    (tmp_path / "a.toml").write_text(text)
    assert "nested too deeply" in refusal(run("describe --instance", tmp_path / "a.toml"))


def test_nesting_within_the_limit_is_read(tmp_path):
    numbers = ", ".join(["1.5"] * 1000)
    (tmp_path / "a.toml").write_text("a" + ".a" * (DEEPEST - 1) + f" = 1\nb = [{numbers}]")
    assert list(read_document(tmp_path / "a.toml")) == ["a", "b"]


def test_deep_settings_are_refused(tmp_path, run):
    key = "a" + ".a" * 3000
    for setting in (f"{key}=1", "price=" + "[" * 3000 + "]" * 3000):
        assert "nested too deeply" in refusal(run("describe newsvendor --set", setting))
    for written in (key, f'"{key}"'):
        study = f'policies = ["random"]\n[[problems]]\nenv = "newsvendor"\nset = {{ {written} = 1 }}'
        (tmp_path / "s.toml").write_text(study)
        assert "nested too deeply" in refusal(run("study", tmp_path / "s.toml"))


@pytest.mark.parametrize("setting", ["price=1e308", "demand.mean=1e308", "demand.sd=1e200", "price=1e51"])
def test_a_number_that_would_overflow_is_refused(setting, run):
    error = refusal(run("evaluate --env newsvendor --policy random --json --set", setting))
    assert "too large" in error and setting.partition("=")[0].split(".")[-1] in error


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("evaluate --set price=1e30", "use larger units"),
        ("plan --stock stock=1e308", "stock: stock"),
        ("plan --stock stock=1 --demand demand=1e308", "demand: demand"),
    ],
)
def test_other_huge_numbers_are_refused(command, cause, run):
    assert cause in refusal(run(f"{command} --env newsvendor --policy expected-value --json --jobs 1"))


def test_too_many_series_for_a_sobol_tree_are_refused(tmp_path, run):
    (tmp_path / "wide.py").write_text(WIDE)
    command = "evaluate --jobs 1 --episodes 1 --policy rolling-recourse:sampling=quasi-random --env"
    assert "at most 21,201 series" in refusal(run(command, f"{tmp_path}/wide.py:Wide"))


def test_a_huge_number_that_cannot_overflow_is_taken(run):
    assert run("evaluate --env newsvendor --policy hindsight --episodes 3 --json --set price=1e12")[0] == 0


def test_a_table_that_stray_cells_pad_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "Bun"])
    book.active.append(["2024-01-01", 1])
    book.active.append(["2024-01-02", 2])
    book.save(tmp_path / "plain.xlsx")
    assert read_history(tmp_path / "plain.xlsx", ["Bun"])["Bun"].tolist() == [1, 2]
    for row in range(1, 14_001):
        book.active[f"XFD{row}"] = 1
    book.save(tmp_path / "wide.xlsx")
    (tmp_path / "wide.csv").write_text("date,Bun" + "," * 16_000 + "\n" + "2024-01-01,1\n" * 14_000)
    for name in ("wide.xlsx", "wide.csv"):
        with pytest.raises(spgym.InputError, match="stray cells"):
            read_history(tmp_path / name, ["Bun"])
