"""Sample paths, from a table with a row for each path and period."""

import io
import os
from collections.abc import Sequence

from ..arrays import Array
from .reading import Reading
from .text import read_text


def read_paths(
    path: str | os.PathLike[str], series: Sequence[str], horizon: int, reading: Reading | None = None
) -> Array:
    import pandas as pd

    frame = pd.read_csv(io.StringIO(read_text(path))).set_index(["path", "period"]).sort_index()
    return (
        (frame[list(series)] if len(series) > 1 else frame).to_numpy(float).reshape(-1, horizon, len(series))
    )
