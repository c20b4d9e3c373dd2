"""Given paths as scenarios for a later period."""

import numpy as np

from ...arrays import Array
from ...processes import Noise, Paths


def recentred(noise: Noise, paths: Paths, start: int, end: int) -> Array:
    """Periods `start` to `end` of the paths, less what each one's own past foretold of them."""
    values = paths.noise[:, start:end].copy()
    if start and noise.memory_size:
        memory, history = paths.memory[:, start], paths.noise[:, :start]
        own, calm = (noise.forecast(start, each, history, end - start) for each in (memory, 0 * memory))
        values = np.maximum(values - own + calm, 0.0)
    return values
