"""Summaries of episode totals."""

import numpy as np
from scipy import special

from ..arrays import Array


def interval(values: Array) -> tuple[float, float | None, list[float] | None]:
    """The mean, its standard error and its 95% Student interval. One value has neither."""
    mean = float(values.mean())
    if len(values) < 2:
        return mean, None, None
    error = float(values.std(ddof=1) / np.sqrt(len(values)))
    half = float(special.stdtrit(len(values) - 1, 0.975)) * error
    return mean, error, [mean - half, mean + half]


def upper_limit(values: Array, confidence: float = 0.95) -> float | None:
    """A one-sided confidence limit on the mean."""
    mean, error, _ = interval(values)
    return None if error is None else mean + float(special.stdtrit(len(values) - 1, confidence)) * error


def p_value(differences: Array) -> float | None:
    """Of the two-sided paired t-test that the mean difference is zero."""
    mean, error, _ = interval(differences)
    if error is None:
        return None
    if error == 0:
        return float(mean == 0)
    return float(2 * special.stdtr(len(differences) - 1, -abs(mean) / error))


def cvar(rewards: Array, tail: float = 0.05) -> float:
    """The mean of the worst `tail` share of the rewards; the one on the edge counts in part."""
    weights = np.clip(tail * len(rewards) - np.arange(len(rewards)), 0.0, 1.0)
    return float(np.sort(rewards) @ weights / weights.sum())
