"""A demand history, from a table with dates."""

import io
import os
from collections.abc import Sequence

import pandas as pd

from .reading import Reading
from .text import read_text


def read_history(
    path: str | os.PathLike[str], series: Sequence[str], reading: Reading | None = None
) -> pd.DataFrame:
    frame = pd.read_csv(io.StringIO(read_text(path)), index_col=0, parse_dates=True)
    return frame.sort_index()[list(series)].astype(float)
