"""Verdicts, and the command around them, on a made-up paper."""

import json

import pytest

import spgym.experiments
from spgym.cli import main
from spgym.experiments import Mode, Row, replicated, within
from spgym.experiments.cases import always
from spgym.experiments.catalogue import reproductions, select

PAPER = '''
from spgym.experiments import Findings, Row, PaperTable, reproduction, within

@reproduction("madeup", "table-10")
def claims(mode):
    """Only claims."""
    return Findings([PaperTable("Claims", [Row.claim("cost", "[b]falls[/b]", "rises", False, "it falls")])])

@reproduction("madeup", "table-2")
def figures(mode):
    """Some
    figures.

    Not part of the summary."""
    ours = mode.pick(full=100.5, quick=90.0) + mode.seed
    rows = [Row.figure("profit", 100, ours, within(0.01), margin=0.2)]
    rows.append(Row.figure("share", None, 0.5, form=".0%"))
    rows.append(Row.figure("loose", 100, ours, within(0.5), control=60))
    return Findings([PaperTable("Table 2", rows, ["A note."], control="doing nothing")])
'''


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command, in a folder of its own, with the made-up paper as a module of the package."""
    (tmp_path / "made_up.py").write_text(PAPER)
    monkeypatch.setattr(spgym.experiments, "__path__", [*spgym.experiments.__path__, str(tmp_path)])
    monkeypatch.chdir(tmp_path)

    def command(arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["reproduce", *arguments.split()])
        assert stop.value.code == status
        return capsys.readouterr()[bool(status)]

    return command


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        (-100, -109, "agrees"),
        (-100, -111, "differs"),
        (0, 0.5, "agrees"),
        (0, 0.6, "differs"),
        (None, 1, None),
        (1, float("nan"), None),
    ],
)
def test_the_wider_tolerance_decides(paper, ours, verdict):
    assert Row.figure("", paper, ours, within(0.1, absolute=0.5)).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "control", "verdict"),
    [(True, False, "agrees"), (True, True, None), (False, True, "differs"), (False, False, "differs")],
)
def test_a_rule_that_the_control_passes_too_gives_no_verdict(ours, control, verdict):
    figure = {True: 105, False: 120}
    assert Row.figure("", 100, figure[ours], within(0.1), control=figure[control]).verdict == verdict
    assert always("", "", [True, ours], control=[control, True]).verdict == verdict


def test_replications_have_their_own_seeds_and_a_student_margin():
    assert not set(Mode(seed=0).seeds(3)) & set(Mode(seed=1).seeds(3))
    assert replicated([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)
    assert replicated([1]) == (1, None)


def test_a_new_module_is_listed_in_natural_order(run):
    listed = [each for each in json.loads(run("--json"))["reproductions"] if each["paper"] == "madeup"]
    assert [(each["name"], each["summary"]) for each in listed] == [
        ("madeup-table-2", "Some figures."),
        ("madeup-table-10", "Only claims."),
    ]
    assert "madeup-table-10" in run("")


def test_a_paper_runs_all_its_reproductions_and_plots_each(run, tmp_path):
    text = run("madeup")
    assert "Rule [1]: within 1% of the paper's figure." in text
    assert "madeup-table-2: 1 of 1 judged rows agree. No verdict on 1 more" in text
    assert "Control: doing nothing." in text
    assert "madeup-table-10: 0 of 1 judged rows agree." in text
    assert "[b]falls[/b]" in text
    for name in ("madeup-table-2", "madeup-table-10"):
        assert (tmp_path / "reproductions" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_json_carries_the_mode_the_seed_and_the_verdict(run, tmp_path):
    [report] = json.loads(run("madeup-table-2 --quick --seed 3 --json --out here"))["reproductions"]
    assert (report["format"], report["mode"], report["seed"]) == (1, "quick", 3)
    row = report["tables"][0]["rows"][0]
    assert (row["paper"], row["ours"], row["margin"], row["verdict"]) == (100, 93, 0.2, "differs")
    loose = report["tables"][0]["rows"][2]
    assert (loose["control"], loose["verdict"], report["tables"][0]["control"]) == (60, None, "doing nothing")
    assert json.loads((tmp_path / "here" / "madeup-table-2-quick.json").read_text()) == report


def test_a_chosen_folder_is_overwritten_only_by_force(run, tmp_path):
    run("madeup-table-10 --out here")
    assert "pass --force" in run("madeup --out here", 2)
    assert not (tmp_path / "here" / "madeup-table-2.json").exists()
    assert "Plot:" in run("madeup-table-10 --out here --force")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("genaro", "did you mean 'gennaro'"),
        ("madeup --out made_up.py", "cannot be used as a folder"),
        ("madeup --seed -1", "seed: must be"),
    ],
)
def test_bad_input_is_named(run, arguments, message):
    assert message in run(arguments, 2)


def test_a_name_selects_those_that_begin_with_it():
    assert len(select("gennaro-two-stage")) == 4
    assert select("all") == reproductions()
    assert all(each.summary for each in reproductions())
