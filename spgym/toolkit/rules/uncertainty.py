"""Uncertainty sets: the paths that a robust rule must withstand."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field

from ...arrays import Array, Mask
from ...parameters import Parameters
from ...processes import Noise, Paths
from .features import Span

ROUNDING = 1e-9  # of a series' size: a path on the edge of the set counts as inside


class BoxOptions(Parameters):
    """The range of every series in every period."""

    level: float = Field(1.0, ge=0, description="the immunisation level: scales the set about the mean")
    coverage: float = Field(
        0.95, gt=0, lt=1, description="the probability within the range taken for an unbounded series"
    )


@dataclass(frozen=True)
class UncertaintySet:
    """The box from `low` to `high` (periods × series), or the ellipsoid inscribed in it."""

    shape: Literal["box", "ellipsoid"]
    low: Array
    high: Array
    mean: Array
    origin: str  # in words, for the output

    @classmethod
    def of(
        cls,
        noise: Noise,
        box: BoxOptions,
        shape: Literal["box", "ellipsoid"] = "box",
        paths: Paths | None = None,
    ) -> Self:
        """From the noise's support; failing that, from the range of the user's `paths`, or a coverage."""
        (low, high), mean = noise.support(), noise.mean()
        origin = "the support of the noise"
        margin = ROUNDING * np.abs(mean)
        if paths is not None and not (
            noise.bounded and (paths.noise >= low - margin).all() and (paths.noise <= high + margin).all()
        ):
            low, high, mean = paths.noise.min(axis=0), paths.noise.max(axis=0), paths.noise.mean(axis=0)
            origin = "the range of the training paths"
        elif not noise.bounded:
            unbounded, tail = ~np.isfinite(high - low), (1 - box.coverage) / 2
            low = np.where(unbounded, np.minimum(noise.quantile(tail), mean), low)
            high = np.where(unbounded, np.maximum(noise.quantile(1 - tail), mean), high)
            origin = f"the central {100 * box.coverage:g}% of each unbounded series in each period"
        if box.level != 1:
            low, high = np.maximum(mean + box.level * (low - mean), 0.0), mean + box.level * (high - mean)
            origin += f", scaled by {box.level:.4g} about the mean"
        return cls(shape, low, high, mean, origin)

    def __str__(self) -> str:
        return ("a box: " if self.shape == "box" else "the ellipsoid inscribed in a box: ") + self.origin

    def contains(self, start: int, paths: Array) -> Mask:
        """Which of these paths (paths × periods from `start` × series) lie in the set."""
        return self._distance(start, paths) <= 1

    def nominal(self, span: Span) -> Array:
        """The mean path, drawn toward the middle where a skewed law puts it outside the ellipsoid."""
        low, high, mean = (each[span.start : span.end] for each in (self.low, self.high, self.mean))
        excess = max(self._distance(span.start, mean[None])[0], 1.0)
        return mean + (1 - 1 / excess) * ((low + high) / 2 - mean)

    def _distance(self, start: int, paths: Array) -> Array:
        """The factor by which the set must grow about its middle to hold each path."""
        low, high = (each[start : start + paths.shape[1]] for each in (self.low, self.high))
        radius, apart = (high - low) / 2 + ROUNDING * np.abs(high), np.abs(paths - (low + high) / 2)
        offsets = np.divide(apart, radius, out=np.where(apart > 0, np.inf, 0.0), where=radius > 0)
        if self.shape == "box":
            return offsets.max(axis=(1, 2), initial=0.0)
        return np.sqrt(np.square(offsets).sum(axis=(1, 2)))
