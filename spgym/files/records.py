"""The rows of a dated table, wide or long: which day and which item each cell is for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices
from ..errors import listed
from . import columns
from .columns import Names, called, holds
from .dates import Days, read_dates
from .headers import is_dated
from .keys import own_names, with_joined_keys
from .labelled import refuse_repeats
from .quantities import sales_column, warn_of_mixed_rows
from .spelling import dates, is_date, is_missing, numbered_period
from .tables import Reading, Table, is_total, read_table
from .titles import KNOWN, LABELS, role

_DATE = ("date", "datum", "fecha", "timestamp", "datetime")
_PERIOD = ("day", "week", "month", "period", "time", "ds", "tag", "woche", "monat")
_FLAGS = ("in_stock", "out_of_stock")


@dataclass(frozen=True)
class Records:
    """Rows, each with one value (long) or with one for every item (wide)."""

    table: Table  # without the rows of other items
    names: list[str]
    days: Days
    all_days: Days  # sorted and distinct; a day with only ignored items was still recorded
    series: Indices  # of each value, broadcast
    values: list[int]  # their columns; none if each row is one unit
    flags: list[int]  # columns that say whether the item was in stock
    known: dict[str, int]  # columns that are known ahead, such as a price

    @property
    def cells(self) -> Indices:
        """A number for each row, shared by the rows of one day and item."""
        return self.days.astype(np.intp) * len(self.names) + self.series[:, 0]

    def without_absent(self) -> "Records":
        """The same, naming only the items that occur."""
        present = np.unique(self.series)
        names = [self.names[i] for i in present]
        return replace(self, names=names, series=np.searchsorted(present, self.series))


def read_records(
    path: str | os.PathLike[str], series: Sequence[str] | None, reading: Reading, of_flags: bool = False
) -> Records:
    """The records for one or more of `series`, or else for the table's own items.

    A table `of_flags` has true or false in place of quantities.
    """
    chosen = filter(None, [reading.date_column, reading.item_column, reading.quantity_column])
    titles = [*(series or ()), *chosen, *_DATE, *_PERIOD, *columns.ITEM, *columns.QUANTITY]
    table, known = read_table(path, reading, titles), None if series is None else Names(series)
    table, along_top = _dates_along_top(table)
    if along_top:
        return _across(table, along_top, known)
    table, date = _date_column(table)
    days = read_dates(table, date)
    extras = _extra_columns(table, date, known)
    taken: set[int | None] = {date, *extras.values()}
    if reading.quantity_column is not None and table.has(reading.quantity_column):
        taken.add(table.column(reading.quantity_column))
    table, item = _item_column(table, taken, known, days)
    taken = {date, item, *extras.values()}
    flags = [extras.pop(name) for name in _FLAGS if name in extras]
    all_days, values = np.unique(days), list[int]()
    if item is not None:
        table, days, known, positions = _item_rows(table, item, known, days)
    else:
        known, values = _item_columns(table, taken, known, days)
        positions = 0 * table.rows
    cells = days.astype(np.intp) * len(known.names) + positions
    series_of = np.array([[known.find(table.names[i]) for i in values]]) if values else positions[:, None]
    if not values and of_flags:
        free = columns.others(table, taken)
        named = table.columns(reading.quantity_column) if reading.quantity_column else flags
        values = [
            columns.only(
                table,
                named or [i for i in free if role(table.names[i]) not in (*LABELS, "calendar", "date")],
                "true and false",
                "quantity_column",
            )
        ]
    elif not values:
        column = sales_column(table, taken, positions, columns.first_repeat(cells) is not None)
        values = [] if column is None else [column]
    used: dict[str, Sequence[int | None]] = {"dates": [date], "items": [item]}
    if of_flags:
        columns.note_columns(table, used | {"in stock": values})
    else:
        if columns.first_repeat(cells) and not reading.known and table.codes[1:, values].all():
            extras = {}  # a till records a price only when it sells, which would give the sale away
        used |= {"quantities": values, "in stock": flags, **{name: [i] for name, i in extras.items()}}
        columns.note_columns(table, used, "" if values else "each row is one unit")
        warn_of_mixed_rows(table, {*taken, *values}, positions, cells)
    return Records(table, known.names, days, all_days, series_of, values, flags, extras)


def _dates_along_top(table: Table) -> tuple[Table, list[int]]:
    """The columns that a pivot table has for its dates, or for its numbered periods."""
    if table.reading.date_column is not None or holds(table, 0, is_date):
        return table, []
    headless = not any(table.names) and len(table.rows) > 1
    top = [table.text(int(headless), i) for i in range(len(table.names))]
    found = [i for i, title in enumerate(top) if is_dated(title)]
    if not found and not called(table, _DATE + _PERIOD):
        numbered = {i: period for i, title in enumerate(top) if (period := numbered_period(title))}
        steps = np.diff([number for _, number in numbered.values()])
        serial = all(any(dates(top[i]).values()) for i in numbered)  # a spreadsheet's dates, unformatted
        found = (
            list(numbered)
            if len(steps) and (steps > 0).all() and steps.max() <= (31 if serial else 1)
            else []
        )
    rest = [i for i in range(len(top)) if i not in found]
    if not found or any(holds(table, i, is_date) for i in (found[:1] if len(found) > 2 else found + rest)):
        return table, []
    # Whatever stands between two dates is read as one, so that a faulty date is named and not skipped.
    span = [
        i for i in range(found[0], len(top)) if i <= found[-1] or (top[i][:1].isdigit() and holds(table, i))
    ]
    return table.promoted(), [i for i in span if not is_total(top[i])]


def _across(table: Table, dated: list[int], known: Names | None) -> Records:
    """A row for each item, and a column for each date."""
    table, item = with_joined_keys(table, known, set(dated))
    if (
        item is None
        and (labels := columns.others(table, set(dated)))
        and (len(table.rows) > 1 or len(labels) > 1)
    ):
        table, item = with_joined_keys(table, None, set(dated))  # so that the message shows a whole name
    if item is None:
        if len(table.rows) > 1 or (known and len(known.names) > 1):
            raise table.error("expected a column of items before the dates", 0)
        known, positions = known or Names(["demand"]), np.zeros(1, dtype=np.intp)
    else:
        table, _, known, positions = _item_rows(table, item, known, table.rows.astype("datetime64[D]"))
        refuse_repeats(table, table.rows, positions, [item])
    left = [table.title(i) for i in columns.others(table, {item, *dated}) if not table.filters(i)]
    table.note(
        "dates from the header"
        + ("" if item is None else f"; items from {table.title(item)}")
        + (f"; left out {listed(left, 12)}" if left else "")
    )
    table = table.transposed([dated[0] if item is None else item, *dated])
    days = read_dates(table, 0)
    values = list(range(1, len(table.names)))
    return Records(table, known.names, days, np.unique(days), positions[None, :], values, [], {})


def _date_column(table: Table) -> tuple[Table, int]:
    """The column of dates, which may have to be joined from a year, a month or a week, and a day."""
    if table.reading.date_column is not None:
        parts = table.columns(table.reading.date_column)
    else:
        found = called(table, _DATE) or [i for i in range(len(table.names)) if holds(table, i, is_date)]
        if len(found) > 1 and all(holds(table, i, is_date) for i in found):
            first, *rest = (read_dates(table, i) for i in found) if table.codes[1:, found].all() else (0, 1)
            found = found[:1] if all(np.array_equal(first, other) for other in rest) else found
        year, month, week, day = (
            called(table, names)[:1]
            for names in (("year", "jahr"), ("month", "monat"), ("week", "woche", "kw"), ("day", "tag"))
        )
        day = [i for i in day if holds(table, i)]
        if not found and year and (month or week):
            parts = year + (month + day if month and (day or not week) else week)
        else:
            parts = [columns.only(table, found or called(table, _PERIOD), "dates", "date_column")]
    weekly = len(parts) == 2 and called(table, ("week", "woche", "kw"), parts[1:])
    return table.joined(parts, "-W" if weekly else "-"), parts[0]


def _extra_columns(table: Table, date: int, known: Names | None) -> dict[str, int]:
    """The columns that say what was in stock, or what is known ahead, by what they hold."""
    reading, extras = table.reading, dict[str, int]()
    for column, title in enumerate(table.names):
        kind, is_item = role(title), known is not None and known.find(title) >= 0
        chosen = reading.quantity_column is not None and called(table, [reading.quantity_column], [column])
        if kind in KNOWN + _FLAGS and column != date and not is_item and not chosen:
            extras[title if kind in extras and kind in KNOWN else kind] = column
    for column in table.columns(reading.known) if reading.known else []:
        if column not in extras.values():
            extras[table.names[column]] = column
    return extras


def _item_column(
    table: Table, taken: set[int | None], known: Names | None, days: Days
) -> tuple[Table, int | None]:
    """The column that names the items of a long table; None if the table is wide."""
    if known is None or table.reading.item_column is not None:
        return with_joined_keys(table, known, taken, days.astype(np.intp))
    # A lone series called "demand" says nothing by matching a column of that name.
    generic = called(table, columns.QUANTITY) if len(known.names) == 1 else []
    if any(known.find(name) >= 0 and i not in generic for i, name in enumerate(table.names)):
        return table, None
    free = columns.others(table, taken)
    if len(known.names) == len(free) == 1 and holds(table, free[0]):
        return table, None
    table, item = with_joined_keys(table, known, taken)
    titled = called(table, columns.ITEM, free) or [i for i in free if role(table.names[i]) == "item"]
    if len(known.names) == 1:  # one product needs no matching name, but several must not be summed as one
        titled = [i for i in titled if table.groups([i]).any()]
    return table, next(iter(titled), None) if item is None else item


def _item_rows(
    table: Table, item: int, known: Names | None, days: Days
) -> tuple[Table, Days, Names, Indices]:
    """The rows of the known items, with their days and their positions among the items."""
    cells, which = table.distinct(table.rows, item)
    totals = np.array(
        [
            is_total(str(cell).rpartition("/")[2]) and not (known and known.find(str(cell)) >= 0)
            for cell in cells
        ]
    )
    if totals.any() and not totals.all():
        table.note(f"left out {totals[which].sum():,} rows of totals")
        table, days = table.keeping(table.rows[~totals[which]]), days[~totals[which]]
    known = known or Names([name for name in own_names(table, item) if not is_missing(name)])
    positions = columns.name_positions(table, item, known, "item")
    if (positions < 0).all():
        raise table.error(f"no row for {listed(map(repr, known.names)) or 'any item'}", None, item)
    used = positions >= 0
    return table.keeping(table.rows[used]), days[used], known, positions[used]


def _item_columns(
    table: Table, taken: set[int | None], known: Names | None, days: Days
) -> tuple[Names, list[int]]:
    """The column of each item in a wide table; no column if a single series has yet to find its own."""
    chosen, free = table.reading.quantity_column, columns.others(table, taken)
    taken = taken | {
        i
        for i in free
        if role(table.names[i]) == "calendar" and not (known and known.find(table.names[i]) >= 0)
    }
    if known is None:
        numeric = [i for i in free if i not in taken and not is_total(table.names[i]) and holds(table, i)]
        titled = [i for i in numeric if role(table.names[i]) in ("quantity", "sales")]
        # Among transactions, the other numbers are receipts and prices. Otherwise each may be an item.
        repeats = columns.first_repeat(days.astype(np.intp)) is not None
        till = repeats and any(role(table.names[i]) in ("event", "money") for i in numeric)
        generic = repeats or called(table, [*columns.QUANTITY, "sales", "sold", "y"], titled)
        if chosen or till or len(numeric) < 2 or (len(titled) == 1 and generic):
            title = chosen or "".join(table.names[i] for i in (titled or numeric)[:1])
            return Names([title or "demand"]), []
        for column in (i for i in numeric if not table.names[i]):
            raise table.error("a column of numbers needs the name of its item above it", 0, column)
        known = Names(columns.distinct_names([table.names[i] for i in numeric]))
    named = [name for name in table.names if known.find(name) >= 0]
    if len(known.names) == 1 and (chosen or not named):
        return known, []
    return known, columns.named_columns(table, known, taken, "item", partial=True)
