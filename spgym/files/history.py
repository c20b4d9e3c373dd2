"""A sales history, from a wide or long table with dates."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError, listed
from . import columns
from .numbers import fault, read_flags, read_numbers
from .periods import Periods, natural_unit
from .records import Records, read_records
from .spelling import flag, is_missing, is_number
from .summing import choose_periods, skipping, summed
from .tables import Reading, Table
from .titles import role

if TYPE_CHECKING:
    import pandas as pd


def _no_dates() -> "pd.DatetimeIndex":
    import pandas as pd

    return pd.DatetimeIndex([], name="date")


@dataclass(frozen=True, eq=False)
class Sales:
    """What a history holds. Each frame has a row for each day, week or month and a column for each item.

    Attributes:
        frame: The quantities sold.
        in_stock: False where sales were not demand; None if they always were.
        known: Columns such as "price", "promotion" and "holiday", NaN where not given. They may run on
            beyond `frame`.
        closed: The periods for which the file has no row at all, and which count as 0.
        notes: The columns that were used, and what was left out.
        warnings: What may not be as the user means it.
    """

    frame: "pd.DataFrame"
    in_stock: "pd.DataFrame | None" = None
    known: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    closed: "pd.DatetimeIndex" = field(default_factory=_no_dates)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def head(self, count: int) -> Self:
        """The first `count` periods. What is known ahead keeps its future."""
        frame = self.frame.iloc[:count]
        in_stock = None if self.in_stock is None else self.in_stock.iloc[:count]
        return replace(
            self, frame=frame, in_stock=in_stock, closed=self.closed[self.closed.isin(frame.index)]
        )


def with_new_items(sales: Sales, items: Sequence[str]) -> Sales:
    """With a column for each of `items`. One that has none, such as a new item, has sold nothing."""
    new = [name for name in items if name not in sales.frame.columns]
    if not new:
        return sales
    warning = (
        f"the history has no sales of {listed(map(repr, new))}: new, or spelt otherwise? Past demand "
        "counts as 0, so decide the first order yourself, or give your own --forecast"
    )
    return replace(
        sales,
        frame=sales.frame.reindex(columns=items, fill_value=0.0),
        in_stock=None if sales.in_stock is None else sales.in_stock.reindex(columns=items, fill_value=True),
        known={name: each.reindex(columns=items) for name, each in sales.known.items()},
        warnings=(*sales.warnings, warning),
    )


def read_history(
    path: str | os.PathLike[str], series: Sequence[str], reading: Reading | None = None
) -> "pd.DataFrame":
    """The quantities of `read_sales`. Its warnings are issued as Python's."""
    sales = read_sales(path, series, reading)
    for warning in sales.warnings:
        warnings.warn(warning, stacklevel=2)
    return sales.frame


def read_sales(
    path: str | os.PathLike[str],
    series: Sequence[str] | None = None,
    reading: Reading | None = None,
    in_stock: str | os.PathLike[str] | None = None,
) -> Sales:
    """Read a history.

    Args:
        path: A table with dates, wide or long.
        series: The items to read. By default the table's own, in its order. One that the table lacks
            has sold nothing, with a warning.
        reading: The options that settle what the table leaves open.
        in_stock: A table shaped like the history, which is false where sales were not demand.
    """
    import pandas as pd

    reading = reading or Reading()
    whole = read_records(path, series, reading).without_absent()
    records, quantities = _past(whole)
    table, (periods, kept) = records.table, choose_periods(records)

    def frame(values: Array | Mask) -> "pd.DataFrame":
        start = str(periods.edges[kept.start])
        index = pd.date_range(start, periods=len(values), freq=periods.frequency(), name="date")
        return pd.DataFrame(values, index=index, columns=records.names)

    part = slice(kept.start, kept.stop)
    sums = summed(records, periods, np.nan_to_num(quantities))[part]
    if len(kept) < len(periods):
        partial = " and ".join(periods.name(i) for i in sorted({0, len(periods) - 1}) if i not in kept)
        table.warn(f"left out {partial}, which the file covers only in part")
    if below := int((sums < -1e-9).sum()):
        table.warn(f"returns exceed sales in {below} of the sums, which count as 0")
    _warn_of_copies(records)
    sold = frame(np.maximum(sums, 0.0))
    hidden = _not_demand(records, periods, quantities)
    if in_stock is not None:
        hidden |= _out_of_stock(in_stock, records, periods)
    closed = np.isin(kept, periods.of(records.all_days), invert=True) & (reading.missing == "zero")
    ahead = Periods.covering(whole.all_days, periods.unit)
    known = {name: frame(values[kept.start :]) for name, values in _known(whole, ahead).items()}
    table.note(
        f"{len(records.names):,} item{'s' * (len(records.names) > 1)} over {len(kept):,} {periods.unit}s, "
        f"{sold.index[0]:%Y-%m-%d} to {sold.index[-1]:%Y-%m-%d}"
        + (f"; {closed.sum():,} without a row count as 0" if closed.any() else "")
        + (f"; {hidden[part].mean():.1%} of the values are not taken as demand" if hidden[part].any() else "")
    )
    mask = frame(~hidden[part]) if hidden[part].any() or in_stock is not None or records.flags else None
    sales = Sales(sold, mask, known, sold.index[closed], tuple(table.notes), tuple(table.warnings))
    return sales if series is None else with_new_items(sales, series)


def _past(records: Records) -> tuple[Records, Array]:
    """The records without the last dates, which only say what is known ahead, and their quantities."""
    table, used = records.table, records.values
    if not used:
        return records, np.ones((len(table.rows), 1))
    quantities = read_numbers(table, table.rows, used, empty=np.nan)
    given = ~np.isnan(quantities).all(axis=1)
    if records.known and given.any() and (last := records.days[given].max()) < records.days.max():
        past = records.days <= last
        table.note(f"the dates after {last} have no quantities, and say what is known ahead")
        table, quantities = table.keeping(table.rows[past]), quantities[past]
        series = records.series[past] if len(records.series) == len(past) else records.series
        all_days = records.all_days[records.all_days <= last]
        records = replace(records, table=table, days=records.days[past], all_days=all_days, series=series)
    if (empty := np.isnan(quantities)).any():
        row, column = np.argwhere(empty)[0]
        cell = table.rows[row], used[column]
        if table.reading.missing == "error":
            raise table.error(fault(table, table.text(*cell), True) + skipping(table), *cell)
        if table.reading.missing == "zero":
            table.note(f"{empty.sum():,} cells without a value count as 0")
            quantities[empty] = 0.0
    if (negative := quantities < 0).any():
        row, column = np.argwhere(negative)[0]
        if table.reading.negative == "error":
            raise table.error(
                f"the quantity {quantities[row, column]:g} is negative; to count it as 0, "
                f"{table.advice('negative=zero')}; to subtract returns, {table.advice('negative=net')}",
                table.rows[row],
                used[column],
            )
        if table.reading.negative == "zero":
            table.note(f"{negative.sum():,} negative quantities count as 0")
            quantities[negative] = 0.0
    return records, quantities


def _warn_of_copies(records: Records) -> None:
    """Exports that overlap repeat their rows, where a till also has rows that differ."""
    table, repeat = records.table, columns.first_repeat(records.cells)
    if repeat and records.values and (table.codes[1 + repeat[0]] == table.codes[1 + repeat[1]]).all():
        distinct = len(np.unique(records.cells))
        if 2 * distinct >= len(table.rows) and table.groups(range(len(table.names))).max() + 1 == distinct:
            first, again = (table.place(row) for row in table.rows[list(repeat)])
            copies = len(table.rows) - distinct
            table.warn(f"{copies:,} rows are copies of others, as {again} is of {first}, and are summed")


def _not_demand(records: Records, periods: Periods, quantities: Array) -> Mask:
    """Where the history itself says that an item was out of stock, not yet listed, or not recorded."""
    table, reading = records.table, records.table.reading
    hidden = summed(records, periods, np.isnan(quantities)) > 0
    for column in records.flags:
        hidden |= summed(records, periods, _stock_outs(table, [column])) > 0
    if reading.missing != "zero" and not reading.every:
        hidden |= summed(records, periods, 1.0) == 0
    elif reading.missing == "skip":
        steps = Periods.covering(records.all_days, natural_unit(records.all_days))
        hidden[periods.of(np.setdiff1d(steps.edges[:-1], steps.edges[steps.of(records.all_days)]))] = True
    return hidden


def _stock_outs(table: Table, used: Sequence[int]) -> Mask:
    flags = read_flags(table, table.rows, used)
    inverted = len(used) == 1 and role(table.names[used[0]]) == "out_of_stock"
    if np.isnan(flags).any() and not inverted:
        row, column = np.argwhere(np.isnan(flags))[0]
        place = table.place(table.rows[row], used[column])
        table.warn(f"{np.isnan(flags).sum():,} empty cells count as in stock, the first in {place}")
    return flags == float(inverted)


def _out_of_stock(path: str | os.PathLike[str], history: Records, periods: Periods) -> Mask:
    """Where a table of flags is false. A week or a month is out of stock if any of its days is."""
    reading = history.table.reading.of("in_stock")
    reading = reading.model_copy(update={"unknown": "ignore"})
    records = read_records(path, history.names, reading, of_flags=True)
    table, units = records.table, ["day", "week", "month"]
    outs = _stock_outs(table, records.values)
    unit = natural_unit(records.all_days)
    if units.index(unit) > units.index(periods.unit) and not outs.all():
        raise table.error(f"its dates are a {unit} apart, but the history's are a {periods.unit} apart")
    if unit == periods.unit == "week" and (records.all_days[0] - periods.edges[0]).astype(int) % 7:
        table.warn(
            "its weeks start on another weekday than the history's; each counts for the week of its date"
        )
    covered = summed(records, periods, 1.0) > 0
    if not covered.any():
        first, last = records.all_days[[0, -1]]
        raise table.error(f"its dates, {first} to {last}, are all outside the history")
    lacking = ~covered & (summed(history, periods, 1.0) > 0)
    if lacking.any() and not outs.all():  # a list of stock-outs alone is whole
        period, item = np.argwhere(lacking)[0]
        table.warn(
            f"it has nothing for {history.names[item]!r} on {periods.name(period)}"
            + (f" and {lacking.sum() - 1:,} more" if lacking.sum() > 1 else "")
            + ", which count as in stock"
        )
    history.table.notes.extend(table.notes)
    history.table.warnings.extend(table.warnings)
    return summed(records, periods, outs) > 0


def _known(records: Records, periods: Periods) -> dict[str, Array]:
    """The mean of each known column, by period and item. In a column of words, any word but "no" is 1."""
    table, known = records.table, {}
    for name, column in records.known.items():
        cells, which = table.distinct(table.rows, [column])
        is_price = role(table.names[column]) == "price"
        if is_price or all(is_number(cell) or is_missing(cell) for cell in cells):
            marks = role(table.names[column]) in ("promotion", "holiday")
            try:
                values = read_numbers(table, table.rows, [column], empty=0.0 if marks else np.nan)
            except InputError as error:
                table.warnings.append(f"{error}; the column is left out")
                continue
        else:
            values = np.array(
                [not (is_missing(c) or flag(c) is False or c in ("0", 0)) for c in cells], float
            )[which]
            if not role(table.names[column]) and len(cells) > 2:
                table.warn(f"{table.title(column)} holds words ({listed(cells, 3)}), and is left out")
                continue
        counts = summed(records, periods, ~np.isnan(values))
        known[name] = summed(records, periods, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)
    return known
