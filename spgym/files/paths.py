"""Sample paths, from a table with a row for each path and period."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Indices
from . import columns
from .numbers import read_numbers
from .spelling import is_number
from .tables import Reading, Table, read_table, text_of
from .text import folded

_PATH = ("path", "scenario", "episode")
_PERIOD = ("period", "step", "t")


def read_paths(
    path: str | os.PathLike[str], series: Sequence[str], horizon: int, reading: Reading | None = None
) -> Array:
    """The paths in a file, as (paths, horizon, series), in the order of their ids."""
    table = read_table(path, reading or Reading(), [*series, *_PATH, *_PERIOD])
    path_column, period_column = _key_column(table, _PATH), _key_column(table, _PERIOD)
    known, keys = columns.Names(series), {path_column, period_column}
    if len(series) == 1 and all(known.find(table.names[i]) < 0 for i in columns.others(table, keys)):
        used = [columns.quantity_column(table, keys)]
    else:
        used = columns.named_columns(table, known, keys, "series")
    paths = _path_order(table, path_column)
    periods, base = _periods(table, period_column, horizon)
    if repeat := columns.first_repeat(paths * horizon + periods):
        first, again = table.rows[list(repeat)]
        raise table.error(
            f"duplicate row for path {table.text(again, path_column)!r}, period {periods[repeat[1]] + base}, "
            f"after {table.place(first)}",
            again,
        )
    if (short := np.bincount(paths) < horizon).any():
        own = paths == short.argmax()
        row, gap = table.rows[own.argmax()], np.setdiff1d(np.arange(own.sum() + 1), periods[own])[0]
        raise table.error(
            f"path {table.text(row, path_column)!r} has {own.sum()} of the horizon's {horizon} periods; "
            f"period {gap + base} is missing",
            row,
        )
    values = read_numbers(table, table.rows, used, allow_missing=False)
    if (values < 0).any():
        at, column = np.argwhere(values < 0)[0]
        raise table.error(f"must not be negative, got {values[at, column]:g}", table.rows[at], used[column])
    return values[np.argsort(paths * horizon + periods)].reshape(-1, horizon, len(series))


def _key_column(table: Table, names: Sequence[str]) -> int:
    for name in names:
        if columns.called(table, [name]):
            return table.column(name)
    raise table.error(
        f"no column {names[0]!r}: expected path, period and the series, but {table.header_text()}", 0
    )


def _path_order(table: Table, column: int) -> Indices:
    """The rank of each row's path: 2 comes before 10, and run2 before run10."""
    cells, which = table.distinct(table.rows, column)
    if all(cell == "" or is_number(cell) for cell in cells):
        ids = read_numbers(table, table.rows, [column], allow_missing=False)[:, 0]
        return np.unique(ids, return_inverse=True)[1]
    if cells[0] == "":
        raise table.error("the cell is empty", table.rows[(which == 0).argmax()], column)
    names = [folded(text_of(cell)) for cell in cells]
    ordered = sorted(set(names), key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(20), name), name))
    rank = {name: i for i, name in enumerate(ordered)}
    return np.array([rank[name] for name in names])[which]


def _periods(table: Table, column: int, horizon: int) -> tuple[Indices, int]:
    """The period of each row counted from 0, and what the file counts from."""
    periods = read_numbers(table, table.rows, [column], allow_missing=False)[:, 0]
    base = 0 if (periods == 0).sum() >= max((periods == horizon).sum(), 1) else 1
    wrong = (periods != np.round(periods)) | (periods < base) | (periods >= base + horizon)
    if wrong.any():
        raise table.error(
            f"period {periods[wrong.argmax()]:g} is not one of {base} to {base + horizon - 1}: "
            f"the horizon is {horizon}",
            table.rows[wrong.argmax()],
            column,
        )
    return periods.astype(np.intp) - base, base
