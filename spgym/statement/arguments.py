"""Checks of the labels and numbers that a statement passes to `Period`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Indices
from ..errors import StatementError
from ..limits import check_limit
from .expression import Expression

Labels: TypeAlias = Sequence[str] | int | None


def checked_labels(name: str, labels: Labels) -> tuple[str, ...] | None:
    """The labels as texts, from a count or a list; None for a scalar."""
    if labels is None:
        return None
    names = [
        str(label)
        for label in (range(1, int(labels) + 1) if isinstance(labels, int | np.integer) else labels)
    ]
    if isinstance(labels, str) or not names or len(set(names)) < len(names):
        raise StatementError(f"{name!r} needs a positive count or a list of distinct labels, got {labels!r}")
    return tuple(names)


def checked_initial(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A state's initial value, which must be finite."""
    array = checked_numbers(f"the initial value of {name!r}", value, shape)
    if not np.isfinite(array).all():
        raise StatementError(f"the initial value of {name!r} is infinite")
    return array


def checked_counts(what: str, value: Any, shape: tuple[int, ...]) -> Indices:
    """Numbers of periods, such as lead times: whole, and not negative."""
    array = checked_numbers(what, value, shape)
    for wrong in array[(array < 0) | (array != np.floor(array))][:1]:
        raise StatementError(
            f"{what} must {'not be negative' if wrong < 0 else 'be a whole number'}, got {wrong:g}"
        )
    check_limit("horizon", array.max(initial=0), what)
    return array.astype(np.intp)


def checked_numbers(what: str, value: Any, shape: tuple[int, ...]) -> Array:
    """`value` broadcast to `shape`. `what` names it in a message."""
    if isinstance(value, Expression):
        early = "noise" in value.variables.kinds_in(value.sum().cells.item())
        raise StatementError(
            f"{what} must be a number, not {value!r}; use m.require"
            + (", and mind that an action is chosen before this period's noise is known" if early else "")
        )
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise StatementError(f"{what} must be numbers of shape {shape}, got {value!r}") from None
    if np.isnan(array).any():
        raise StatementError(f"{what} is NaN")
    return array
