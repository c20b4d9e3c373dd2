"""Processes whose periods are independent."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .base import ANY, NON_NEGATIVE, Panel, Process, Range, Values, numeric, require, square_root
from .laws import (
    BetaLaw,
    Law,
    LogNormalLaw,
    NegativeBinomialLaw,
    PoissonLaw,
    TruncatedNormalLaw,
    UniformLaw,
    finite_law,
    floored_normal,
    ratio,
)
from .sources import Resampled, Source

Ranges = Mapping[str, Range]


class Independent(Process):
    """A law for each period and series.

    Args:
        season: Factors that multiply demand, and repeat from the first period.
        correlation: One number or a matrix, which joins the series of a period by a Gaussian copula.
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

    def marginals(self, panel: Panel, season: Array) -> Law:
        """The law of each period and series of `panel`, scaled by `season`."""
        raise NotImplementedError

    def bind(self, panel: Panel) -> Source:
        self.check_on(panel)
        return Source(self.marginals(panel, panel.cycle("season", self.season)), self._copula(panel))

    def _copula(self, panel: Panel) -> Array | None:
        size, matrix = len(panel.labels), self.correlation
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
                [panel.ordered("correlation", row) for row in panel.ordered("correlation", matrix)]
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


def _check_ends(panel: Panel, low: Values, high: Values) -> None:
    low, high = panel.spread("low", low), panel.spread("high", high)
    require(low <= high, "high: must be at least low, {}, got {}", low, high)


class Normal(Independent):
    """Normal demand. Draws below zero become zero, and every statistic is that of the floored law.

    Args:
        mean: The mean, before draws are floored.
        sd: The standard deviation, likewise.
    """

    kind: ClassVar[str] = "normal"
    ranges: ClassVar[Ranges] = {"mean": NON_NEGATIVE, "sd": NON_NEGATIVE}
    mean: Values
    sd: Values

    def marginals(self, panel: Panel, season: Array) -> Law:
        return floored_normal(season * panel.spread("mean", self.mean), season * panel.spread("sd", self.sd))


class TruncatedNormal(Independent):
    """A normal law conditioned to lie in an interval.

    Args:
        mean: The mean before truncation.
        sd: The standard deviation before truncation.
        low: The least value.
        high: The greatest value; None for no limit.
    """

    kind: ClassVar[str] = "truncated-normal"
    ranges: ClassVar[Ranges] = {"mean": ANY, "sd": NON_NEGATIVE, "low": NON_NEGATIVE, "high": NON_NEGATIVE}
    mean: Values
    sd: Values
    low: Values = 0.0
    high: Values = None

    def check_on(self, panel: Panel) -> None:
        if self.high is not None:
            _check_ends(panel, self.low, self.high)

    def marginals(self, panel: Panel, season: Array) -> Law:
        centre, spread, start = (
            season * panel.spread(name, getattr(self, name)) for name in ("mean", "sd", "low")
        )
        end = (
            np.where(season > 0, np.inf, 0.0)
            if self.high is None
            else season * panel.spread("high", self.high)
        )
        law = TruncatedNormalLaw(centre, spread, start, end)
        message = "low: a normal law with mean {} and sd {} has no probability between {} and {}"
        require(law.mass > 1e-280, message, centre, spread, start, end)
        return law


class LogNormal(Independent):
    """Lognormal demand.

    Args:
        mean: The mean of the demand itself, not of its logarithm.
        sd: Its standard deviation.
    """

    kind: ClassVar[str] = "lognormal"
    ranges: ClassVar[Ranges] = {"mean": NON_NEGATIVE, "sd": NON_NEGATIVE}
    mean: Values
    sd: Values

    def check_on(self, panel: Panel) -> None:
        mean, sd = panel.spread("mean", self.mean), panel.spread("sd", self.sd)
        require((mean > 0) | (sd == 0), "sd: must be zero where the mean is zero, got {}", sd)

    def marginals(self, panel: Panel, season: Array) -> Law:
        mean, sd = season * panel.spread("mean", self.mean), season * panel.spread("sd", self.sd)
        return LogNormalLaw(mean, np.sqrt(np.log1p(ratio(sd, mean) ** 2)))


class Uniform(Independent):
    """Demand that is uniform on an interval.

    Args:
        low: The least value.
        high: The greatest value.
    """

    kind: ClassVar[str] = "uniform"
    ranges: ClassVar[Ranges] = {"low": NON_NEGATIVE, "high": NON_NEGATIVE}
    low: Values
    high: Values

    def check_on(self, panel: Panel) -> None:
        _check_ends(panel, self.low, self.high)

    def marginals(self, panel: Panel, season: Array) -> Law:
        return UniformLaw(season * panel.spread("low", self.low), season * panel.spread("high", self.high))


class Beta(Independent):
    """A beta law, stretched over an interval.

    Args:
        a: The first shape, which is positive.
        b: The second shape.
        low: The least value.
        high: The greatest value.
    """

    kind: ClassVar[str] = "beta"
    ranges: ClassVar[Ranges] = {"a": ANY, "b": ANY, "low": NON_NEGATIVE, "high": NON_NEGATIVE}
    a: Values
    b: Values
    low: Values = 0.0
    high: Values = 1.0

    def check_on(self, panel: Panel) -> None:
        for name in ("a", "b"):
            shape = panel.spread(name, getattr(self, name))
            require(shape > 0, name + ": must be positive, got {}", shape)
        _check_ends(panel, self.low, self.high)

    def marginals(self, panel: Panel, season: Array) -> Law:
        start, end = season * panel.spread("low", self.low), season * panel.spread("high", self.high)
        return BetaLaw(panel.spread("a", self.a), panel.spread("b", self.b), start, end)


class Poisson(Independent):
    """Poisson demand. The season scales the mean, so draws stay whole numbers.

    Args:
        mean: The mean.
    """

    kind: ClassVar[str] = "poisson"
    ranges: ClassVar[Ranges] = {"mean": (0.0, 1e9)}
    mean: Values

    def marginals(self, panel: Panel, season: Array) -> Law:
        return PoissonLaw(season * panel.spread("mean", self.mean))


class Geometric(Independent):
    """Geometric demand on 0, 1, 2 and so on. The season scales the mean, so draws stay whole numbers.

    Args:
        mean: The mean.
    """

    kind: ClassVar[str] = "geometric"
    ranges: ClassVar[Ranges] = {"mean": (0.0, 1e9)}
    mean: Values

    def marginals(self, panel: Panel, season: Array) -> Law:
        mean = season * panel.spread("mean", self.mean)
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

    def check_on(self, panel: Panel) -> None:
        mean, sd = panel.spread("mean", self.mean), panel.spread("sd", self.sd)
        require((mean > 0) | (sd == 0), "sd: must be zero where the mean is zero, got {}", sd)
        message = "sd: must be above the square root of the mean, {}, got {}; at it, the law is poisson"
        require((mean == 0) | (sd**2 > mean), message, np.sqrt(mean), sd)

    def marginals(self, panel: Panel, season: Array) -> Law:
        mean, variance = season * panel.spread("mean", self.mean), season * panel.spread("sd", self.sd) ** 2
        successes, chance = ratio(mean**2, variance - mean), ratio(mean, variance)
        return NegativeBinomialLaw(np.where(mean > 0, successes, 1.0), np.where(mean > 0, chance, 1.0))


class Discrete(Independent):
    """Demand that takes one of a few values.

    Args:
        values: One list for all series, or a column for each.
        probabilities: Shaped like `values`; equal by default.
    """

    kind: ClassVar[str] = "discrete"
    ranges: ClassVar[Ranges] = {"values": NON_NEGATIVE, "probabilities": (0.0, 1.0)}
    values: Values
    probabilities: Values = None

    def marginals(self, panel: Panel, season: Array) -> Law:
        values = panel.rows("values", self.values)
        if self.probabilities is None:
            return finite_law(values, np.ones(values.shape), season)
        return finite_law(
            values, _checked(panel.rows("probabilities", self.probabilities), len(values)), season
        )


class Empirical(Process):
    """Joint observations, resampled a whole row at a time.

    Args:
        values: The observations, with a column for each series.
        season: Factors that multiply demand, and repeat from the first period.
        probabilities: One for each row; equal by default.
    """

    kind: ClassVar[str] = "empirical"
    ranges: ClassVar[Ranges] = {"values": NON_NEGATIVE, "season": NON_NEGATIVE, "probabilities": (0.0, 1.0)}
    values: Values
    season: Values = None
    probabilities: Values = None

    def bind(self, panel: Panel) -> Source:
        given, size = panel.by_name("values", self.values), len(panel.labels)
        if size > 1 and given.shape[1:] != (size,):
            raise InputError(
                f"values: expected rows of {size} numbers, one for each series, got {given.shape}"
            )
        rows, weights = panel.rows("values", given), self.probabilities
        if weights is not None:
            if np.ndim(weights) != 1:
                raise InputError(f"probabilities: expected a list of {len(rows)}, one for each row of values")
            weights = _checked(weights, len(rows))
        return Resampled(rows, panel.cycle("season", self.season), weights)


def _checked(probabilities: Array, count: int) -> Array:
    if len(probabilities) != count:
        raise InputError(f"probabilities: expected {count}, one for each value, got {len(probabilities)}")
    total = np.atleast_1d(probabilities.sum(axis=0))
    require(np.abs(total - 1) <= 1e-6, "probabilities: must sum to 1, got {}", total)
    return probabilities
