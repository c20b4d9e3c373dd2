"""Processes whose periods depend on each other."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError
from .base import ANY, NON_NEGATIVE, Panel, Process, Range, Values, require, square_root
from .laws import floored_normal, ratio
from .memory import Autoregression, Revisions
from .sources import Ellipsoid, Source


class AR1(Process):
    """Gaussian demand whose successive periods have correlation `rho`: Thénié and Vial, (12) and (13).

    The first period and every later shock have standard deviation `sd`, so from the second period on the
    demand's own is sd / sqrt(1 - rho²). Draws below zero become zero; the memory stays linear.

    Args:
        mean: The mean, before draws are floored.
        sd: The standard deviation of a shock.
        rho: The correlation of successive periods, strictly between -1 and 1.
    """

    kind: ClassVar[str] = "ar1"
    ranges: ClassVar[Mapping[str, Range]] = {"mean": NON_NEGATIVE, "sd": NON_NEGATIVE, "rho": ANY}
    mean: Values
    sd: Values
    rho: Values = 0.0

    def check_on(self, panel: Panel) -> None:
        rho = panel.spread("rho", self.rho)
        require(np.abs(rho) < 1, "rho: must lie strictly between -1 and 1, got {}", rho)

    def bind(self, panel: Panel) -> Source:
        self.check_on(panel)
        mean, sd, rho = (panel.spread(name, getattr(self, name)) for name in ("mean", "sd", "rho"))
        sd = sd * panel.live
        if not rho.any():
            return Source(floored_normal(mean, sd))
        sigma = np.vstack([sd[:1], sd[1:] / np.sqrt(1 - rho[1:] ** 2)])
        carry = np.vstack([np.zeros_like(sd[:1]), rho[1:] * ratio(sigma[1:], sigma[:-1])])
        return Autoregression(mean, sd, carry)


class ForecastEvolution(Process):
    """Forecasts that evolve additively (Heath and Jackson's model, as in Gose §5.3.2).

    Each period adds a normal revision to the forecasts of itself and of the next periods. Draws below zero
    become zero; the memory stays linear.

    Args:
        mean: The initial forecast.
        variances: Of the revisions that a period makes, its own first; by default 324, 196 and 105.
        covariance: Their full matrix, in place of `variances`.
    """

    kind: ClassVar[str] = "forecast-evolution"
    ranges: ClassVar[Mapping[str, Range]] = {
        "mean": NON_NEGATIVE,
        "variances": NON_NEGATIVE,
        "covariance": ANY,
    }
    mean: Values
    variances: Values = None
    covariance: Values = None

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("covariance") is not None:
            values["variances"] = None
        elif values.get("variances") is None:
            values["variances"] = [324, 196, 105]
        return super().complete(values)

    def check(self) -> None:
        if self.covariance is not None:
            shape = np.shape(self.covariance)
            if len(shape) != 2 or shape[0] != shape[1]:
                raise InputError(f"covariance: expected a square matrix, got shape {shape}")
            square_root("covariance", self.covariance)

    def bind(self, panel: Panel) -> Source:
        mean = panel.spread("mean", self.mean)
        if self.covariance is None:
            roots = np.array([np.diag(np.sqrt(each)) for each in panel.rows("variances", self.variances).T])
        else:
            roots = np.array([square_root("covariance", self.covariance)] * len(panel.labels))
        if roots.shape[1] == 1:
            return Source(floored_normal(mean, roots[:, 0, 0]))
        return Revisions(mean, roots)


class Ball(Process):
    """Uniform in the ellipsoid mean + radius × z, with ‖z‖₂ ≤ 1 across all periods and series.

    This is (19) of Melamed, Ben-Tal and Golany, with the radius in units of demand.

    Args:
        mean: The centre.
        radius: The half-axes, each at most its mean.
    """

    kind: ClassVar[str] = "ball"
    ranges: ClassVar[Mapping[str, Range]] = {"mean": NON_NEGATIVE, "radius": NON_NEGATIVE}
    mean: Values
    radius: Values

    def check_on(self, panel: Panel) -> None:
        mean, radius = panel.spread("mean", self.mean), panel.spread("radius", self.radius)
        require(radius <= mean, "radius: must be at most the mean, {}, got {}", mean, radius)

    def bind(self, panel: Panel) -> Source:
        self.check_on(panel)
        if panel.repeating:
            raise InputError("kind: long_run needs periods that repeat, but a ball spans a fixed horizon")
        return Ellipsoid(panel.spread("mean", self.mean), panel.spread("radius", self.radius) * panel.live)
