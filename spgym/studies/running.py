"""Run the pieces that are not stored yet, and store each as it finishes."""

import copy
import dataclasses
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, LimitError, SpgymError, UnsupportedError
from ..evaluation.backtest import backtest
from ..evaluation.rollouts import evaluate
from ..evaluation.run import Run
from ..files.archive import read_archive, write_archive
from ..parallel import as_finished
from ..progress import progress_bar
from .grid import Piece

CONTENT, FORMAT = "piece of a study", 1

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Finding:
    """What became of a piece: `status` is "ok", "refused" or "failed"."""

    status: str
    message: str = ""
    run: Run | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    reused: bool = False


def run_pieces(pieces: list[Piece], store: Path, jobs: int) -> list[Finding]:
    """A finding for each piece. Only results are stored, so a failure is tried again by the next run."""
    found: dict[str | None, Finding] = {}
    todo: dict[str | None, Piece] = {}
    for piece in pieces:
        if piece.fault is not None:
            logger.warning("%s failed: %s", piece, piece.fault)
        elif (known := _refused(piece) or _stored(store, piece)) is not None:
            found[piece.key] = known
        else:
            todo[piece.key] = piece
    waiting = list(todo.values())
    with progress_bar("study", len(waiting)) as advance:
        for number, finding in as_finished(_run, None, waiting, jobs):
            piece = waiting[number]
            found[piece.key] = _store(store, piece, finding)
            if found[piece.key].status == "failed":
                logger.warning("%s failed: %s", piece, found[piece.key].message)
            advance(1)
    return [found[piece.key] if piece.fault is None else Finding("failed", piece.fault) for piece in pieces]


def _refused(piece: Piece) -> Finding | None:
    assert piece.policy is not None and piece.cell.problem is not None
    # A history replaces the process, so only the backtest knows the traits.
    reason = None if "history" in piece.cell.data else piece.policy.refusal(piece.cell.problem.model)
    return None if reason is None else Finding("refused", reason)


def _run(_: None, piece: Piece) -> Finding:
    cell, policy = piece.cell, copy.deepcopy(piece.policy)
    runner: Any = backtest if "history" in cell.data else evaluate
    try:
        result = runner(cell.problem, [policy], episodes=cell.episodes, seed=piece.seed, jobs=1, **cell.data)
    except (UnsupportedError, LimitError) as error:
        return Finding("refused", str(error))
    except Exception as error:  # whatever one piece does, the others go on
        return Finding(
            "failed", str(error) if isinstance(error, SpgymError) else f"{type(error).__name__}: {error}"
        )
    run = result.runs[0]
    first = {name: getattr(run.outcomes, name)[:1] for name in ("states", "actions", "noise", "rewards")}
    slim = dataclasses.replace(run, outcomes=dataclasses.replace(run.outcomes, **first))
    return Finding("ok", run=slim, settings=result.settings)


def _store(store: Path, piece: Piece, finding: Finding) -> Finding:
    if finding.run is not None:
        values = {"piece": str(piece), "run": finding.run.record(), "settings": finding.settings}
        try:
            write_archive(store / f"{piece.key}.zip", CONTENT, FORMAT, values)
        except InputError as error:
            return Finding("failed", f"its result could not be stored: {error}")
    return finding


def _stored(store: Path, piece: Piece) -> Finding | None:
    path = store / f"{piece.key}.zip"
    if not path.exists():
        return None
    try:
        values = read_archive(path, CONTENT, FORMAT)
    except InputError as error:
        logger.warning("%s; that piece is run again", error)
        return None
    run = Run.restore(values["run"])
    if "warnings" not in values["run"]:
        advice = f"an earlier release computed it, unaudited; delete pieces/{path.name} to run it again"
        run = dataclasses.replace(run, warnings=(advice,))
    return Finding("ok", run=run, settings=values["settings"], reused=True)
