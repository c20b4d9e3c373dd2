"""Write the spreadsheets of a synthetic kitchen: python make.py [FOLDER]. Every figure is invented."""

import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl

# Price, mean daily sales, and recipe in portions.
DISHES = {
    "Falafel wrap": (8.5, 46, {"Falafel": 3, "Hummus": 1, "Salad": 1, "Flatbread": 1}),
    "Chicken wrap": (9.5, 58, {"Chicken": 2, "Salad": 1, "Flatbread": 1}),
    "Chicken bowl": (12.5, 37, {"Chicken": 3, "Rice": 2, "Salad": 1}),
    "Veggie bowl": (11.0, 28, {"Falafel": 4, "Rice": 2, "Hummus": 1, "Salad": 2}),
    "Mezze plate": (13.5, 17, {"Falafel": 2, "Hummus": 3, "Salad": 1, "Flatbread": 2}),
}
# Cost, cost of keeping it overnight, minutes at the bench and in the oven, and last night's count.
PARTS = {
    "Falafel": (0.45, 0.20, 0.6, 0.5, 35),
    "Chicken": (1.40, 0.55, 0.8, 1.0, 12),
    "Hummus": (0.55, 0.10, 0.7, 0.0, 48),
    "Rice": (0.30, 0.15, 0.2, 0.0, 0),
    "Salad": (0.70, 0.40, 1.1, 0.0, 20),
    "Flatbread": (0.35, 0.15, 0.5, 0.8, 26),
}
STATIONS = {"Prep bench": 1020, "Oven": 720}  # minutes a day
WEEK = (0.75, 0.8, 0.9, 1.0, 1.35, 1.4, 0.8)
FIRST_DAY, WEEKS = datetime.date(2024, 1, 1), 78

INSTANCE = """\
# A synthetic kitchen: it prepares parts in the morning, and assembles dishes to order.
# Demand is left out, since --history sales.csv gives it.
format = 1
env = "ato-multistage"
horizon = 7

items = "kitchen.xlsx#Dishes"
price = "kitchen.xlsx#Dishes"

components = "kitchen.xlsx#Parts"
component_cost = {file = "kitchen.xlsx#Parts", column = "Cost"}
holding_cost = {file = "kitchen.xlsx#Parts", column = "Overnight cost"}
bom = "kitchen.xlsx#Recipes"

machines = "kitchen.xlsx#Stations"
capacity = {file = "kitchen.xlsx#Stations", column = "Minutes a day"}
processing_time = "kitchen.xlsx#Minutes"
"""


def workbook() -> openpyxl.Workbook:
    recipes = [[dish, *entry] for dish, (_, _, recipe) in DISHES.items() for entry in recipe.items()]
    sheets = {
        "Dishes": [["Dish", "Price"], *([dish, data[0]] for dish, data in DISHES.items())],
        "Parts": [["Part", "Cost", "Overnight cost"], *([part, *data[:2]] for part, data in PARTS.items())],
        "Recipes": [["Dish", "Part", "Quantity"], *recipes],
        "Stations": [["Station", "Minutes a day"], *map(list, STATIONS.items())],
        "Minutes": [["Part", *STATIONS], *([part, *data[2:4]] for part, data in PARTS.items())],
    }
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for column in "ABC":
            sheet.column_dimensions[column].width = 16
    return book


def sales() -> str:
    """As a till exports them: a title, semicolons and day-first dates. A busy day is busy for every dish."""
    rng = np.random.default_rng(7)
    lines = ["Sales by day and dish", "", "Date;Dish;Quantity"]
    for day in range(7 * WEEKS):
        date, crowd = FIRST_DAY + datetime.timedelta(day), WEEK[day % 7] * rng.gamma(30, 1 / 30)
        for dish, (_, mean, _) in DISHES.items():
            lines.append(f"{date:%d.%m.%Y};{dish};{rng.poisson(mean * crowd * rng.gamma(40, 1 / 40))}")
    return "\n".join([*lines, ""])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    workbook().save(folder / "kitchen.xlsx")
    stock = "Part,In stock\n" + "".join(f"{part},{data[4]}\n" for part, data in PARTS.items())
    for name, text in (("kitchen.toml", INSTANCE), ("sales.csv", sales()), ("stock.csv", stock)):
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
