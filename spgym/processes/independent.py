"""Processes whose periods are independent."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .base import ANY, NON_NEGATIVE, Grid, Process, Range, Values, numeric, require, square_root
from .finite import finite_law
from .laws import (
    BetaLaw,
    Law,
    LogNormalLaw,
    NegativeBinomialLaw,
    PoissonLaw,
    TruncatedNormalLaw,
    UniformLaw,
    floored_normal,
    ratio,
)
from .sources import Resampled, Source

Ranges = Mapping[str, Range]


class Independent(Process):
    """A law for each period and series.

    `season` holds multiplicative factors that repeat from the first period. `correlation`, one number or a
    matrix, joins the series of a period by a Gaussian copula.
    """

    season: Values = None
    correlation: Values = None

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("season") is not None:
            values["season"] = numeric("season", values["season"], NON_NEGATIVE)
        if values.get("correlation") is not None:
            values["correlation"] = _correlation(values["correlation"])
        return super().complete(values)

    def marginals(self, grid: Grid, season: Array) -> Law:
        """The law of each period and series, scaled by the season."""
        raise NotImplementedError

    def bind(self, grid: Grid) -> Source:
        self.check_on(grid)
        return Source(self.marginals(grid, grid.cycle("season", self.season)), self._copula(grid))

    def _copula(self, grid: Grid) -> Array | None:
        size, matrix = len(grid.labels), self.correlation
        if matrix is None:
            return None
        if isinstance(matrix, float):
            if matrix * (size - 1) < -1 - 1e-12:
                raise InputError(
                    f"correlation: must be at least {-1 / (size - 1):.3g} among {size} series, got {matrix:g}"
                )
            matrix = np.where(np.eye(size), 1.0, matrix)
        elif isinstance(matrix, Mapping):
            matrix = np.array(
                [grid.ordered("correlation", row) for row in grid.ordered("correlation", matrix)]
            )
        if matrix.shape != (size, size):
            raise InputError(f"correlation: expected one number or shape {(size, size)}, got {matrix.shape}")
        diagonal = np.diag(matrix)
        require(np.isclose(diagonal, 1), "correlation: the diagonal must hold ones, got {}", diagonal)
        root = square_root("correlation", matrix)
        return root if np.tril(root, -1).any() else None


def _correlation(value: Any) -> Values:
    limits = (-1 - 1e-9, 1 + 1e-9)  # computed correlations overshoot by rounding
    if hasattr(value, "columns") and list(value.columns) != list(range(len(value.columns))):
        value = value.to_dict()
    if not isinstance(value, Mapping):
        return numeric("correlation", value, limits)
    rows = {str(key): numeric(f"correlation[{key}]", row, limits) for key, row in value.items()}
    for row in rows.values():
        if not isinstance(row, Mapping) or not all(isinstance(entry, float) for entry in row.values()):
            raise InputError("correlation: by name, each series needs a number for each series' name")
    return rows


def _check_ends(grid: Grid, low: Values, high: Values) -> None:
    low, high = grid.spread("low", low), grid.spread("high", high)
    require(low <= high, "high: must be at least low, {}, got {}", low, high)


class Normal(Independent):
    """Normal demand. Draws below zero become zero, and every statistic is that of the floored law."""

    kind: ClassVar[str] = "normal"
    ranges: ClassVar[Ranges] = {"mean": NON_NEGATIVE, "sd": NON_NEGATIVE}
    mean: Values
    sd: Values

    def marginals(self, grid: Grid, season: Array) -> Law:
        return floored_normal(season * grid.spread("mean", self.mean), season * grid.spread("sd", self.sd))


class TruncatedNormal(Independent):
    """A normal law conditioned to lie between `low` and `high`; `mean` and `sd` hold before truncation."""

    kind: ClassVar[str] = "truncated-normal"
    ranges: ClassVar[Ranges] = {"mean": ANY, "sd": NON_NEGATIVE, "low": NON_NEGATIVE, "high": NON_NEGATIVE}
    mean: Values
    sd: Values
    low: Values = 0.0
    high: Values = None

    def check_on(self, grid: Grid) -> None:
        if self.high is not None:
            _check_ends(grid, self.low, self.high)

    def marginals(self, grid: Grid, season: Array) -> Law:
        centre, spread, start = (
            season * grid.spread(name, getattr(self, name)) for name in ("mean", "sd", "low")
        )
        end = (
            np.where(season > 0, np.inf, 0.0)
            if self.high is None
            else season * grid.spread("high", self.high)
        )
        law = TruncatedNormalLaw(centre, spread, start, end)
        message = "low: a normal law with mean {} and sd {} has no probability between {} and {}"
        require(law.mass > 1e-280, message, centre, spread, start, end)
        return law


class LogNormal(Independent):
    """Lognormal demand; `mean` and `sd` are those of the demand itself, not of its logarithm."""

    kind: ClassVar[str] = "lognormal"
    ranges: ClassVar[Ranges] = {"mean": NON_NEGATIVE, "sd": NON_NEGATIVE}
    mean: Values
    sd: Values

    def check_on(self, grid: Grid) -> None:
        mean, sd = grid.spread("mean", self.mean), grid.spread("sd", self.sd)
        require((mean > 0) | (sd == 0), "sd: must be zero where the mean is zero, got {}", sd)

    def marginals(self, grid: Grid, season: Array) -> Law:
        mean, sd = season * grid.spread("mean", self.mean), season * grid.spread("sd", self.sd)
        return LogNormalLaw(mean, np.sqrt(np.log1p(ratio(sd, mean) ** 2)))


class Uniform(Independent):
    """Uniform between `low` and `high`."""

    kind: ClassVar[str] = "uniform"
    ranges: ClassVar[Ranges] = {"low": NON_NEGATIVE, "high": NON_NEGATIVE}
    low: Values
    high: Values

    def check_on(self, grid: Grid) -> None:
        _check_ends(grid, self.low, self.high)

    def marginals(self, grid: Grid, season: Array) -> Law:
        return UniformLaw(season * grid.spread("low", self.low), season * grid.spread("high", self.high))


class Beta(Independent):
    """A beta law with shapes `a` and `b`, stretched to lie between `low` and `high`."""

    kind: ClassVar[str] = "beta"
    ranges: ClassVar[Ranges] = {"a": ANY, "b": ANY, "low": NON_NEGATIVE, "high": NON_NEGATIVE}
    a: Values
    b: Values
    low: Values = 0.0
    high: Values = 1.0

    def check_on(self, grid: Grid) -> None:
        for name in ("a", "b"):
            shape = grid.spread(name, getattr(self, name))
            require(shape > 0, name + ": must be positive, got {}", shape)
        _check_ends(grid, self.low, self.high)

    def marginals(self, grid: Grid, season: Array) -> Law:
        start, end = season * grid.spread("low", self.low), season * grid.spread("high", self.high)
        return BetaLaw(grid.spread("a", self.a), grid.spread("b", self.b), start, end)


class Poisson(Independent):
    """Poisson demand. The season scales the mean, so draws stay whole numbers."""

    kind: ClassVar[str] = "poisson"
    ranges: ClassVar[Ranges] = {"mean": (0.0, 1e9)}
    mean: Values

    def marginals(self, grid: Grid, season: Array) -> Law:
        return PoissonLaw(season * grid.spread("mean", self.mean))


class Geometric(Independent):
    """Geometric demand on 0, 1, 2 and so on. The season scales the mean, so draws stay whole numbers.

    Args:
        mean: The mean.
    """

    kind: ClassVar[str] = "geometric"
    ranges: ClassVar[Ranges] = {"mean": (0.0, 1e9)}
    mean: Values

    def marginals(self, grid: Grid, season: Array) -> Law:
        mean = season * grid.spread("mean", self.mean)
        return NegativeBinomialLaw(np.ones(mean.shape), 1 / (1 + mean))


class NegativeBinomial(Independent):
    """Whole demand that varies more than Poisson demand. The season scales the mean and the variance alike.

    Args:
        mean: The mean.
        sd: The standard deviation, above the square root of the mean.
    """

    kind: ClassVar[str] = "negative-binomial"
    ranges: ClassVar[Ranges] = {"mean": (0.0, 1e9), "sd": (0.0, 1e9)}
    mean: Values
    sd: Values

    def check_on(self, grid: Grid) -> None:
        mean, sd = grid.spread("mean", self.mean), grid.spread("sd", self.sd)
        require((mean > 0) | (sd == 0), "sd: must be zero where the mean is zero, got {}", sd)
        message = "sd: must be above the square root of the mean, {}, got {}; at it, the law is poisson"
        require((mean == 0) | (sd**2 > mean), message, np.sqrt(mean), sd)

    def marginals(self, grid: Grid, season: Array) -> Law:
        mean, variance = season * grid.spread("mean", self.mean), season * grid.spread("sd", self.sd) ** 2
        successes, chance = ratio(mean**2, variance - mean), ratio(mean, variance)
        return NegativeBinomialLaw(np.where(mean > 0, successes, 1.0), np.where(mean > 0, chance, 1.0))


class Discrete(Independent):
    """One of `values`, with `probabilities` (equal by default): lists, or a column for each series."""

    kind: ClassVar[str] = "discrete"
    ranges: ClassVar[Ranges] = {"values": NON_NEGATIVE, "probabilities": (0.0, 1.0)}
    values: Values
    probabilities: Values = None

    def marginals(self, grid: Grid, season: Array) -> Law:
        values = grid.rows("values", self.values)
        if self.probabilities is None:
            return finite_law(values, np.ones(values.shape), season)
        return finite_law(
            values, _checked(grid.rows("probabilities", self.probabilities), len(values)), season
        )


class Empirical(Process):
    """Rows of joint observations (a column for each series), resampled a whole row at a time."""

    kind: ClassVar[str] = "empirical"
    ranges: ClassVar[Ranges] = {"values": NON_NEGATIVE, "season": NON_NEGATIVE, "probabilities": (0.0, 1.0)}
    values: Values
    season: Values = None
    probabilities: Values = None

    def bind(self, grid: Grid) -> Source:
        given, size = grid.by_name("values", self.values), len(grid.labels)
        if size > 1 and given.shape[1:] != (size,):
            raise InputError(
                f"values: expected rows of {size} numbers, one for each series, got {given.shape}"
            )
        rows, weights = grid.rows("values", given), self.probabilities
        if weights is not None:
            if np.ndim(weights) != 1:
                raise InputError(f"probabilities: expected a list of {len(rows)}, one for each row of values")
            weights = _checked(weights, len(rows))
        return Resampled(rows, grid.cycle("season", self.season), weights)


def _checked(probabilities: Array, count: int) -> Array:
    if len(probabilities) != count:
        raise InputError(f"probabilities: expected {count}, one for each value, got {len(probabilities)}")
    total = np.atleast_1d(probabilities.sum(axis=0))
    require(np.abs(total - 1) <= 1e-6, "probabilities: must sum to 1, got {}", total)
    return probabilities
