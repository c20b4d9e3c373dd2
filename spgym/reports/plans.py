"""A plan for the terminal, and as a workbook."""

import datetime
import io
from typing import TYPE_CHECKING, Any

from .terminal import Sheet, money, printable, sheet_text

if TYPE_CHECKING:
    from ..planner.today import Plan

LISTED = 25  # items of a purchase list, or its tightest limits, in the terminal


def plan_text(plan: "Plan") -> str:
    when = f"period {plan.period} of {'the long run' if plan.long_run else plan.horizon}"
    if plan.period > plan.horizon:  # only its after-noise actions are left
        when = f"the end of period {plan.horizon}"
    if plan.date is not None:
        when = f"{datetime.date.fromisoformat(plan.date):%a} {plan.date}, {when}"
    sheets = [_purchases(plan)] if plan.is_purchase else _quantities(plan)
    if limits := plan.limits:
        if plan.is_purchase and len(limits) > LISTED:
            limits = sorted(limits, key=lambda each: -(each["share"] or 0))[:LISTED]
        rows = [
            [each["name"], _amount(each["used"]), _amount(each["available"]), _share(each["share"])]
            for each in limits
        ]
        sheets.append(Sheet(["limit", "used", "available", "share"], rows))
    sheets.append(_outcome(plan))
    notes = [f"The outcome is simulated on {plan.outcome['episodes']:,} paths.", *plan.remarks()]
    if plan.is_purchase:
        notes.insert(0, _totals(plan))
    title = printable(f"{plan.env}: plan for {when}, by {plan.policy}")
    return "\n\n".join([title, *map(sheet_text, sheets), printable("\n".join(notes))])


def plan_workbook(plan: "Plan") -> bytes:
    """The plan as xlsx: any purchase list, then every figure, then the notes. Users' text stays text."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    frames = {"purchases": plan.purchase_list()} if plan.purchases else {}
    tables = {
        name: [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
        for name, frame in (frames | {"plan": plan.table()}).items()
    }
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for name, rows in (tables | {"notes": [["notes"], *([each] for each in plan.remarks())]}).items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, 1):
            for j, (title, value) in enumerate(zip(rows[0], row, strict=True), 1):
                if i > 1 and value is not None and title in ("date", "arrives"):
                    value = datetime.date.fromisoformat(value)
                if isinstance(value, str):
                    sheet.cell(i, j, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)).data_type = "s"  # no formula
                elif value is not None:
                    cell = sheet.cell(i, j, value)
                    if title.startswith("risk"):
                        cell.number_format = "0%"
        for j, title in enumerate(rows[0], 1):
            sheet.cell(1, j).font = Font(bold=True)
            width = max(len(str(row[j - 1])) for row in rows)
            sheet.column_dimensions[get_column_letter(j)].width = min(max(width, len(title)) + 2, 100)
        sheet.freeze_panes = "A2"
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _purchases(plan: "Plan") -> Sheet:
    """All items, or of many, those with the most demand at risk before today's order can arrive."""
    shown = plan.purchases
    if len(shown) > LISTED:
        shown = sorted(shown, key=lambda row: (-row["risk_before"] * row["forecast"], -row["order"]))[:LISTED]
    rows = [
        [
            row["item"],
            *(_count(row[name]) for name in ("stock", "on_order", "order")),
            row["arrives"] or "",
            _amount(row["forecast"]),
            "" if row["cover"] is None else f"{row['cover']:,.1f}",
            _share(row["risk"]),
            _share(row["risk_before"]),
        ]
        for row in shown
    ]
    return Sheet(
        ["", "stock", "on order", "order", "arrives", "forecast", "cover", "risk", "risk before"], rows
    )


def _totals(plan: "Plan") -> str:
    count, ordered = len(plan.purchases), [row for row in plan.purchases if row["order"] > 0]
    value = sum(row["value"] for row in ordered)
    text = f"Order {len(ordered):,} of {count:,} item{'s' * (count > 1)}" + f", for {value:,.2f}" * (
        value > 0
    )
    if count > LISTED:
        text += f". Shown are the {LISTED} with most demand at risk; --out FILE.csv or FILE.xlsx writes all"
    return (
        f"{text}.\nCover is in periods. The risk of running out is for the period in which the order "
        "arrives, and before it."
    )


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else _amount(value)


def _quantities(plan: "Plan") -> list[Sheet]:
    """Fields with the same labels share a table, so that each stock stands beside what is made of it."""
    groups: dict[tuple[str, ...], dict[str, Any]] = {}
    scalars = []
    for fields, suffix in ((plan.state, " now"), (plan.action, "")):
        for field, values in fields.items():
            if isinstance(values, dict):
                groups.setdefault(tuple(values), {})[field + suffix] = values
            else:
                scalars.append([field + suffix, _amount(values)])
    sheets = [
        Sheet(["", *columns], [[name, *(_amount(each[name]) for each in columns.values())] for name in names])
        for names, columns in groups.items()
    ]
    return [*sheets, Sheet(["", "quantity"], scalars)] if scalars else sheets


def _outcome(plan: "Plan") -> Sheet:
    spans = {f"period {plan.period}": plan.outcome["period"]} if plan.period < plan.horizon else {}
    last = f"periods {plan.period} to {plan.horizon}" if spans else f"period {plan.horizon}"
    rows = []
    for span, each in (spans | {last: plan.outcome["total"]}).items():
        like, margin = each["mean"] or 1.0, each["ci95"] and each["ci95"][1] - each["mean"]
        low, high = (money(value, like) for value in each["range90"])
        rows.append([span, money(each["mean"], like), money(margin, like), f"{low} to {high}"])
    if plan.long_run and spans:
        rows.append(["a period, on average", money(plan.outcome["per_period"]), "", ""])
    return Sheet([plan.sense, "expected", "± 95%", "9 times in 10"], rows)


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 0.1 or not value else f"{value:.2g}"


def _share(value: float | None) -> str:
    return "" if value is None else f"{value:.0%}"
