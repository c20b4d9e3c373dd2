"""Telling what the columns of a table hold, and matching its names to the problem's."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..arrays import Indices
from ..errors import listed, unknown
from .grids import Cell
from .spelling import is_number
from .tables import Table, is_total, text_of
from .text import folded, tidy
from .titles import PLACES, counts_packs, role

ITEM = ("item", "product", "sku", "article", "dish", "series", "name", "artikel", "produkt")
QUANTITY = ("quantity", "qty", "units", "units sold", "quantity sold", "demand", "menge", "anzahl")


def whole(name: str) -> str:
    """A name without the ".0" that a program added to its numbers."""
    return re.sub(r"(?<![^/])(\d+)\.0+(?![^/])", r"\1", name) if ".0" in name else name


def loosely(name: str) -> str:
    return whole(folded(name))


class Names:
    """Known names, found whatever their letter case and spacing, unless only that tells two apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._exact = {tidy(name): i for i, name in enumerate(names)}
        self._loose: dict[str, int] = {}
        for i, name in enumerate(names):
            self._loose[loosely(name)] = -1 if loosely(name) in self._loose else i

    def find(self, text: str) -> int:
        """The position of a name, or -1."""
        return self._exact[text] if text in self._exact else self._loose.get(loosely(text), -1)

    def share(self, cells: Sequence[Cell]) -> float:
        """The share of the distinct `cells` that are known names."""
        return sum(self.find(text_of(cell)) >= 0 for cell in set(cells)) / max(len(set(cells)), 1)


def holds(table: Table, column: int, kind: Callable[[Cell], bool] = is_number) -> bool:
    """Whether at least half of a column's values are of a kind."""
    cells = table.sample(column)
    return bool(cells) and 2 * sum(map(kind, cells)) >= len(cells)


def called(table: Table, names: Collection[str], among: Sequence[int] | None = None) -> list[int]:
    """The columns that have one of `names`."""
    wanted = {folded(name).replace("_", " ") for name in names}
    columns = range(len(table.names)) if among is None else among
    return [column for column in columns if folded(table.names[column]).replace("_", " ") in wanted]


def only(table: Table, columns: Sequence[int], what: str, option: str) -> int:
    """The one column of `what` among the candidates."""
    if len(columns) == 1:
        return columns[0]
    if not columns:
        cause = f"no column of {what}; {table.header_text()}"
    else:
        cause = f"the {what} may be in " + " or ".join(table.place(None, column) for column in columns[:6])
    raise table.error(f"{cause}; to choose one, {table.advice(f'{option}=NAME')}", 0)


def others(table: Table, taken: Collection[int | None]) -> list[int]:
    """The columns not yet `taken`, apart from the unnamed row numbers that pandas and R write first."""
    columns = [column for column in range(len(table.names)) if column not in taken]
    columns = [column for column in columns if table.names[column] or table.codes[:, column].any()]
    numbered = columns[:1] == [0] and not table.names[0] and any(table.names) and holds(table, 0)
    return columns[1:] if numbered else columns


def quantity_column(
    table: Table,
    taken: Collection[int | None],
    names: Collection[str] = (),
    option: str = "quantity_column",
    fallback: Collection[str] = QUANTITY,
) -> int:
    """The column named by the option, by one of `names` or of `fallback`, or else the only one of numbers."""
    if table.reading.quantity_column is not None:
        return table.column(table.reading.quantity_column)
    free = others(table, taken)
    named = called(table, names, free) or called(table, fallback, free)
    numeric = named or [column for column in free if holds(table, column)]
    return only(table, numeric or (free if len(free) == 1 else []), "quantities", option)


def named_columns(
    table: Table, known: Names, taken: Collection[int | None], what: str, partial: bool = False
) -> list[int]:
    """The column of each known name, or, if `partial`, of one or more of them.

    Other columns of numbers are unknown; those of text are remarks.
    """
    found: dict[int, int] = {}
    for column in (column for column in range(len(table.names)) if column not in taken):
        position = known.find(table.names[column])
        if position in found:
            first = table.place(0, found[position])
            raise table.error(f"{table.names[column]!r} appears twice, also in {first}", 0, column)
        if position >= 0:
            found[position] = column
    missing = [name for i, name in enumerate(known.names) if i not in found]
    if found and table.reading.unknown == "error":
        for column in others(table, {*taken, *found.values()}):
            name = table.names[column]
            if name and not is_total(name) and holds(table, column):
                raise table.error(unknown_name(table, what, name, missing or known.names), 0, column)
    if missing and not (partial and found):
        raise table.error(f"no column for {listed(map(repr, missing))}; {table.header_text()}", 0)
    return [found[i] for i in sorted(found)]


def name_positions(table: Table, column: int, known: Names, what: str) -> Indices:
    """The position among `known` of the name in each row; -1 where it is unknown and that is allowed."""
    cells, which = table.distinct(table.rows, column)
    if cells[0] == "" and table.reading.unknown == "error":
        cause = f"the {what} is missing; to leave out such rows, {table.advice('unknown=ignore')}"
        raise table.error(cause, table.rows[(which == 0).argmax()], column)
    positions = np.array([known.find(text_of(cell)) for cell in cells])[which]
    if table.reading.unknown == "error" and (positions < 0).any():
        row = table.rows[(positions < 0).argmax()]
        raise table.error(unknown_name(table, what, table.text(row, column), known.names), row, column)
    if (positions < 0).any():
        names = [
            repr(text_of(cells[i])[:40]) if cells[i] != "" else "no name"
            for i in np.unique(which[positions < 0])
        ]
        table.note(f"left out {(positions < 0).sum():,} of {len(positions):,} rows, for {listed(names, 5)}")
    return positions


def distinct_names(texts: Sequence[str]) -> list[str]:
    """Each name in the spelling in which it first appears."""
    spelled: dict[str, str] = {}
    for text in texts:
        spelled.setdefault(folded(text), text)
    return list(spelled.values())


def differences(table: Table, first: int, again: int, taken: Collection[int | None]) -> str:
    """For a message on two rows of one item: the place or the status in which they differ, if any."""
    differing = [
        i for i in others(table, taken) if table.names[i] and table.text(first, i) != table.text(again, i)
    ]
    marked = [i for i in differing if role(table.names[i]) in (*PLACES, "status")]
    for column in marked or [i for i in differing if not role(table.names[i]) and not holds(table, i)]:
        option = f"where.{table.names[column]}={table.text(first, column)}"
        return f"; the column {table.title(column)} varies: to keep one value, {table.advice(option)}"
    return ""


def note_columns(table: Table, used: Mapping[str, Sequence[int | None]], summary: str = "") -> None:
    """Say what was read from which columns, and which were left out."""
    parts = [
        f"{what} from {listed((table.title(i) for i in found if i is not None), 4)}"
        for what, found in used.items()
        if any(i is not None for i in found)
    ]
    left = [i for i in others(table, {i for found in used.values() for i in found}) if not table.filters(i)]
    parts += [f"left out {listed(map(table.title, left), 12)}"] if left else []
    table.note("; ".join(filter(None, [summary, *parts])))


def warn_of_packs(table: Table, column: int) -> None:
    """Cases must not pass for units, unless the user has chosen their column."""
    if table.reading.quantity_column is None and counts_packs(table.names[column]):
        table.warn(
            f"each of {table.title(column)} counts as one unit of demand; if that is right, "
            + table.advice(f"quantity_column={table.names[column]}")
        )


def unknown_name(table: Table, what: str, name: str, known: Sequence[str]) -> str:
    cause = unknown(what, name[:80], known)
    return f"{cause}{' To' if cause.endswith('?') else '; to'} leave it out, {table.advice('unknown=ignore')}"


def first_repeat(keys: Indices) -> tuple[int, int] | None:
    """The positions of the first key that comes again, and of its repeat."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[which] != np.arange(len(keys)))
    return (int(first[which[repeats[0]]]), int(repeats[0])) if len(repeats) else None
