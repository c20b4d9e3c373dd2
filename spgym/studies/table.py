"""A study's findings as one tidy table."""

import dataclasses
import itertools
import math
from typing import Any

import pandas as pd

from ..evaluation.result import Result
from ..evaluation.statistics import interval, p_value
from .grid import Piece
from .running import Finding

FIGURES = [
    "mean",
    "ci95_low",
    "ci95_high",
    "std",
    "stderr",
    "worst",
    "cvar95",
    "roi",
    "share_of_hindsight",
    "gap",
]
CLAIMS = ["predicted", "guarantee", "bound", "bound_confidence"]
PAIRED = ["behind_best", "behind_best_stderr", "behind_best_p"]
TIMES = ["fit_seconds", "run_seconds"]


def tidy_table(pieces: list[Piece], findings: list[Finding]) -> pd.DataFrame:
    """A row for each piece. Gaps and paired differences are within its cell and seed."""
    rows: list[dict[str, Any]] = []
    for _, members in itertools.groupby(
        zip(pieces, findings, strict=True), lambda pair: (pair[0].cell, pair[0].seed)
    ):
        group = list(members)
        figures = _figures([(piece, finding) for piece, finding in group if finding.run is not None])
        for piece, finding in group:
            cell = piece.cell
            point = {
                f"set:{name}": str(value) if isinstance(value, list | dict) else value
                for name, value in cell.point.items()
            }
            row = {
                "problem": cell.label,
                **point,
                "policy": piece.spec,
                "seed": piece.seed,
                "status": finding.status,
            }
            rows.append(row | {"warnings": []} | figures.get(piece.spec, {}) | {"message": finding.message})
    grid = list(dict.fromkeys(name for row in rows for name in row if name.startswith("set:")))
    columns = ["problem", *grid, "policy", "seed", "status", "sense", "episodes", "is_bound"]
    columns += [*FIGURES, *CLAIMS, *PAIRED, "repairs", *TIMES, "message", "warnings", "per_period", "paths"]
    return pd.DataFrame(rows, columns=columns)


def _figures(group: list[tuple[Piece, Finding]]) -> dict[str, dict[str, Any]]:
    runs = [dataclasses.replace(finding.run, name=piece.spec) for piece, finding in group if finding.run]
    if not runs:
        return {}
    piece, finding = group[0]
    assert piece.cell.problem is not None
    result = Result.of(piece.cell.problem, piece.seed, runs, {}, finding.settings)
    summary = result.summary().to_dict("index")
    best = max(runs, key=lambda run: (not run.oracle, run.outcomes.totals.mean()))
    for run, figures in zip(runs, result.to_dict()["policies"], strict=True):
        summary[run.name]["warnings"] = [*figures["warnings"], *finding.settings.get("warnings", ())]
        summary[run.name]["per_period"] = figures["per_period"] if run.long_run else math.nan
        behind = best.outcomes.totals - run.outcomes.totals
        summary[run.name] |= dict(zip(PAIRED, (*interval(behind)[:2], p_value(behind)), strict=True))
        summary[run.name] |= {"sense": result.sense, "episodes": result.episodes, "is_bound": run.oracle}
        summary[run.name]["paths"] = finding.settings.get("paths")
    return summary
