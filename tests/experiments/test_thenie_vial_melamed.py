import pytest

import spgym
from spgym.experiments import Mode
from spgym.experiments.melamed import life_cycle
from spgym.experiments.plots import picture
from spgym.experiments.thenie_vial import commitment, newsvendor

QUICK = Mode(quick=True, jobs=1)


def verdicts(findings):
    return {row.verdict for table in findings.tables for row in table.rows} - {None}


@pytest.mark.parametrize("part", [life_cycle.table_2, commitment.table_11, commitment.table_15])
def test_quick_reproductions_agree(part):
    assert verdicts(part.run(QUICK)) == {"agrees"}


@pytest.mark.full
@pytest.mark.parametrize("part", [commitment.table_8, life_cycle.figure_2])
def test_full_reproductions_agree(part):
    findings = part.run(Mode(jobs=1))
    assert verdicts(findings) == {"agrees"}
    assert picture(findings).startswith(b"\x89PNG")


@pytest.mark.full
def test_table_4_agrees_but_for_one_rule_that_earns_more_than_the_papers():
    rows = newsvendor.table_4.run(Mode(jobs=1)).tables[0].rows
    (other,) = (row for row in rows if row.verdict != "agrees")
    assert other.label == "ρ = 0, 5 experts: achieved"
    assert other.ours > other.paper


@pytest.mark.parametrize(
    ("module", "part"),
    [
        (newsvendor, "table_4"),
        (commitment, "table_8"),
        *(pytest.param(newsvendor, f"table_{n}", marks=pytest.mark.full) for n in (2, 3, 5)),
    ],
)
def test_the_mean_value_plan_fails_in_place_of_step_rules(monkeypatch, module, part):
    monkeypatch.setattr(module, "step_rule", lambda *_, **__: spgym.make_policy("expected-value"))
    assert verdicts(getattr(module, part).run(QUICK)) == {"differs"}


def test_a_plan_that_cannot_adjust_fails_in_place_of_robust_rules(monkeypatch):
    def static(name, **options):
        return spgym.make_policy(name, **options | {"memory": 0})

    monkeypatch.setattr(commitment, "make_policy", static)
    assert verdicts(commitment.table_11.run(QUICK)) == {"differs"}


@pytest.mark.full
def test_the_mean_value_plan_never_agrees_in_place_of_melameds_rules(monkeypatch):
    monkeypatch.setattr(life_cycle, "make_policy", lambda *_, **__: spgym.make_policy("expected-value"))
    assert verdicts(life_cycle.table_1.run(QUICK)) == {"differs"}
