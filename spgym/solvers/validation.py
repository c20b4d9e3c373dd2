"""Refuse data that a solver would misread, such as NaN, with an `InputError` that names the entry."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Mask, Sparse
from ..errors import InputError
from ..limits import check_limit
from .program import INFINITE, LinearProgram


def checked_program(program: LinearProgram) -> LinearProgram:
    """A copy of `program` in the solvers' own types, whose `integer` is None unless some column is."""
    columns = np.size(program.cost)
    matrix = checked_rows(program.matrix, columns)
    equal = checked_mask(program.equal, matrix.shape[0], "equality flags")
    integer = checked_mask(program.integer, columns, "integer flags")
    return LinearProgram(
        checked_numbers(program.cost, columns, "costs"),
        matrix,
        row_limits(program.rhs, equal)[1],
        equal,
        checked_numbers(program.low, columns, "lower bounds", low=-np.inf),
        checked_numbers(program.high, columns, "upper bounds", high=np.inf),
        integer if integer.any() else None,
    )


def checked_numbers(
    values: ArrayLike, size: int, what: str, low: float = -INFINITE, high: float = INFINITE
) -> Array:
    """`size` floats between `low` and `high`, where an infinite end is itself allowed."""
    array = np.array(values, dtype=float)
    if array.ndim == 0:
        array = np.full(size, array)
    if array.shape != (size,):
        raise InputError(f"{what}: expected {size} values, got shape {array.shape}")
    if size and not np.abs(array).max() < INFINITE:
        valid = ((array > low) | (low == -np.inf)) & ((array < high) | (high == np.inf)) & ~np.isnan(array)
        if not valid.all():
            entry = array[valid.argmin()]
            why = ", which is too large for the solver; use larger units" if np.isfinite(entry) else ""
            raise InputError(f"{what}: entry {valid.argmin()} cannot be {entry}{why}")
        array[np.abs(array) >= INFINITE] *= np.inf
    return array


def checked_indices(chosen: ArrayLike | None, size: int, what: str) -> Any:
    """Positions as HiGHS takes them, from positions, a mask, or None for all."""
    if chosen is None:
        return np.arange(size, dtype=np.int32)
    array = np.asarray(chosen).ravel()
    if array.dtype == bool and array.size == size:
        array = np.flatnonzero(array)
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size):
        raise InputError(f"{what} must be whole numbers from 0 to {size - 1}")
    return array.astype(np.int32)


def checked_mask(values: ArrayLike | None, size: int, what: str) -> Mask:
    """`size` flags, where None is all false."""
    return checked_numbers(0 if values is None else values, size, what) != 0


def row_limits(rhs: ArrayLike, equal: Mask) -> tuple[Array, Array]:
    """The lower and upper limits of rows."""
    upper = checked_numbers(rhs, len(equal), "right-hand sides", high=np.inf)
    lower = np.where(equal, upper, -np.inf)
    if len(lower) and lower.max() >= INFINITE:
        raise InputError(f"right-hand sides: entry {lower.argmax()} is an equality's and cannot be infinite")
    return lower, upper


def checked_rows(matrix: Sparse, columns: int) -> Sparse:
    """A copy of `matrix` in compressed rows, with no entry larger than the 1e15 that HiGHS takes."""
    check_limit("nonzeros", np.size(matrix), "a linear program")
    rows = sparse.csr_array(matrix, dtype=float, copy=True)
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError(f"the matrix has shape {rows.shape}, but there are {columns} columns")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    checked_numbers(rows.data, rows.nnz, "matrix coefficients", -1e15, 1e15)
    return rows
