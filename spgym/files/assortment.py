"""The items of an instance that lists none: those of a history, set against its tables by item."""

import difflib
from collections.abc import Sequence
from dataclasses import replace

from ..errors import listed
from .columns import Names
from .keys import own_names, spread
from .labelled import Axis, keyed, label_column
from .tables import Table
from .text import folded


def assortment(sold: Sequence[str], tables: Sequence[Table], ignore: bool) -> list[str]:
    """The items `sold`, and then the new ones, which every table has besides.

    Args:
        sold: The history's items.
        tables: Those that give a number for each item.
        ignore: Whether to leave out an item that a table lacks, such as a till's carrier bags.
    """
    known, lacking, others, wanted = Names(sold), set[str](), list[list[str]](), False
    axis = Axis("items", known)
    for table in tables:
        table = keyed(replace(table, warnings=[]), axis)  # it warns when it is read
        if spread(table, known) is not table:  # by product alone, so it cannot say in which store one is new
            continue
        column = label_column(table, axis)
        names = own_names(table, column)
        found = {sold[i] for i in map(known.find, names) if i >= 0}
        covered = found or _by_one_key(sold, names)
        if not covered or axis.share(table.names):  # the items are not down its side
            return list(sold)
        extra = [name for name in names if known.find(name) < 0] if found else []
        absent = [name for name in sold if name not in covered]
        if absent and not ignore:
            close = difflib.get_close_matches(absent[0], extra, n=1)
            raise table.error(
                f"no row for {listed(map(repr, absent))}, which the history has"
                + (f" (is {close[0]!r} meant for {absent[0]!r}?)" if close else "")
                + "; to plan only the items that the tables have, pass --read unknown=ignore",
                None,
                column,
            )
        lacking.update(absent)
        if found:
            others.append(extra)
            wanted |= table.reading.unknown == "error"
    lists = [Names(each) for each in others]
    new = [name for name in others[0] if all(each.find(name) >= 0 for each in lists)] if wanted else []
    return [name for name in sold if name not in lacking] + new


def _by_one_key(sold: Sequence[str], names: Sequence[str]) -> set[str]:
    """The items, such as North/Tea, that a table by one of their keys has a row for."""
    rows, parts = set(map(folded, names)), [folded(name).split("/") for name in sold]
    keys = zip(*parts, strict=False) if all(len(each) > 1 for each in parts) else ()
    hits = ({name for name, part in zip(sold, key, strict=True) if part in rows} for key in keys)
    return max(hits, key=len, default=set())
