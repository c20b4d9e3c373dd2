"""The reproductions of Gennaro and Riccardi: what theory or the papers' patterns say that they must find."""

import numpy as np
import pytest

import spgym
from spgym.experiments import Mode
from spgym.experiments.catalogue import select
from spgym.experiments.gennaro.settings import LAWS
from spgym.experiments.plots import picture


def tables_of(name, quick=True):
    findings = select(name)[0].run(Mode(quick=quick, jobs=1))
    assert picture(findings).startswith(b"\x89PNG")
    return [table.rows for table in findings.tables]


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
    assert all(row.agrees for row in claims)


def test_robust_solutions_give_up_mean_profit():
    means = by_label(tables_of("gennaro-robust")[1])
    for case in ("right-skewed, medium margin", "left-skewed, low margin"):
        assert 0 < means[f"{case}: robust RP"] < means[f"{case}: RP"]


def test_vss_and_evpi_are_positive_and_grow_as_margins_fall():
    vss, evpi, claims = tables_of("gennaro-vss-evpi")
    case = "uniform, low margin, specific, tightness 1.3"
    assert by_label(vss, "paper")[case] == round((26812.68 + 10235.33) / 57526.97, 3)
    assert all(0 < row.ours < 1 for row in evpi)
    assert all(row.agrees for row in claims)


def test_replacement_values_beat_the_deflected_rule():
    means = by_label(tables_of("gennaro-multistage-uniform")[2])
    for case in ("medium margin", "low margin, common"):
        assert means[f"{case}: replacement"] > means[f"{case}: DLDR"]


def test_the_errors_of_the_predicted_fleet_cost_follow_the_papers_order():
    costs, errors, _ = map(by_label, tables_of("riccardi-tables-1-2"))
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
