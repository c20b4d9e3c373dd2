"""Laws of counts, and laws with finitely many values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...arrays import Array
from .base import Law, special
from .inverses import CountInverse


@dataclass(frozen=True, eq=False)
class PoissonLaw(Law):
    """The Poisson law with mean `rate`."""

    countable: ClassVar[bool] = True
    rate: Array

    @cached_property
    def _inverse(self) -> CountInverse:
        return CountInverse.poisson(self.rate)

    @property
    def mean(self) -> Array:
        return self.rate

    @property
    def sd(self) -> Array:
        return np.sqrt(self.rate)

    def _support(self) -> tuple[Array, Array]:
        return np.zeros_like(self.rate), np.where(self.rate == 0, 0.0, np.inf)

    def _ppf(self, u: Array) -> Array:
        return self._inverse(u)

    def _cdf(self, x: Array) -> Array:
        return special().pdtr(np.floor(x), self.rate)

    def _below(self, x: Array) -> Array:
        return np.where(x < 1, 0.0, self.rate * self._cdf(x - 1))


@dataclass(frozen=True, eq=False)
class NegativeBinomialLaw(Law):
    """The failures before `successes` successes, each of probability `chance`. One success is geometric."""

    countable: ClassVar[bool] = True
    successes: Array
    chance: Array

    @cached_property
    def _inverse(self) -> CountInverse:
        return CountInverse.negative_binomial(self.successes, self.chance)

    @property
    def mean(self) -> Array:
        return self.successes * (1 - self.chance) / self.chance

    @property
    def sd(self) -> Array:
        return np.sqrt(self.mean / self.chance)

    def _support(self) -> tuple[Array, Array]:
        return np.zeros_like(self.chance), np.where(self.chance == 1, 0.0, np.inf)

    def _ppf(self, u: Array) -> Array:
        return self._inverse(u)

    def _cdf(self, x: Array) -> Array:
        return special().betainc(self.successes, np.floor(x) + 1, self.chance)

    def _below(self, x: Array) -> Array:
        return np.where(
            x < 1, 0.0, self.mean * special().betainc(self.successes + 1, np.floor(x), self.chance)
        )


@dataclass(frozen=True, eq=False)
class FiniteLaw(Law):
    """Atoms times a `scale`. `values` and `weights` are (atoms, series), or (atoms,) for one entry.

    Along the first axis values rise and weights sum to one. An atom of no weight repeats another.
    """

    countable: ClassVar[bool] = True
    values: Array
    weights: Array
    scale: Array

    @cached_property
    def _levels(self) -> Array:
        return np.cumsum(self.weights, axis=0)

    @property
    def mean(self) -> Array:
        return self.scale * np.clip((self.weights * self.values).sum(axis=0), self.values[0], self.values[-1])

    @property
    def sd(self) -> Array:
        rises = self.values - self.values[0]
        deviations = rises - (self.weights * rises).sum(axis=0)
        return self.scale * np.sqrt((self.weights * deviations**2).sum(axis=0))

    def _support(self) -> tuple[Array, Array]:
        return self.scale * self.values[0], self.scale * self.values[-1]

    def _ppf(self, u: Array) -> Array:
        u = u - 1e-13  # a sum of weights can fall a rounding error short of the level that is meant
        if self.values.ndim == 1:
            return self.scale * self.values[np.searchsorted(self._levels[:-1], u)]
        u = np.broadcast_to(u, (*np.shape(u)[:-1], self.values.shape[1]))
        picks = [np.searchsorted(levels[:-1], u[..., j]) for j, levels in enumerate(self._levels.T)]
        return self.scale * np.stack([self.values[pick, j] for j, pick in enumerate(picks)], axis=-1)

    def _atoms(self, most: int, tail: float) -> tuple[Array, Array] | None:
        return self.scale * self.values, self.weights

    def _sum_to(self, x: Array, terms: Array) -> Array:
        """For one entry, the sum of the terms of the atoms up to x."""
        return np.append(0.0, np.cumsum(terms))[np.searchsorted(self.scale * self.values, x, side="right")]

    def _cdf(self, x: Array) -> Array:
        return self._sum_to(x, self.weights)

    def _below(self, x: Array) -> Array:
        return self._sum_to(x, self.scale * self.values * self.weights)

    def __getitem__(self, index: Any) -> Self:
        series = index[1] if isinstance(index, tuple) else slice(None)
        return type(self)(self.values[:, series], self.weights[:, series], self.scale[index])


def finite_law(values: Array, weights: Array, scale: Array) -> FiniteLaw:
    """The law of atoms in any order; `values` and `weights` are (atoms, series)."""
    likeliest = np.take_along_axis(values, weights.argmax(axis=0)[None], axis=0)
    values = np.where(weights > 0, values, likeliest)
    order = np.argsort(values, axis=0, kind="stable")
    weights = np.take_along_axis(weights, order, axis=0)
    return FiniteLaw(np.take_along_axis(values, order, axis=0), weights / weights.sum(axis=0), scale)
