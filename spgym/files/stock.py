"""A stock count: a table with a name and a quantity in each row."""

import os
from collections.abc import Sequence

from ..errors import InputError, listed
from . import columns
from .columns import Names
from .labelled import Axis, label_column, read_vector, refuse_repeats
from .numbers import read_numbers
from .tables import Reading, read_table

TITLES = ("stock", "on hand", "in stock", "inventory", "count", "bestand")


def read_stock(
    path: str | os.PathLike[str], names: Sequence[str], reading: Reading | None = None
) -> dict[str, float]:
    """The quantity of each of `names`. With `missing=zero`, one that has no row is 0."""
    try:
        return _read(path, Axis("names", Names(names)), reading or Reading())
    except InputError as error:
        # A stock table has its own options, so that what is tolerated in a history does not carry over.
        advice = str(error).replace('--read "', '--read\0"stock.').replace("--read ", "--read stock.")
        raise type(error)(advice.replace("\0", " ")) from None


def _read(path: str | os.PathLike[str], axis: Axis, reading: Reading) -> dict[str, float]:
    chosen = filter(None, [reading.item_column, reading.quantity_column])
    table = read_table(path, reading, [*axis.names, *chosen, *TITLES, *columns.ITEM, *columns.QUANTITY])
    if len(table.rows) == 1 and axis.share(table.names) > 0 and not axis.share([table.text(1, 0)]):
        return read_vector(table, axis, "stock")  # the names run along the top
    labels = label_column(table, axis)
    quantity = columns.quantity_column(table, {labels}, TITLES)
    positions = axis.positions(table, labels)
    rows, positions = table.rows[positions >= 0], positions[positions >= 0]
    if not len(rows):
        raise table.error(f"no row names any of {listed(axis.names)}", None, labels)
    refuse_repeats(table, rows, positions, [labels])
    counted = dict(zip(positions.tolist(), read_numbers(table, rows, [quantity])[:, 0].tolist(), strict=True))
    absent = [repr(name) for i, name in enumerate(axis.names) if i not in counted]
    if absent and reading.missing != "zero":
        advice = table.advice("missing=zero")
        raise table.error(f"no row for {listed(absent)}; if there is none in stock, {advice}", None, labels)
    return {name: counted.get(i, 0.0) for i, name in enumerate(axis.names)}
