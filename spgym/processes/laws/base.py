"""What every one-dimensional law offers."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array

EDGE = 2.0**-53  # the resolution of a uniform draw


@cache
def special() -> Any:
    """`scipy.special`, imported at first use."""
    import scipy.special

    return scipy.special


def inside(u: ArrayLike) -> Array:
    """Uniforms moved off 0 and 1, where an unbounded law has no quantile."""
    return np.clip(np.asarray(u, dtype=float), EDGE, 1 - EDGE)


def ratio(top: ArrayLike, bottom: Array) -> Array:
    """`top / bottom`, and zero where `bottom` is zero."""
    return np.where(bottom == 0, 0.0, top / np.where(bottom == 0, 1.0, bottom))


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A law for each entry of its parameters; indexing picks entries. `low == high` is a constant."""

    countable: ClassVar[bool] = False

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The expectation."""

    @property
    @abstractmethod
    def sd(self) -> Array:
        """The standard deviation."""

    @abstractmethod
    def _support(self) -> tuple[Array, Array]: ...

    @abstractmethod
    def _ppf(self, u: Array) -> Array:
        """The quantile for 0 < u < 1."""

    @abstractmethod
    def _cdf(self, x: Array) -> Array:
        """P(X <= x) for low <= x < high."""

    @abstractmethod
    def _below(self, x: Array) -> Array:
        """E[X; X <= x] for low <= x < high."""

    @property
    def low(self) -> Array:
        """The lower end of the support."""
        return self._support()[0][()]

    @property
    def high(self) -> Array:
        """The upper end of the support, which may be infinite."""
        return self._support()[1][()]

    @property
    def discrete(self) -> bool:
        """Whether all the probability lies on atoms."""
        return self.countable or bool(np.all(self.low == self.high))

    def ppf(self, u: ArrayLike) -> Array:
        """The quantile at level `u`: the least x with P(X <= x) >= u."""
        u = np.asarray(u, dtype=float)
        low, high = self._support()
        within = self._ppf(np.where((u <= 0) | (u >= 1), 0.5, u))
        return np.where(u <= 0, low, np.where(u >= 1, high, within))[()]

    def cdf(self, x: ArrayLike) -> Array:
        """The probability of a value of at most `x`."""
        return self._accumulated(self._cdf, x, 1.0)

    def partial_mean(self, a: ArrayLike, b: ArrayLike) -> Array:
        """The part of the mean that lies above `a` and up to `b`: E[X; a < X <= b]."""
        total = self.mean
        upper = self._accumulated(self._below, np.maximum(a, b), total)
        return upper - self._accumulated(self._below, a, total)

    def atoms(self, most: int, tail: float = 0.0) -> tuple[Array, Array] | None:
        """For one entry, its values and their probabilities; `most` and `tail` are as in `Noise.atoms`."""
        if self.low == self.high:
            return np.array([self.low]), np.ones(1)
        return self._atoms(most, tail) if self.countable and (tail > 0 or np.isfinite(self.high)) else None

    def _atoms(self, most: int, tail: float) -> tuple[Array, Array] | None:
        """By default, a countable law lies on the whole numbers."""
        first, last = self.ppf([tail, 1 - tail])
        if last - first >= most:
            return None
        values = np.arange(first, last + 1)
        return values, np.diff(self.cdf(values[:-1]), prepend=0.0, append=1.0)

    def draw(self, u: Array) -> Array:
        """The values for the uniforms `u`, strictly between 0 and 1, by the fastest accurate route."""
        return self._ppf(u)

    def from_normal(self, z: Array) -> Array:
        """The values with the same ranks as the standard normal values `z`."""
        return self.draw(inside(special().ndtr(z)))

    def __getitem__(self, index: Any) -> Self:
        picked = {field.name: getattr(self, field.name)[index] for field in dataclasses.fields(self)}
        return type(self)(**picked)

    def _accumulated(self, function: Any, x: ArrayLike, total: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        low, high = self._support()
        outside = (x < low) | (x >= high)
        with np.errstate(all="ignore"):  # constants divide by zero, in entries that are then replaced
            within = function(np.where(outside, self.mean, x))
        return np.where(outside, np.where(x < low, 0.0, total), within)[()]
