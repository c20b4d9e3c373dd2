"""What a benchmark case returns, and how it is timed.

A case is a function `(quick: bool) -> list[Comparison]`. It runs in a process of its own.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..errors import SpgymError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Comparison:
    """The seconds (or bytes) that the same work takes us and a baseline; `theirs` is None if it is missing."""

    work: str
    baseline: str
    ours: float
    theirs: float | None
    target: float  # the least theirs / ours aimed at
    note: str = ""
    unit: str = "s"


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The result of `work`, and the least wall time that it took."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - began)
    return value, min(seconds)


def require_equal(what: str, ours: Any, theirs: Any, tolerance: float = 1e-6) -> None:
    """A ratio means nothing unless both sides gave the same answer."""
    error = float(np.max(np.abs(np.subtract(ours, theirs)) / np.maximum(np.abs(theirs), 1.0)))
    if not error <= tolerance:
        raise SpgymError(f"{what}: our answer and the baseline's differ by {error:.1e}, relative")
