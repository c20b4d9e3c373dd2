"""Tables and a history with other items: a new one has no sales yet, and an old one has left the tables."""

import json
from pathlib import Path

import pandas as pd
import pytest

from spgym.files.history import read_sales

PLAN = "plan --instance shop.toml --history sales.csv --stock stock.csv --episodes 2 --jobs 1 --json"
WEEKS = pd.date_range("2025-01-06", periods=12, freq="7D").strftime("%Y-%m-%d")
NEW = "the history has no sales of 'Jam'"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def files(items="Tea,1\nJam,1\nBun,1", stock="Tea,10\nJam,4\nBun,3", instance="", key="item", at=""):
        sales = "".join(f"{week},{at}Tea,10\n{week},{at}Bun,3\n" for week in WEEKS)
        Path("sales.csv").write_text(f"date,{key},quantity\n{sales}")
        Path("items.csv").write_text(f"{key},lead_time\n{items}\n")
        Path("stock.csv").write_text(f"{key},stock\n{stock}\n")
        Path("shop.toml").write_text(f'env = "replenishment"\nlead_time = "items.csv"\n{instance}')

    return files


@pytest.mark.parametrize("instance", ["", 'items = ["Tea", "Bun", "Jam"]'])
def test_the_others_are_planned_and_the_new_item_is_named(write, run, instance):
    write(instance=instance)
    plan = json.loads(run(PLAN)[1])
    assert plan["action"]["order"] == {"Tea": 10, "Bun": 3, "Jam": 0}
    assert plan["state"]["stock"]["Jam"] == 4
    assert any(NEW in each for each in plan["warnings"])


def test_the_planners_own_forecast_orders_it(write, run):
    write()
    Path("mine.csv").write_text("period,Tea,Bun,Jam\n1,10,3,7\n2,10,3,7\n")
    assert json.loads(run(f"{PLAN} --forecast mine.csv")[1])["action"]["order"]["Jam"] == 7


def test_an_item_may_be_new_in_one_store(write, run):
    rows = "North,Tea,1\nNorth,Bun,1\nSouth,Tea,1"
    write(rows, rows, 'holding_cost = "costs.csv"', "store,item", "North,")
    Path("costs.csv").write_text("item,holding_cost\nTea,1\nBun,2\n")
    order = json.loads(run(PLAN)[1])["action"]["order"]
    assert order == {"North/Tea": 10, "North/Bun": 3, "South/Tea": 0}


@pytest.mark.parametrize("store", ["", "North"])
def test_sales_of_an_item_that_the_tables_lack_can_be_left_out(write, run, store):
    at, key = (f"{store},", "store,item") if store else ("", "item")
    write(stock=f"{at}Tea,10", key=key, at=at)
    Path("items.csv").write_text("item,lead_time\nTea,1\n")
    status, _, errors = run(PLAN)
    assert status == 2 and "Bun', which the history has; " in errors and "--read unknown=ignore" in errors
    plan = json.loads(run(f"{PLAN} --read unknown=ignore")[1])
    assert plan["action"]["order"] == {at.replace(",", "/") + "Tea": 10}
    assert any("left out the sales of" in each and "Bun" in each for each in plan["notes"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"items": "Tea,1\nBunn,1"}, "no row for 'Bun', which the history has (is 'Bunn' meant for 'Bun'?)"),
        ({"instance": 'holding_cost = "costs.csv"'}, "items.csv, line 3, column 'item': unknown item 'Jam'"),
    ],
)
def test_a_misspelling_or_a_stray_row_is_no_new_item(write, run, changes, message):
    write(**changes)
    Path("costs.csv").write_text("item,holding_cost\nTea,1\nBun,2\n")
    status, _, errors = run(PLAN)
    assert (status, message in errors) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "date,Bun,Tea\n2025-01-06,3,10\n2025-01-07,4,11\n",
        "item,2025-01-06,2025-01-07\nBun,3,4\nTea,10,11\n",
        "date,item,qty\n2025-01-06,Bun,3\n2025-01-06,Tea,10\n2025-01-07,Bun,4\n2025-01-07,Tea,11\n",
    ],
)
def test_in_any_layout_it_has_sold_nothing(tmp_path, text):
    (tmp_path / "sales.csv").write_text(text)
    sales = read_sales(tmp_path / "sales.csv", ["Tea", "Jam", "Bun"])
    assert list(sales.frame.columns) == ["Tea", "Jam", "Bun"]
    assert sales.frame.to_numpy().tolist() == [[10, 0, 3], [11, 0, 4]]
    assert (sales.in_stock, [NEW in each for each in sales.warnings]) == (None, [True])
