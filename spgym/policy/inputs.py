"""Checks on what callers hand the harness."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..model import Model
from ..parameters import numbers
from ..processes import Paths

if TYPE_CHECKING:
    from ..files.reading import Reading


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name}: must be a whole number, at least {least}, got {value!r}")


def series_names(model: Model) -> list[str]:
    """The column of each series in a paths file: its label, with its process where labels clash."""
    names = [label for labels in model.noise.labels.values() for label in labels]
    return names if len(set(names)) == len(names) else model.noise_fields.entries


def as_paths(model: Model, paths: Any, reading: "Reading | None" = None) -> Paths | None:
    """Paths from a file or an array (paths × periods × series)."""
    if paths is None:
        return None
    periods = model.horizon - model.noise.idle
    if isinstance(paths, str | os.PathLike):
        from ..files.paths import read_paths

        paths = read_paths(os.fspath(paths), series_names(model), periods, reading)
    noise = paths.noise if isinstance(paths, Paths) else numbers("paths", paths)
    noise = model.noise.padded(noise[..., None] if noise.ndim == 2 and model.noise.size == 1 else noise)
    if noise.shape[1:] != (model.horizon, model.noise.size) or not len(noise):
        raise InputError(
            f"paths: expected shape (paths, {periods} periods, {model.noise.size} series), got {noise.shape}"
        )
    return paths if isinstance(paths, Paths) and paths.noise is noise else model.noise.observed(noise)
