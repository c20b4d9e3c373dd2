"""One reader for the tables in CSV, TSV and xlsx files: it finds the header and can name every place."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices
from ..errors import InputError, listed, unknown
from .grids import Cell, Grid, read_grid
from .reading import Reading
from .spelling import is_date, is_number
from .text import folded
from .writing import unguarded

__all__ = ["Reading", "Table", "read_table"]

_SAMPLE = 200  # the rows that decide where the header is and what a column holds
_NO_VALUE = re.compile(r"n/?a|nan|null|none|-?inf(inity)?|[-–—?]+|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt(summe|ergebnis)?|totale|totaal):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|pcs\.?|pieces|each|k?g|ml|l|lbs?|h|hours|min|minutes|stk\.?|stück|eur|usd|[%€$£-]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """A header, in row 0 and empty if the file has none, and the rows of data below it."""

    grid: Grid
    reading: Reading
    codes: NDArray[np.int32]
    lines: Indices  # in the file, of each row
    offsets: Indices  # in the file, of each column
    in_instance: bool  # then options are set in the pointer to the table
    flipped: bool = False  # then the two are the other way round

    @cached_property
    def names(self) -> list[str]:
        return [self.text(0, column) for column in range(self.codes.shape[1])]

    @cached_property
    def rows(self) -> Indices:
        return np.arange(1, len(self.codes))

    def text(self, row: int, column: int) -> str:
        return text_of(self.grid.values[self.codes[row, column]])

    def distinct(self, rows: Indices, columns: int | Sequence[int]) -> tuple[list[Cell], Indices]:
        """The distinct cells in `rows` and `columns`, and which of them each cell is."""
        codes = self.codes[:, columns][rows]
        present = np.zeros(len(self.grid.values), dtype=bool)
        present[codes] = True
        return [self.grid.values[i] for i in np.flatnonzero(present).tolist()], (present.cumsum() - 1)[codes]

    def sample(self, column: int) -> list[Cell]:
        """Some of the values in a column, from top to bottom."""
        codes = self.codes[1:, column]
        codes = codes[codes != 0]
        cells = [self.grid.values[code] for code in codes[:: 1 + len(codes) // _SAMPLE]]
        return [cell for cell in cells if not _NO_VALUE.fullmatch(str(cell))]

    def column(self, name: str) -> int:
        """The one column called `name`."""
        found = [i for i, each in enumerate(self.names) if folded(each) == folded(name)]
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are called {name!r}", 0)
        if not found:
            raise self.error(unknown("column", name, filter(None, self.names)), 0)
        return found[0]

    def promoted(self) -> Self:
        """With the first row as the header if none was found, as when the names are numbers or dates."""
        if any(self.names):
            return self
        if len(self.rows) < 2:
            raise self.error("expected a header and rows of data below it")
        return replace(self, codes=self.codes[1:], lines=self.lines[1:])

    def transposed(self) -> Self:
        """With the first column as the header, and without a last column of totals."""
        end = len(self.names) - is_total(self.names[-1])
        codes, lines = self.codes.T[:end], self.offsets[:end]
        return replace(self, codes=codes, lines=lines, offsets=self.lines, flipped=not self.flipped)

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """A row, a column or a cell, as the user sees it in the file."""
        line = None if row is None else int(self.lines[row])
        offset = None if column is None else int(self.offsets[column])
        name = self.names[column] if column is not None and row != 0 and not self.flipped else ""
        if self.flipped:
            line, offset = offset, line
        workbook = self.grid.delimiter is None
        if workbook and line is not None and offset is not None:
            from openpyxl.utils import get_column_letter

            return f"cell {get_column_letter(offset + 1)}{line}" + (f", column {name!r}" if name else "")
        places = [] if line is None else [f"{'row' if workbook else 'line'} {line}"]
        return ", ".join(places if offset is None else [*places, f"column {name or offset + 1!r}"])

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(", ".join(filter(None, [self.grid.source, self.place(row, column)])) + f": {cause}")

    def advice(self, option: str) -> str:
        """How to set an option, given as KEY=VALUE."""
        return _advice(self.in_instance, option)

    def header_text(self) -> str:
        """The header, for a message about a column that it lacks."""
        if not any(self.names):
            return "no header row was found"
        text = f"the columns are {listed(repr(name[:40]) for name in self.names if name)}"
        if len(self.names) == 1 and self.grid.delimiter:
            text += f" (if that should be several, {self.advice('delimiter=CHARACTER')})"
        return text


def read_table(
    path: str | os.PathLike[str], reading: Reading, expected: Iterable[str], in_instance: bool = False
) -> Table:
    """The table in a file, without titles, blank rows, units and totals.

    `expected` are names that may stand in the header, and help to tell it from a title.
    """
    grid = read_grid(path, reading, partial(_advice, in_instance))
    known = {folded(name) for name in expected}
    header, start = _find_header(grid, known)
    names = np.zeros_like(grid.codes[0]) if header is None else grid.codes[header]
    rows = np.arange(start, _find_end(grid, known, start))
    rows = rows[(grid.codes[rows] != names).any(axis=1)]  # joined exports repeat their header
    if not len(rows):
        raise InputError(f"{grid.source}: no rows of data below the header")
    if header is not None and grid.delimiter:
        _refuse_long_rows(grid, header, rows)
    codes = np.vstack([names, grid.codes[rows]])
    lines = grid.lines[np.append(start if header is None else header, rows)]
    used = np.flatnonzero(codes.any(axis=0))
    return Table(grid, reading, codes[:, used], lines, used, in_instance)


def text_of(cell: Cell) -> str:
    """A cell as a name: the number 1001 in a workbook is the item "1001"."""
    return unguarded(cell) if isinstance(cell, str) else f"{cell:.15g}"


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def _advice(in_instance: bool, option: str) -> str:
    key, value = option.split("=", 1)
    if in_instance:
        return f'point to the table with {{file = ..., {key} = "{value}"}}'
    return f"pass --read {option}" if " " not in option else f'pass --read "{option}"'


def _is_data(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell) or bool(_NO_VALUE.fullmatch(str(cell)))


def _filled(grid: Grid, row: int) -> list[Cell]:
    return [grid.values[code] for code in grid.codes[row].tolist() if code]


def _find_header(grid: Grid, known: set[str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    head = grid.codes[:_SAMPLE] != 0
    extents = head.shape[1] - head[:, ::-1].argmax(axis=1)
    counts = np.bincount(extents[len(extents) // 2 :])
    full = extents >= np.flatnonzero(counts == counts.max())[-1]  # titles are narrower than the table
    if (head.sum(axis=1) > 1).mean() >= 0.5:
        full &= head.sum(axis=1) > 1 - (extents == 2)
    best: tuple[tuple[int, int], int] | None = None
    data_above = False
    for row in range(min(len(head), 60)):
        cells = _filled(grid, row)
        names = [folded(text_of(cell)) for cell in cells]
        matches = len(known.intersection(names))
        if any(name not in known and _is_data(cell) for name, cell in zip(names, cells, strict=True)):
            if full[row] and best is not None and best[0][0] and (extents[row] > 2 or best[0][0] > 1):
                break
            data_above |= bool(full[row]) and not names[0].endswith(":")
            continue
        set_off = row > 0 and grid.lines[row] > grid.lines[row - 1] + 1
        # Below rows of data, a row of words is more likely a row with a faulty number.
        if (full[row] or matches > 1) and (not data_above or matches > 1 or (set_off and extents[row] == 2)):
            score = (matches, len(cells))
            if (
                best is None
                or score > best[0]
                or (score == best[0] and set_off and _is_title(grid, best[1], row))
            ):
                best = (score, row)
    if best is None:
        return None, int(full.argmax())
    below = best[1] + 1
    units = below < len(head) and all(_UNIT.fullmatch(str(cell)) for cell in _filled(grid, below))
    return best[1], below + (units and extents[below] > 1)


def _is_title(grid: Grid, row: int, later: int) -> bool:
    """Whether `row` begins a block of export details, two cells wide, above the header in row `later`."""
    block = grid.codes[row:later] != 0
    one_block = grid.lines[later - 1] - grid.lines[row] == later - 1 - row
    data_follows = later + 1 < len(grid.codes) and any(map(_is_data, _filled(grid, later + 1)))
    all_data = later > row + 1 and all(is_number(_filled(grid, i)[-1]) for i in range(row + 1, later))
    return bool(one_block and data_follows and not all_data and block.sum(axis=1).max() <= 2)


def _find_end(grid: Grid, known: set[str], start: int) -> int:
    """The end of the data: above a row of totals, and above a remark that is set off by a blank line."""
    end = len(grid.codes)
    while end > start + 1:
        cells = _filled(grid, end - 1)
        first = text_of(cells[0])
        set_off = grid.lines[end - 1] > grid.lines[end - 2] + 1
        remark = set_off and len(cells) == 1 and len(_filled(grid, start)) > 1 and not _is_data(cells[0])
        if folded(first) in known or not (is_total(first) or (remark and " " in first)):
            break
        end -= 1
    return end


def _refuse_long_rows(grid: Grid, header: int, rows: Indices) -> None:
    """A delimiter inside a value, such as a decimal comma, moves every cell after it."""
    named = int(np.flatnonzero(grid.codes[header])[-1]) + 1
    long = (grid.widths[rows] > grid.widths[header]) & grid.codes[rows, named:].any(axis=1)
    if long.any():
        row = rows[long.argmax()]
        raise InputError(
            f"{grid.source}, line {grid.lines[row]}: {grid.widths[row]} cells, but the header has "
            f"{grid.widths[header]}; a value with {grid.delimiter!r} in it needs quotes around it"
        )
