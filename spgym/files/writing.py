"""Writing files: atomically, and with users' text kept as text."""

import contextlib
import os
import re
import stat
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# What a spreadsheet runs as a formula. Apostrophes in front count too, so that `unguarded` is exact.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def atomic_write(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write the whole of `data` (text as UTF-8) or nothing: on failure the old file is intact."""
    content = data.encode("utf-8") if isinstance(data, str) else data
    target = Path(os.path.realpath(path))  # through a link, not over it
    temporary = target.parent / f".spgym-{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write: it is a folder or a device, not a file")
        with temporary.open("xb") as file:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except FileNotFoundError:
        raise InputError(f"{path}: cannot write: the folder {Path(path).parent} does not exist") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None


def check_new(path: Path, force: bool) -> None:
    """Fails now, and not after a long run, if the file cannot or must not be written."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot write: the folder {path.parent} does not exist")
    if path.exists() and not force:
        raise InputError(f"{path}: already exists; choose another name, or pass --force")


def csv_text(frame: "pd.DataFrame") -> str:
    """The columns of `frame` as CSV, after its index if that has a name.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which our readers remove.
    """
    safe = frame.reset_index(drop=not any(frame.index.names))
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_guarded))
    safe.columns = [_guarded(name) for name in safe.columns]
    return safe.to_csv(index=False, lineterminator="\n")


def unguarded(text: str) -> str:
    """A cell's text as it was before `csv_text` wrote it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _guarded(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # The csv module leaves a lone carriage return unquoted, and it would start a new row.
    text = re.sub(r"\r\n?", "\n", cell)
    return "'" + text if _FORMULA.match(text) else text
