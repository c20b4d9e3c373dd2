"""Cells of a partition of one period's shocks, with exact conditional means and partial expectations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spgym.arrays import Array
from spgym.processes.laws import Law

NEGLIGIBLE = 1e-12  # a smaller probability is lost in the rounding of a distribution function


class NoiseCell(ABC):
    """A box from `low` to `high`, its probability, and the conditional `mean` of the shocks within it.

    `spread` is E[(shock - mean)⁺ | cell], which is zero for a shock that cannot be split.
    """

    low: Array
    high: Array
    mass: float
    mean: Array
    spread: Array

    @abstractmethod
    def excess(self, points: Array) -> Array:
        """E[(shock - point)⁺ | cell], for points of shape (..., shocks)."""

    @abstractmethod
    def split(self, j: int) -> tuple["NoiseCell", "NoiseCell"]:
        """The parts with shock `j` at most its mean, and above it."""

    def error(self, points: Array, least: Array, most: Array) -> Array:
        """By shock, the most that a cost with slopes from `least` to `most` exceeds its value at a point.

        This is Proposition 1's term, given the cell.
        """
        above = self.excess(points)
        return times(most, above) - times(least, np.maximum(above - self.mean + points, 0.0))


class Interval:
    """One shock, given that it is above `a` and at most `b`."""

    def __init__(self, law: Law, a: float = -np.inf, b: float = np.inf) -> None:
        self.law, self.a, self.b = law, a, b
        self._known: dict[tuple[tuple[int, ...], bytes], Array] = {}  # boxes that share it ask alike
        below, self._through = law.cdf([a, b])
        self.mass = float(self._through - below)
        self.low, self.high = max(a, float(law.low)), min(b, float(law.high))
        if law.discrete:
            ends = law.ppf([below + NEGLIGIBLE, self._through]).clip(self.low, self.high)
            self.low, self.high = float(ends.min()), float(ends[1])
        self.mean, self.spread = self.low, 0.0
        if self.low < self.high:
            self.mean = float(np.clip(law.partial_mean(a, b) / self.mass, self.low, self.high))
            upper = self._through - law.cdf(self.mean)
            if min(upper, self.mass - upper) > NEGLIGIBLE:
                self.spread = float(self.excess(np.array(self.mean)))

    def excess(self, points: Array) -> Array:
        if self.low == self.high:
            return np.maximum(self.low - points, 0.0)
        key = points.shape, points.tobytes()
        if key not in self._known:
            start = np.clip(points, self.a, self.b)
            total = self.law.partial_mean(start, self.b) - points * (self._through - self.law.cdf(start))
            self._known[key] = np.maximum(total / self.mass, 0.0)
        return self._known[key]

    @cached_property
    def halves(self) -> tuple["Interval", "Interval"]:
        """Kept, so that the many boxes that share an interval share its parts too."""
        return Interval(self.law, self.a, self.mean), Interval(self.law, self.mean, self.b)


class BoxCell(NoiseCell):
    """A cell of independent shocks."""

    def __init__(self, sides: Sequence[Interval]) -> None:
        self.sides = tuple(sides)
        figures = [(side.low, side.high, side.mean, side.spread, side.mass) for side in self.sides]
        self.low, self.high, self.mean, self.spread, masses = np.reshape(figures, (-1, 5)).T
        self.mass = float(masses.prod())

    def excess(self, points: Array) -> Array:
        found = np.broadcast_to(self.spread, points.shape).copy()
        for j in np.flatnonzero(np.atleast_2d(points != self.mean).any(axis=0)):
            found[..., j] = self.sides[j].excess(points[..., j])
        return found

    def split(self, j: int) -> tuple[NoiseCell, NoiseCell]:
        lower, upper = (
            BoxCell((*self.sides[:j], half, *self.sides[j + 1 :])) for half in self.sides[j].halves
        )
        return lower, upper


class SampleCell(NoiseCell):
    """A cell of joint outcomes (outcomes × shocks), equally likely unless their `chances` are given."""

    def __init__(self, draws: Array, chances: Array | None = None) -> None:
        self.draws = draws
        self.chances = np.full(len(draws), 1 / len(draws)) if chances is None else chances
        self.low, self.high, self.mass = draws.min(axis=0), draws.max(axis=0), float(self.chances.sum())
        # Below the top, so that rounding cannot leave a split's upper part empty.
        self.mean = (self.chances @ draws / self.mass).clip(self.low, np.nextafter(self.high, self.low))
        self.spread = self.excess(self.mean)

    def excess(self, points: Array) -> Array:
        return self.chances @ np.maximum(self.draws - points[..., None, :], 0.0) / self.mass

    def split(self, j: int) -> tuple[NoiseCell, NoiseCell]:
        below = self.draws[:, j] <= self.mean[j]
        lower, upper = (SampleCell(self.draws[part], self.chances[part]) for part in (below, ~below))
        return lower, upper


def times(bound: Array, amount: Array) -> Array:
    """The product, in which an infinite bound times nothing is nothing."""
    return np.where(amount == 0, 0.0, bound) * amount
