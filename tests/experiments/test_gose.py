"""The reproductions of Gose: the published figures stand beside the right cases, and the checks hold."""

import numpy as np
import pytest

import spgym
from spgym.experiments import Mode
from spgym.experiments.catalogue import select
from spgym.experiments.gose import clearing as gose_clearing
from spgym.experiments.gose import conwip as gose_conwip
from spgym.experiments.gose.simulation import Method, Replications, simulate
from spgym.experiments.plots import picture


def rows_of(name):
    findings = select(name)[0].run(Mode(quick=True, jobs=1))
    assert picture(findings).startswith(b"\x89PNG")
    return [table.rows for table in findings.tables]


def test_published_upper_bounds_are_just_under_each_cases_mean_value():
    for preset, upper in zip(gose_conwip.PRESETS[::5], gose_conwip.PUBLISHED[::5, 1], strict=True):
        optimum = (
            spgym.make_policy("expected-value")
            .fit(spgym.make_problem("conwip-yield", preset=preset))
            .predicted
        )
        assert -1 < optimum - upper < 0.02 * abs(optimum), preset


def test_every_column_of_chapter_5_has_sixteen_cases():
    assert {len(figures) for column in gose_clearing.PUBLISHED.values() for figures in column} == {16}


@pytest.mark.full
def test_simulated_costs_lie_within_the_certain_bounds():
    _, certain, _ = rows_of("gose-saa")
    assert certain[-1].agrees


@pytest.mark.full
def test_table_4_2_tells_refinement_from_none(monkeypatch):
    upper, _, (holds,) = rows_of("gose-table-4-2")
    assert holds.agrees
    assert "agrees" in [row.verdict for row in upper]
    assert all(row.ours < row.control for row in upper)
    monkeypatch.setattr("spgym.policies.sequential_bounding.partition.Partition.refine", lambda *_: 0)
    assert [row.verdict for row in rows_of("gose-table-4-2")[0]] == ["differs"] * 4


@pytest.mark.full
@pytest.mark.parametrize("name", ["gose-table-4-3", "gose-table-5-1", "gose-table-5-2"])
def test_no_row_agrees_if_every_method_is_the_mean_value_plan(name, monkeypatch):
    wrong = "expected-value" if name == "gose-table-4-3" else "expected-value:lookahead=4"
    monkeypatch.setattr("spgym.experiments.gose.simulation.make_policy", lambda _: spgym.make_policy(wrong))
    verdicts = {row.verdict for rows in rows_of(name) for row in rows}
    assert verdicts == {None, "differs"}


def test_a_margin_covers_the_draw_of_the_trees():
    luck = np.repeat([-2.0, -1.0, 0.0, 1.0, 2.0], 20)  # of five fits
    assert Replications(luck, 0, sampled=True).margin == pytest.approx(2.776 * 0.5**0.5, rel=1e-3)
    one_draw = "rolling-recourse:sampling=plain,branching=1,solver=extensive"
    methods = {"once": Method(one_draw), "dealt": Method(one_draw, sampled=True)}
    (found,) = simulate("newsvendor", [{"horizon": 1}], methods, 1000, Mode(jobs=1))
    assert found["dealt"].margin > 2 * found["once"].margin


@pytest.mark.full
def test_the_gap_of_figure_3_3_closes():
    assert rows_of("gose-figure-3-3")[0][-1].agrees


@pytest.mark.full
def test_the_mean_value_plan_costs_what_the_published_sequential_bounding_does():
    cases = [{"preset": f"case{case}", "horizon": 250} for case in range(1, 17)]
    found = simulate(
        "clearing-function", cases, {"": Method("expected-value:lookahead=4")}, 100, Mode(jobs=1)
    )
    shares = np.array([each[""].mean / 250 for each in found]) / gose_clearing.PUBLISHED["SB"][0]
    assert (np.abs(shares - 1) <= 0.05).sum() >= 13


@pytest.mark.full
def test_no_dual_bounds_leave_a_wider_gap_than_the_global_ones():
    for rows in rows_of("gose-dual-bounds")[:2]:
        gaps = {row.label: row.ours for row in rows if isinstance(row.ours, float)}
        assert all(gap <= gaps[label.split(":")[0] + ": global"] + 1e-6 for label, gap in gaps.items())


@pytest.mark.full
def test_table_4_3_is_shown_under_both_orders_of_service():
    newest, _, oldest, _ = rows_of("gose-table-4-3")
    assert [row.paper for row in newest] == [row.paper for row in oldest]
    assert newest[-1].ours > oldest[-1].ours  # with tight capacity


@pytest.mark.full
@pytest.mark.parametrize("name", ["gose-table-5-1", "gose-table-5-2"])
def test_the_chance_constrained_plan_agrees_with_chapter_5(name):
    assert all(row.agrees for row in rows_of(name)[0] if row.label.endswith("CCM"))
