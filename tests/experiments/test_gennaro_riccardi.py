"""The reproductions of Gennaro and Riccardi: what theory or the papers' patterns say that they must find."""

import numpy as np
import pytest

import spgym
from spgym.experiments import Mode
from spgym.experiments.catalogue import select
from spgym.experiments.gennaro.settings import LAWS
from spgym.experiments.plots import picture


def tables_of(name, quick=True):
    """Every run also shows that no verdict goes without a control."""
    findings = select(name)[0].run(Mode(quick=quick, jobs=1))
    assert picture(findings).startswith(b"\x89PNG")
    for table in findings.tables:
        assert all(row.control is not None and table.control for row in table.rows if row.rule)
    return [table.rows for table in findings.tables]


def verdicts(rows):
    return {f"{row.label}: {row.paper}": row.verdict for row in rows}


def by_label(rows, side="ours"):
    return {row.label: getattr(row, side) for row in rows}


def test_the_unprinted_laws_vary_as_the_thesis_perfect_information_profit_does():
    """At tightness 1.3 that profit is a weighted sum of demands. Its std / mean is from Tables 9 to 16."""
    printed = {
        "right-skewed": [3600 / 56584, 2652 / 48934, 8634 / 129814, 6827 / 105724],
        "left-skewed": [3475 / 92754, 2916 / 74811, 7448 / 196817, 7875 / 172768],
        "uniform": [3903 / 56840, 4371 / 57527, 13375 / 176397, 10159 / 121177],
        "normal": [32376 / 259362, 23737 / 203088, 84724 / 644874, 62072 / 464474],
    }
    ratios = []
    for law, variation in printed.items():
        noise = spgym.make_problem("newsvendor", demand=LAWS[law]).model.noise
        ratios.append(np.mean(variation) / (noise.sd() / noise.mean()).mean())
    assert ratios == pytest.approx([ratios[0]] * 4, rel=0.05)


def test_two_stage_shares_stand_beside_the_right_rows_of_table_7():
    shares, _, claims = tables_of("gennaro-two-stage-right-skewed")
    paper = by_label(shares, "paper")
    assert paper["medium margin, specific: RP"] == round(68105.43 / 90344.18, 3)
    assert paper["low margin, common: LDR"] == round(59608.20 / 66668.99, 3)
    assert all(row.ours < 1 for row in shares)
    for row in shares:  # a figure agrees only if the control's misses the same tolerance
        assert bool(row.agrees) == (abs(row.ours - row.paper) <= 0.05 < abs(row.control - row.paper))
    assert {row.verdict for row in shares} == {"agrees", "differs", None}
    assert (claims[0].ours, claims[0].control) == ("in 8 of 8 instances", "in 0 of 8 instances")
    assert [row.verdict for row in claims] == ["agrees"] * 4 + [None]  # pooling helps the mean-value plan too


@pytest.mark.full
def test_robust_solutions_give_up_mean_profit():
    claims, means = tables_of("gennaro-robust")
    spreads, means = [row for row in claims if "std" in row.label], by_label(means)
    assert [(row.verdict, row.control[0]) for row in spreads] == [("agrees", "+")] * 2
    for case in ("right-skewed, medium margin", "left-skewed, low margin"):
        assert 0 < means[f"{case}: robust RP"] < means[f"{case}: RP"]


@pytest.mark.full
def test_vss_and_evpi_are_positive_and_grow_as_margins_fall():
    vss, evpi, claims = tables_of("gennaro-vss-evpi")
    case = "uniform, low margin, specific, tightness 1.3"
    assert by_label(vss, "paper")[case] == round((26812.68 + 10235.33) / 57526.97, 3)
    assert all(0 < row.ours < 1 for row in evpi)
    assert all(row.control == 0 for row in vss)
    assert [row.verdict for row in claims] == ["agrees", "agrees", None]


@pytest.mark.full
def test_stability_needs_many_scenarios():
    claims, ranges = tables_of("gennaro-stability")
    ranges = by_label(ranges)
    for method in ("RP", "LDR", "DLDR"):
        assert ranges[f"{method}, in sample, 500 scenarios"] < ranges[f"{method}, in sample, 10 scenarios"]
    assert verdicts(claims)["RP, out of sample: stable at 500"] == "agrees"
    assert None not in verdicts(claims).values()  # ten scenarios never pass


@pytest.mark.full
def test_replacement_values_beat_the_deflected_rule():
    means = by_label(tables_of("gennaro-multistage-uniform")[2])
    for case in ("medium margin", "low margin, common"):
        assert means[f"{case}: replacement"] > means[f"{case}: DLDR"]


@pytest.mark.full
def test_the_errors_of_the_predicted_fleet_cost_follow_the_papers_order():
    *figures, claims = tables_of("riccardi-tables-1-2")
    costs, errors = map(by_label, figures)
    assert [row.verdict for row in claims[:4]] == ["agrees"] * 4
    assert {row.label: row.verdict for row in figures[0]}["mean: TS"] is None  # it is 1 by definition
    ev0, ev, ts, cvar = (errors[f"mean error: {model}"] for model in ("EV0", "EV", "TS", "CVaR 95%"))
    assert ev0 > ev > 0.02 > ts > -0.02 > cvar
    assert ev == pytest.approx(costs["mean: EV"] / costs["predicted: EV"] - 1)
    assert costs["EVPI"] > 0


@pytest.mark.full
def test_riccardis_grid_has_unbiased_two_stage_predictions():
    errors = by_label(tables_of("riccardi-table-5")[0])
    assert len(errors) == 40
    assert all(abs(error) < 0.03 for label, error in errors.items() if label.endswith("TS"))
    assert all(error < 0 for label, error in errors.items() if "CVaR" in label)


@pytest.mark.full
def test_volatility_widens_the_errors_and_spoils_the_mean_value_plan():
    means, ranges, claims, enough = tables_of("riccardi-volatility")
    for figures in map(by_label, (means, ranges)):
        low, high = (
            figures[f"{level} volatility, P3, high service, normal: EV"] for level in ("low", "high")
        )
        assert high > 1.5 * low > 0
    assert [row.verdict for row in claims[:2]] == [None, None]  # any plan's errors widen
    assert (enough[0].ours, enough[0].control) == ("yes", "no")
