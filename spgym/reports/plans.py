"""A plan for the terminal."""

import datetime
from typing import TYPE_CHECKING, Any

from .terminal import Sheet, money, printable, sheet_text

if TYPE_CHECKING:
    from ..planner.today import Plan


def plan_text(plan: "Plan") -> str:
    when = f"period {plan.period} of {'the long run' if plan.long_run else plan.horizon}"
    if plan.period > plan.horizon:  # only its after-noise actions are left
        when = f"the end of period {plan.horizon}"
    if plan.date is not None:
        when = f"{datetime.date.fromisoformat(plan.date):%a} {plan.date}, {when}"
    sheets = _quantities(plan)
    if plan.limits:
        rows = [
            [each["name"], _amount(each["used"]), _amount(each["available"]), _share(each["share"])]
            for each in plan.limits
        ]
        sheets.append(Sheet(["limit", "used", "available", "share"], rows))
    sheets.append(_outcome(plan))
    notes = [f"The outcome is simulated on {plan.outcome['episodes']:,} paths.", *plan.remarks()]
    title = printable(f"{plan.env}: plan for {when}, by {plan.policy}")
    return "\n\n".join([title, *map(sheet_text, sheets), printable("\n".join(notes))])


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
    if plan.long_run:
        rows.append(["a period, on average", money(plan.outcome["per_period"]), "", ""])
    return Sheet([plan.sense, "expected", "± 95%", "9 times in 10"], rows)


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 0.1 or not value else f"{value:.2g}"


def _share(value: float | None) -> str:
    return "" if value is None else f"{value:.0%}"
