"""Telling what the columns of a table hold, and matching its names to the problem's."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from ..arrays import Indices
from ..errors import listed, unknown
from .grids import Cell
from .spelling import is_number
from .tables import Table, is_total, text_of
from .text import folded, tidy

ITEM = ("item", "product", "sku", "article", "dish", "series", "name", "artikel", "produkt")
QUANTITY = ("quantity", "qty", "units", "units sold", "quantity sold", "demand", "menge", "anzahl")


class Names:
    """Known names, found whatever their letter case and spacing, unless only that tells two apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._exact = {tidy(name): i for i, name in enumerate(names)}
        self._loose: dict[str, int] = {}
        for i, name in enumerate(names):
            self._loose[folded(name)] = -1 if folded(name) in self._loose else i

    def find(self, text: str) -> int:
        """The position of a name, or -1."""
        return self._exact[text] if text in self._exact else self._loose.get(folded(text), -1)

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


def named_columns(table: Table, known: Names, taken: Collection[int | None], what: str) -> list[int]:
    """The column of each known name. Other columns of numbers are unknown; those of text are remarks."""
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
    if missing:
        raise table.error(f"no column for {listed(map(repr, missing))}; {table.header_text()}", 0)
    return [found[i] for i in range(len(known.names))]


def name_positions(table: Table, column: int, known: Names, what: str) -> Indices:
    """The position among `known` of the name in each row; -1 where it is unknown and that is allowed."""
    cells, which = table.distinct(table.rows, column)
    if cells[0] == "":
        raise table.error(f"the {what} is missing", table.rows[(which == 0).argmax()], column)
    positions = np.array([known.find(text_of(cell)) for cell in cells])[which]
    if table.reading.unknown == "error" and (positions < 0).any():
        row = table.rows[(positions < 0).argmax()]
        raise table.error(unknown_name(table, what, table.text(row, column), known.names), row, column)
    return positions


def unknown_name(table: Table, what: str, name: str, known: Sequence[str]) -> str:
    cause = unknown(what, name[:80], known)
    return f"{cause}{' To' if cause.endswith('?') else '; to'} leave it out, {table.advice('unknown=ignore')}"


def first_repeat(keys: Indices) -> tuple[int, int] | None:
    """The positions of the first key that comes again, and of its repeat."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[which] != np.arange(len(keys)))
    return (int(first[which[repeats[0]]]), int(repeats[0])) if len(repeats) else None
