"""A result as a folder of files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..files.writing import atomic_write, csv_text

if TYPE_CHECKING:
    from ..harness.result import Result


def check_free(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    if (folder / "summary.json").exists() and not force:
        raise InputError(f"{folder}: already holds a result; choose another folder, or pass --force")


def write_result(result: "Result", folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    atomic_write(folder / "episodes.csv", csv_text(result.totals().reset_index()))
    atomic_write(folder / "summary.json", json.dumps(result.to_dict(), indent=2))
