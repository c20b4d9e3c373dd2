"""The array types used throughout, and constant blocks."""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


@lru_cache(maxsize=4096)
def constant(value: float, rows: int, columns: int) -> Array:
    """A read-only block that takes no memory. Joining blocks is the quickest way to build a small array."""
    return np.broadcast_to(float(value), (rows, columns))
