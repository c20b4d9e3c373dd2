"""Geometric scaling of a sparse matrix."""

import numpy as np

from ..arrays import Array, Indices


def log_units(
    row: Indices, column: Indices, logs: Array, shape: tuple[int, int], rounds: int
) -> tuple[Array, Array]:
    """Units for rows and columns, in which each entry × column unit / row unit is near one.

    The entries' sizes and the units are logarithms.
    """
    by_row, by_column = np.zeros(shape[0]), np.zeros(shape[1])
    for _ in range(rounds):
        by_row = means(row, logs + by_column[column], shape[0])
        by_column = means(column, by_row[row] - logs, shape[1])
    return by_row, by_column


def means(group: Indices, values: Array, groups: int) -> Array:
    """The mean of each group's values; zero for an empty group."""
    return np.bincount(group, values, groups) / np.maximum(np.bincount(group, minlength=groups), 1)
