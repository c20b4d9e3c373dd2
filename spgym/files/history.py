"""A demand history, from a wide or long table with dates."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, Indices
from ..errors import listed
from ..limits import check_limit
from . import columns
from .columns import Names, called, holds
from .dates import Days, read_dates
from .numbers import read_numbers
from .periods import Periods, natural_unit
from .spelling import is_date
from .tables import Reading, Table, is_total, read_table

if TYPE_CHECKING:
    import pandas as pd

_DATE = ("date", "datum", "fecha", "timestamp", "datetime")
_PERIOD = ("day", "week", "month", "period", "time", "ds", "tag", "woche", "monat")


@dataclass(frozen=True)
class _Records:
    """The rows of a history, each with one quantity (long) or with one for every series (wide)."""

    table: Table
    rows: Indices
    days: Days
    series: Indices  # of each quantity, broadcast
    quantities: Array
    all_days: Days  # sorted and distinct; a day with only ignored items was still recorded


def read_history(
    path: str | os.PathLike[str], series: Sequence[str], reading: Reading | None = None
) -> "pd.DataFrame":
    """A history with a row for each day, week or month and a column for each of `series`.

    Warns when it leaves out a first or last period that the file covers only in part.
    """
    import pandas as pd

    reading = reading or Reading()
    chosen = filter(None, [reading.date_column, reading.item_column, reading.quantity_column])
    table = read_table(path, reading, [*series, *chosen, *_DATE, *_PERIOD, *columns.ITEM, *columns.QUANTITY])
    records = _read_records(_dates_down(table), Names(series))
    periods, kept = _choose_periods(records, series)
    check_limit("array_cells", len(periods) * len(series), str(path))
    cells = periods.of(records.days)[:, None] * len(series) + records.series
    sums = np.bincount(cells.ravel(), records.quantities.ravel(), len(periods) * len(series))
    sums = sums.reshape(len(periods), len(series))[kept.start : kept.stop]
    if len(kept) < len(periods):
        partial = " and ".join(periods.name(i) for i in sorted({0, len(periods) - 1}) if i not in kept)
        warnings.warn(f"{path}: left out {partial}, which the file covers only in part", stacklevel=2)
    if below := int((sums < -1e-9).sum()):
        warnings.warn(f"{path}: returns exceed sales in {below} of the sums, which count as 0", stacklevel=2)
    index = pd.date_range(
        str(periods.edges[kept.start]), periods=len(kept), freq=periods.frequency(), name="date"
    )
    return pd.DataFrame(np.maximum(sums, 0.0), index=index, columns=list(series))


def _dates_down(table: Table) -> Table:
    """A pivot table with the dates along its top, turned round."""
    top = [table.text(1, column) for column in range(1, len(table.names))]
    top = [text for text in top if not is_total(text)]
    if any(table.names) or not top or not all(map(is_date, top)) or holds(table, 0, is_date):
        return table
    return table.promoted().transposed()


def _read_records(table: Table, known: Names) -> _Records:
    date = _date_column(table)
    item = _item_column(table, date, known)
    rows, days = table.rows, read_dates(table, date)
    all_days = np.unique(days)
    single = len(known.names) == 1
    named = any(known.find(name) >= 0 for name in table.names) and table.reading.quantity_column is None
    if item is not None:
        positions = columns.name_positions(table, item, known, "item")
        if absent := [known.names[i] for i in np.setdiff1d(np.arange(len(known.names)), positions)]:
            raise table.error(f"no row for {listed(map(repr, absent))}", None, item)
        rows, days, series = rows[positions >= 0], days[positions >= 0], positions[positions >= 0, None]
        used = [columns.quantity_column(table, {date, item})]
    else:
        series = np.arange(len(known.names))[None, :]
        if single and not named:
            used = [columns.quantity_column(table, {date})]
        else:
            used = columns.named_columns(table, known, {date}, "item")
    quantities = read_numbers(table, rows, used)
    if table.reading.negative == "zero":
        quantities = np.maximum(quantities, 0.0)
    elif table.reading.negative == "error" and (quantities < 0).any():
        row, column = np.argwhere(quantities < 0)[0]
        raise table.error(
            f"the quantity {quantities[row, column]:g} is negative; to count it as 0, "
            f"{table.advice('negative=zero')}; to subtract returns, {table.advice('negative=net')}",
            rows[row],
            used[column],
        )
    return _Records(table, rows, days, series, quantities, all_days)


def _date_column(table: Table) -> int:
    if table.reading.date_column is not None:
        return table.column(table.reading.date_column)
    found = called(table, _DATE)
    found = found or [column for column in range(len(table.names)) if holds(table, column, is_date)]
    return columns.only(table, found or called(table, _PERIOD), "dates", "date_column")


def _item_column(table: Table, date: int, known: Names) -> int | None:
    """The column that names the items of a long table; None if the table is wide."""
    if table.reading.item_column is not None:
        return table.column(table.reading.item_column)
    free = columns.others(table, {date})
    # A lone series called "demand" says nothing by matching a column of that name.
    generic = called(table, columns.QUANTITY) if len(known.names) == 1 else []
    if any(known.find(name) >= 0 and i not in generic for i, name in enumerate(table.names)):
        return None
    named = called(table, columns.ITEM, free)
    words = [column for column in free if not holds(table, column)]
    shares = {column: known.share(table.sample(column)) for column in {*words, *named}}
    if not any(shares.values()):  # our items may be rare in a large catalogue
        shares = {column: known.share(table.distinct(table.rows, column)[0]) for column in shares}
    found = [column for column in sorted(shares) if shares[column] == max(shares.values()) > 0]
    if not found and len(known.names) == 1:
        # One product needs no matching name, but several must not be summed as one.
        found = [column for column in named if len(table.distinct(table.rows, column)[0]) > 1]
    elif not found:
        found = named or [column for column in free if known.share(table.sample(column)) == 1]
    return columns.only(table, found, "items", "item_column") if found else None


def _choose_periods(records: _Records, series: Sequence[str]) -> tuple[Periods, range]:
    """The periods to sum by, and those of them that are whole."""
    table, days = records.table, records.all_days
    every, unit = table.reading.every, natural_unit(days)
    keys = records.days.astype(np.intp) * len(series) + records.series[:, 0]
    repeat = columns.first_repeat(keys)
    if repeat and not every:
        raise table.error(
            f"a second row for {records.days[repeat[1]]}, after {table.place(records.rows[repeat[0]])}; "
            f"to sum transactions, {table.advice(f'every={unit}')}"
            + {"day": " (or week, or month)"}.get(unit, ""),
            records.rows[repeat[1]],
        )
    if len(days) > 2 and (unit, every) in (("week", "month"), ("month", "week"), ("month", "day")):
        raise table.error(f"the dates are a {unit} apart, so they cannot be summed by {every}")
    periods = Periods.covering(days, every or unit)
    if table.reading.missing == "error":
        # A gap in a daily record would lower the sum of its week. Among transactions it is a quiet day.
        daily = Periods.covering(days, "day")
        _refuse_gaps(records, daily if not repeat and len(days) > 0.6 * len(daily) else periods)
        if not every:
            _refuse_absent_items(records, periods, series)
    if periods.unit == unit:
        return periods, range(len(periods))
    kept = periods.whole(days)
    if not kept:
        raise table.error(f"the dates from {days[0]} to {days[-1]} cover no whole {periods.unit}")
    return periods, kept


def _refuse_gaps(records: _Records, periods: Periods) -> None:
    table = records.table
    gaps = np.setdiff1d(np.arange(len(periods)), periods.of(records.all_days))
    if len(gaps):
        more = f" and {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        sparse = not table.reading.every and len(gaps) > len(periods) / 2
        nearest = np.abs(records.days - periods.edges[gaps[0]]).argmin()
        raise table.error(
            f"missing period next to this row: nothing for {periods.name(gaps[0])}{more}; "
            f"if there was no demand, {table.advice('missing=zero')}"
            + (f"; to sum by a longer period, {table.advice('every=week')} (or month)" if sparse else ""),
            records.rows[nearest],
        )


def _refuse_absent_items(records: _Records, periods: Periods, series: Sequence[str]) -> None:
    if records.quantities.size < len(periods) * len(series):
        table = records.table
        period = periods.of(records.days)
        short = int((np.bincount(period, minlength=len(periods)) < len(series)).argmax())
        absent = np.setdiff1d(np.arange(len(series)), records.series[period == short])[0]
        raise table.error(
            f"missing period: no row for {series[absent]!r} on {periods.name(short)}; "
            f"if there was no demand, {table.advice('missing=zero')}",
            records.rows[np.abs(period - short).argmin()],
        )
