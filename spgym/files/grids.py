"""The cells of a delimited text file or a workbook, before any has a meaning."""

import csv
import datetime
import io
import itertools
import os
import re
import warnings
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices
from ..errors import InputError, listed, unknown
from ..limits import check_limit
from .reading import Reading
from .text import decode, folded, read_bytes, tidy, unfenced

Cell: TypeAlias = str | float  # a float is a workbook's number, which needs no decimal mark
Row: TypeAlias = tuple[int, Sequence[Cell]]  # with its line
# One stray cell far to the right pads every row. No real table is this large and also this empty.
PADDED_CELLS, PADDING = 2_000_000, 200


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. Each distinct cell is stored, and later parsed, only once."""

    source: str
    delimiter: str | None  # None in a workbook
    values: list[Cell]
    codes: NDArray[np.int32]  # into `values`; 0 is the empty cell
    lines: Indices
    widths: Indices  # the cells in each row, empty ones included


def read_grid(path: str | os.PathLike[str], reading: Reading, advice: Callable[[str], str]) -> Grid:
    """The cells of a file. `advice` words how to set an option."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, str(path), reading.sheet, advice)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: an old (.xls) or password-protected workbook; save it as plain xlsx or CSV"
        )
    if Path(path).suffix.lower() == ".xlsx":
        raise InputError(f"{path}: not an xlsx workbook, despite its name; if it is text, call it .csv")
    text = unfenced(decode(data, str(path), reading.encoding))
    delimiter = reading.delimiter
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):  # a line for Excel
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or max("\t;|,", key=lambda each: _longest_run(text[:65536], each))
    if not reading.delimiter and delimiter not in text:
        delimiter = ","
    return _gather(str(path), delimiter, _text_rows(text, delimiter, str(path)))


def _longest_run(sample: str, delimiter: str) -> int:
    """The most lines in a row that `delimiter` splits: in a table, the header and all below it."""
    unquoted = re.sub(r'"[^"]*"', "x", sample)
    split = [delimiter in line for line in unquoted.split("\n") if line.strip()]
    return max((len(list(run)) for is_split, run in itertools.groupby(split) if is_split), default=0)


def _text_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    # Unless it is strict, the reader lets a stray quote swallow the rows below it.
    lines = io.TextIOWrapper(io.BytesIO(text.encode("utf-8", "replace")), "utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: a quoted cell is not closed properly ({error})") from None


def _gather(source: str, delimiter: str | None, rows: Iterable[Row]) -> Grid:
    code: defaultdict[Cell, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    flat, lines, widths = array("i"), array("i"), array("i")
    for line, row in rows:
        if row:
            flat.extend(map(code.__getitem__, row))
            lines.append(line)
            widths.append(len(row))
    values = [tidy(cell) if isinstance(cell, str) else cell for cell in code]
    merged = np.arange(len(values), dtype=np.int32) * np.array([cell != "" for cell in values])
    width = np.array(widths, dtype=np.intp)
    _check_size(source, len(width) * int(width.max(initial=0)), len(flat))
    codes = np.zeros((len(width), width.max(initial=0)), dtype=np.int32)
    codes[np.arange(codes.shape[1]) < width[:, None]] = merged[np.frombuffer(flat, dtype=np.intc)]
    filled = codes.any(axis=1)
    if not filled.any():
        raise InputError(f"{source}: the table is empty")
    return Grid(source, delimiter, values, codes[filled], np.array(lines, np.intp)[filled], width[filled])


def _check_size(source: str, cells: int, filled: int) -> None:
    check_limit("array_cells", cells, source)
    if cells > max(PADDED_CELLS, PADDING * filled):
        raise InputError(
            f"{source}: it spans over {PADDED_CELLS:,} cells, nearly all empty; delete the stray cells "
            "to the right of the table or below it"
        )


def _read_workbook(data: bytes, path: str, wanted: str | None, advice: Callable[[str], str]) -> Grid:
    import openpyxl

    def load(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_limit("file_bytes", sum(part.file_size for part in archive.infolist()), f"{path}, unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            sheet = _choose_sheet(load(results=False), path, wanted, advice)
            source = f"{path}, sheet {sheet.title!r}"
            return _gather(source, None, _sheet_rows(sheet, source, lambda: load(results=True)[sheet.title]))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"{path}: damaged, or not an xlsx workbook ({error})") from None


def _choose_sheet(book: Any, path: str, wanted: str | None, advice: Callable[[str], str]) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare too few rows
        if wanted is not None and folded(sheet.title) == folded(wanted):
            return sheet
    if wanted is not None:
        raise InputError(f"{path}: " + unknown("sheet", wanted, book.sheetnames))
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheets = [sheet for sheet in visible if _holds_table(sheet)] or visible
    if len(sheets) > 1:
        titles = [sheet.title for sheet in sheets]
        raise InputError(
            f"{path}: several sheets ({listed(map(repr, titles))}); to choose, {advice(f'sheet={titles[0]}')}"
        )
    return sheets[0]


def _holds_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, max_col=200, values_only=True)
    return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1


def _sheet_rows(sheet: Any, source: str, load_results: Callable[[], Any]) -> Iterator[Row]:
    """The rows of `sheet`, with each formula's saved result, or the formula itself where none was saved."""
    results: Iterator[Any] | None = None
    cells = filled = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if results is None and any(cell.data_type == "f" for cell in row):
            twin = load_results()
            twin.reset_dimensions()
            results = twin.iter_rows(min_row=line)
        if results is not None:
            pairs = zip(row, next(results), strict=True)
            row = [
                cell if saved.value is None and saved.data_type != "str" else saved for cell, saved in pairs
            ]
        values = [_cell(cell.value) for cell in row]
        cells, filled = cells + max(len(values), 1), filled + len(values) - values.count("")
        _check_size(source, cells, filled)
        yield line, values


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(getattr(value, "text", value))
