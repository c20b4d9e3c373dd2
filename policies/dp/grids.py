"""Numbers and vectors that lie on a grid, told apart up to rounding."""

import math

import numpy as np

from spgym.arrays import Array, Indices, Mask

ROUNDING = 1e-9  # of a typical size: more than settling leaves, and less than any step in use


def levels(values: Array, size: float) -> Array:
    """The distinct values, rising. Those that differ by rounding of this typical `size` count once."""
    found = np.unique(values)
    return found[np.diff(found, prepend=-np.inf) > ROUNDING * size]


def common_step(values: Array, size: float) -> float:
    """The largest number of which all values are whole multiples, by Euclid's algorithm; 0 if all are 0.

    Values that have none give a step near rounding, so that the grid is refused for its size.
    """
    values = levels(np.append(np.abs(values), 0.0), size)[1:]
    if not len(values):
        return 0.0
    step, rest = 0.0, values
    while len(rest):
        step = rest.min()
        rest = np.abs(values - step * np.rint(values / step))
        rest = rest[rest > ROUNDING * size]
    return tidy(values[-1] / np.rint(values[-1] / step))


def tidy(value: float) -> float:
    """The value without rounding in its last digits, so that whole numbers stay whole."""
    return float(f"{value:.13g}")


def strides_of(shape: Indices) -> Indices:
    """The first axis runs fastest: it is usually the stock, so that a period's outcomes lie side by side."""
    return np.cumprod(np.r_[1, shape])[:-1].astype(np.intp)


def classes(rows: Array, sizes: Array) -> tuple[Indices, Indices]:
    """One member of each class of equal rows, and each row's class."""
    member, label = np.zeros(min(len(rows), 1), np.intp), np.zeros(len(rows), np.intp)
    for column, size in zip(rows.T, sizes, strict=True):
        axis = levels(column, size)
        if len(axis) > 1:
            joined = label * len(axis) + _place(axis, column, size)
            _, member, label = np.unique(joined, return_index=True, return_inverse=True)
    return member, label


class StateSet:
    """Distinct states in a fixed order, with a quick way to find them."""

    def __init__(self, states: Array, sizes: Array) -> None:
        self.sizes = sizes
        self._axes = [levels(column, size) for column, size in zip(states.T, sizes, strict=True)]
        shape = [len(axis) for axis in self._axes]
        if math.prod(shape) > np.iinfo(np.intp).max:
            raise OverflowError("the states lie on too large a grid")
        self._strides = strides_of(np.array(shape, np.intp))
        self._codes, members = np.unique(self._coded(states), return_index=True)
        self.states = states[members]

    def __len__(self) -> int:
        return len(self.states)

    def find(self, states: Array) -> tuple[Indices, Mask]:
        """The place of each state, and whether it is there at all."""
        places = np.searchsorted(self._codes, self._coded(states)).clip(max=len(self) - 1)
        return places, (np.abs(self.states[places] - states) <= 2 * ROUNDING * self.sizes).all(axis=1)

    def _coded(self, states: Array) -> Indices:
        codes = np.zeros(len(states), np.intp)
        for axis, column, size, stride in zip(self._axes, states.T, self.sizes, self._strides, strict=True):
            codes += stride * _place(axis, column, size)
        return codes


def _place(axis: Array, values: Array, size: float) -> Indices:
    return (np.searchsorted(axis, values + ROUNDING * size, side="right") - 1).clip(min=0)
