"""A shop that buys its stock: items from the history, open orders, and the purchase list."""

import json
import runpy
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import spgym
from spgym.cli import main
from spgym.files.reading import Reading

ROOT = Path(__file__).parents[2]
VN2 = ROOT.parent / "shared" / "data" / "vn2"
PLAN = "plan --instance shop.toml --history sales.csv --stock stock.csv --forecast smoothing --episodes 2"
QUICK = {"forecast": "smoothing", "episodes": 2, "jobs": 1}


def steady(last="2024-04-08", every="7D", periods=30):
    return pd.DataFrame({"tea": 10.0}, pd.date_range(end=last, periods=periods, freq=every))


def orders(*rows):
    return pd.DataFrame([["tea", *row] for row in rows], columns=["item", "due", "quantity"])


def planned(history, on_order, stock=0, **parameters):
    problem = spgym.make_problem("replenishment", **{"lead_time": 2} | parameters)
    return spgym.plan(
        "projected-stock", problem, history=history, stock={"tea": stock}, on_order=on_order, **QUICK
    )


def test_an_order_serves_demand_from_the_period_that_holds_its_date():
    plan = planned(steady(), orders(("2024-04-21", 8), ("2024-04-22", 9), ("2024-04-28", 4)), stock=6)
    assert plan.date == "2024-04-15"
    assert plan.state == {"stock": {"tea": 14}, "on_order": {"tea, 1": 13}}
    # 4 are left after this week, and 7 after the next.
    (row,) = plan.purchases
    assert (row["order"], row["arrives"], row["stock"], row["on_order"]) == (3, "2024-04-29", 14, 13)
    assert (row["forecast"], row["forecast_to_arrival"], row["cover"]) == (10, 30, 3)
    assert not any("due" in each for each in plan.warnings)


def test_a_month_holds_its_days_even_if_it_is_named_by_its_last():
    history = steady("2024-03-31", pd.offsets.MonthEnd())
    plan = planned(history, orders(("2024-04-02", 8), ("2024-05-31", 9)))
    assert plan.state == {"stock": {"tea": 8}, "on_order": {"tea, 1": 9}}


def test_a_delivery_on_a_closed_day_waits_for_the_next_open_one():
    plan = planned(steady("2024-04-05", "B"), orders(("2024-04-06", 8), ("2024-04-09", 9)))
    assert (plan.date, plan.state) == ("2024-04-08", {"stock": {"tea": 8}, "on_order": {"tea, 1": 9}})
    assert not any("past" in each for each in plan.warnings)


def test_an_order_that_comes_with_todays_is_counted():
    assert planned(steady(), orders(("2024-04-29", 7))).action["order"] == {"tea": 3}
    plan = planned(steady(), orders(("2025-04-29", 7)))
    assert plan.action["order"] == {"tea": 10}
    assert any("left out: 7 of tea, due 2025-04-29" in each for each in plan.warnings)


def test_the_risk_of_running_out_is_that_of_the_process():
    problem = spgym.make_problem("replenishment", backlog=True, lead_time=1, shortage_cost=2)
    (row,) = spgym.plan(
        "projected-stock", problem.replace(horizon=2), stock={"stock": 5}, episodes=2
    ).purchases
    assert row["risk_before"] == pytest.approx(stats.poisson(5).sf(5), abs=0.05)
    assert row["risk"] == pytest.approx(stats.poisson(10).sf(5 + row["order"]), abs=0.05)


def test_the_purchase_list_is_in_whole_packs_as_csv_and_xlsx(shop, run):
    for name in ("items.csv", "sales.csv", "stock.csv", "on-order.csv"):
        Path(name).write_text(Path(name).read_text().replace("Honey", "=1+1"))
    with Path("on-order.csv").open("a") as file:
        file.write("Cocoa,2025-08-20,6\n")
    status, output, errors = run(
        f"{PLAN} --on-order on-order.csv --policy projected-stock --csv --out list.xlsx"
    )
    assert status == 0
    assert "due in the past" in errors
    assert "6 of Cocoa, due 2025-08-20 (on-order.csv, line 7)" in errors
    lines = [line.split(",") for line in output.splitlines()]
    header, *rows = openpyxl.load_workbook("list.xlsx")["purchases"].rows
    assert [cell.value for cell in header] == lines[0]
    assert {"item", "order", "forecast", "cover", "risk"} <= set(lines[0])
    assert [row[1].value for row in rows] == [int(line[1]) for line in lines[1:]]
    assert (lines[4][0], rows[3][0].value, rows[3][0].data_type) == ("'=1+1", "=1+1", "s")
    terms, order = pd.read_csv("items.csv"), np.array([row[1].value for row in rows])
    assert order.any()
    assert (order % terms["Pack"].clip(lower=1) == 0).all()
    assert ((order == 0) | (order >= terms["Minimum"])).all()


@pytest.mark.full
def test_a_saved_policy_keeps_its_items_and_its_forecast(shop, run):
    fit = (
        "fit --instance shop.toml --history sales.csv --forecast smoothing --policy spreadsheet --out s.spgym"
    )
    status, output, _ = run(f"{fit} --plot plot.svg")
    assert (status, output.partition(" (")[0]) == (0, "Forecast from 2025-09-08, by smoothing")
    direct = json.loads(run(f"{PLAN} --policy spreadsheet --json")[1])
    for more in ("", "--instance shop.toml --history sales.csv"):
        saved = json.loads(run(f"plan --policy s.spgym --stock stock.csv --episodes 2 --json {more}")[1])
        assert (saved["action"], saved["forecast"]) == (direct["action"], "smoothing")


def test_the_example_is_what_its_script_writes(tmp_path):
    folder = ROOT / "examples" / "shop"
    runpy.run_path(str(folder / "make.py"))["main"](tmp_path)
    assert [
        file.name for file in tmp_path.iterdir() if file.read_text() != (folder / file.name).read_text()
    ] == []


BAKERY = {"items": ["bun"], "components": ["bun"], "bom": [[1]], "price": 10, "component_cost": 4}


def test_a_closed_sunday_is_passed_over():
    history = steady("2025-04-05", "D", 41).set_axis(["bun"], axis=1) * 5
    history[history.index.day_of_week == 6] = 0.0
    problem = spgym.make_problem("ato-multistage", stock_limit=0, **BAKERY)
    monday, sunday = (
        spgym.plan("expected-value", problem, history=history, date=day, **QUICK)
        for day in (None, "2025-04-06")
    )
    assert (monday.date, monday.action["produce"]["bun"]) == ("2025-04-07", pytest.approx(50, abs=0.5))
    assert any("Sunday" in each for each in monday.notes)
    assert sunday.action["produce"]["bun"] == 0


def test_what_is_not_used_is_named_in_a_warning(tmp_path):
    (count := tmp_path / "count.csv").write_text("item,on hand,on order\nbun,5,100\n")
    problem = spgym.make_problem("ato-multistage", demand={"kind": "poisson", "mean": 50}, **BAKERY)
    plan = spgym.plan("expected-value", problem, history=steady(), stock=count, **QUICK)
    assert any("on order" in each and "--on-order" in each for each in plan.warnings)
    assert any("[demand] is not used" in each for each in plan.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan --env replenishment --on-order x.csv --policy spreadsheet", "needs a calendar"),
        ("plan --env replenishment --in-stock x.csv", "needs --history"),
        ("plan --env replenishment --forecast smoothing", "needs a history"),
        ("evaluate --env replenishment --forecast smoothing", "needs --history"),
    ],
)
def test_an_option_says_what_it_needs(run, arguments, message):
    status, _, errors = run(arguments)
    assert (status, message in errors) == (2, True), errors


@pytest.mark.full
@pytest.mark.skipif(not VN2.exists(), reason="the VN2 data are not shipped with the project")
def test_the_windows_of_vn2():
    script = runpy.run_path(str(ROOT / "scripts" / "vn2.py"))
    data = script["read"](VN2)

    def costs(rule):
        return [script["score"](*data, week, rule) for week in script["WINDOWS"]]

    np.testing.assert_allclose(costs(script["organiser"]), [4647.8, 4783.6, 4597.6, 4089.8])
    assert sum(costs(lambda *known: script["spgym_plan"]((), *known))) <= 16_300


@pytest.mark.parametrize(("weeks", "stock"), [(None, 15), ("start", 15), ("end", 8)])
def test_weeks_that_are_dated_by_a_sunday_may_end_on_it(weeks, stock):
    due = orders(("2024-04-21", 8), ("2024-04-22", 7))
    problem = spgym.make_problem("replenishment", lead_time=2)
    plan = spgym.plan(
        "projected-stock",
        problem,
        history=steady("2024-04-14"),
        on_order=due,
        reading=Reading(weeks=weeks),
        **QUICK,
    )
    assert plan.state["stock"] == {"tea": stock}
    assert ["weeks=end" in warning for warning in plan.warnings] == [True] * (weeks is None)


@pytest.mark.parametrize("unit", ["days", "weeks"])
def test_a_lead_time_in_another_unit_than_the_history_gets_a_warning(unit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    steady().rename_axis("date").to_csv("sales.csv")
    Path("items.csv").write_text(f"item,Lead time ({unit})\ntea,2\n")
    Path("shop.toml").write_text('env = "replenishment"\nlead_time = "items.csv"\n')
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--instance", "shop.toml", "--history", "sales.csv"])
    assert ("speaks of days, but a period of the history is a week" in capsys.readouterr().err) == (
        unit == "days"
    )


@pytest.mark.parametrize(
    ("parameters", "cause"), [({"unit_cost": 10}, "the whole price"), ({"max_order": 0}, "almost surely")]
)
def test_an_item_that_is_left_to_run_out_gets_a_warning(parameters, cause):
    (warning,) = planned(steady(), None, **parameters).warnings
    assert warning.startswith("no order for tea") and cause in warning


def test_a_budget_is_a_limit_and_a_minimum_order_is_not():
    plan = planned(steady(), None, min_order=20, size=2, capacity=50)
    used = 2 * plan.action["order"]["tea"]
    assert used and plan.limits == [{"name": "capacity", "used": used, "available": 50, "share": used / 50}]


def test_a_slow_policy_is_followed_briefly_even_if_auto_chose_it_by_block(monkeypatch):
    monkeypatch.setattr("spgym.planner.outcome.OUTCOME_SECONDS", 0)
    problem = spgym.make_problem("replenishment", items=["tea", "bun"], lead_time=[1, 2])
    plan = spgym.plan("auto", problem, history=steady().assign(bun=3.0), **QUICK)
    assert plan.horizon == 1


def test_large_quantities_keep_their_units():
    plan = planned(steady() * 123456.7, orders(("2024-04-01", 7654321)))
    assert plan.purchases[0]["forecast"] == 1234567 and "7654321 of tea" in plan.warnings[0]
