"""A whole study, from its file to its folder."""

import os
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..evaluation.rollouts import checked_jobs
from ..files.folders import claimed
from ..files.writing import make_folder
from .grid import read_study
from .report import write_study
from .running import run_pieces
from .table import tidy_table


def run_study(
    file: str | os.PathLike[str], out: str | os.PathLike[str] | None = None, *, jobs: int | None = None
) -> pd.DataFrame:
    """Run what the folder `out` does not hold yet, write its table and report, and return the table.

    `table.attrs` has the `folder` and the number of pieces `reused`.
    """
    path, workers = Path(file), checked_jobs(0, jobs)
    folder = path.with_name(f"{path.stem}-results") if out is None else Path(out)
    title, pieces = read_study(path)
    if all(piece.fault for piece in pieces):
        raise InputError(f"{path}: {pieces[0].fault}")
    if not (folder / "pieces").is_dir() and any(
        (folder / name).exists() for name in ("table.csv", "report.html")
    ):
        raise InputError(f"{folder}: holds results that are not a study's; choose another folder")
    with claimed(folder):
        make_folder(folder / "pieces")
        findings = run_pieces(pieces, folder / "pieces", workers)
        table = tidy_table(pieces, findings)
        write_study(title, table, folder)
    table.attrs = {"folder": str(folder), "reused": sum(finding.reused for finding in findings)}
    return table
