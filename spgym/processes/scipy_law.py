"""Any law of `scipy.stats` as a process."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pydantic

from ..arrays import Array
from ..errors import InputError, listed, unknown
from ..limits import check_limit
from .base import ANY, Panel, Values, numeric, require
from .independent import Independent
from .laws import EDGE, FiniteLaw, Law, inside

CUSTOM = "custom"  # the name of a law that scipy.stats does not list


class ScipyLaw(Independent):
    """Any `scipy.stats` law with a finite mean. Draws below zero become zero.

    Args:
        law: A frozen law; or else give the next two.
        name: The name of a law in `scipy.stats`.
        arguments: Its keyword arguments.
    """

    kind: ClassVar[str] = "scipy"
    name: str
    arguments: dict[str, Values] = pydantic.Field(default_factory=dict)
    law: Any = None  # kept only for a law that has no name in scipy.stats

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        arguments = values.get("arguments", {})
        if not isinstance(arguments, Mapping):
            raise InputError('arguments: expected them by keyword, such as {"a": 2, "scale": 50}')
        if values.get("law") is not None:
            name, frozen, law = _unfrozen(values["law"])
            if values.setdefault("name", name) == name:
                arguments = {**frozen, **arguments}
            values["law"] = law if values["name"] == CUSTOM else None
        values["arguments"] = {
            key: numeric(f"arguments.{key}", entry, ANY) for key, entry in arguments.items()
        }
        return super().complete(values)

    def _family(self) -> Any:
        import scipy.stats

        if self.law is not None:
            return self.law
        if self.name == CUSTOM:
            raise InputError("name: a custom scipy.stats law cannot be read from a file; pass the law itself")
        families = [name for name, value in vars(scipy.stats).items() if _is_family(value)]
        if self.name not in families:
            raise InputError("name: " + unknown("scipy.stats law", self.name, families))
        return getattr(scipy.stats, self.name)

    def check(self) -> None:
        family = self._family()
        keywords = _keywords(family)
        for key in sorted(self.arguments.keys() - set(keywords)):
            raise InputError("arguments: " + unknown(f"argument of {self.name}", key, keywords))
        missing = [key for key in keywords[: family.numargs] if key not in self.arguments]
        if missing:
            raise InputError(f"arguments: {self.name} needs {listed(missing)}")

    def marginals(self, panel: Panel, season: Array) -> Law:
        family = self._family()
        arguments = {key: panel.spread(f"arguments.{key}", entry) for key, entry in self.arguments.items()}
        require(~np.isnan(family.support(**arguments)[0]), f"arguments: not valid for {self.name}")
        law = (CountingLaw if hasattr(family, "pmf") else ContinuousLaw)(family, arguments, season)
        finite = np.isfinite(law.evaluate("mean")) | np.isfinite(law.high)
        require(finite, f"arguments: {self.name} has no finite mean, so no plan has an expected value")
        return law

    def plain(self) -> dict[str, Any]:
        values = super().plain()
        if self.law is not None:  # no file can hold it; its quantiles tell it from another
            shapes = [1.0] * self.law.numargs
            values["law"] = np.nan_to_num(self.law.ppf(np.linspace(0.01, 0.99, 50), *shapes)).tolist()
        return values


def _is_family(value: Any) -> bool:
    import scipy.stats

    return isinstance(value, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def _keywords(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()[: family.numargs]
    return [*shapes, "loc"] + ([] if hasattr(family, "pmf") else ["scale"])


def _unfrozen(law: Any) -> tuple[str, dict[str, Any], Any]:
    """The name, keyword arguments and family of a frozen law."""
    import scipy.stats

    if isinstance(law, list):
        raise InputError("law: a custom scipy.stats law cannot be read from a file; pass the law itself")
    family = getattr(law, "dist", law)
    if not _is_family(family):
        raise InputError(
            f"law: expected a frozen scipy.stats law, such as gamma(2, scale=50); got {str(law)[:60]}"
        )
    arguments = dict(zip(_keywords(family), getattr(law, "args", ()), strict=False)) | getattr(
        law, "kwds", {}
    )
    built_in = type(getattr(scipy.stats, family.name, None)) is type(family)
    return family.name if built_in else CUSTOM, arguments, family


@dataclass(frozen=True, eq=False)
class ContinuousLaw(Law):
    """`scale` times the positive part of a SciPy law, with quadrature where SciPy has no formula."""

    family: Any
    arguments: Mapping[str, Array]
    scale: Array

    def evaluate(self, method: str, *values: Any) -> Any:
        """A method of the SciPy law, before the floor and the scale."""
        return getattr(self.family, method)(*values, **self.arguments)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        shape = np.shape(self.scale)
        mean, variance = (np.array(np.broadcast_to(self.evaluate(name), shape)) for name in ("mean", "var"))
        floored: dict[tuple[float, ...], tuple[float, float]] = {}
        for place in map(tuple, np.argwhere(np.broadcast_to(self.evaluate("cdf", -EDGE) > EDGE, shape))):
            arguments = {key: value[place] for key, value in self.arguments.items()}
            key = tuple(arguments.values())
            if key not in floored:
                floored[key] = type(self)(self.family, arguments, np.ones(()))._floored_moments()
            finite = np.isfinite(variance[place])
            mean[place], variance[place] = floored[key][0], floored[key][1] if finite else np.inf
        spread = np.where(self.scale > 0, np.sqrt(np.where(np.isnan(variance), np.inf, variance)), 0.0)
        return self.scale * mean, self.scale * spread

    def _nodes(self, level: Array) -> tuple[Array, Array]:
        """Values and weights, along a new first axis, that integrate up to this probability."""
        # Tanh-sinh quadrature of the quantile function, which tolerates its poles at 0 and 1.
        steps, width = np.linspace(-3.2, 3.2, 257, retstep=True)
        steps = steps.reshape(-1, *[1] * np.ndim(level))
        share = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
        first = self.evaluate("cdf", 0.0)
        weights = (level - first) * width * np.pi * np.cosh(steps) * share * (1 - share)
        return self._ppf(inside(first + (level - first) * share)), weights

    def _floored_moments(self) -> tuple[float, float]:
        values, weights = self._nodes(np.ones(()))
        mean = float(weights @ values)
        return mean, float(weights @ (values - mean) ** 2 + max(1 - weights.sum(), 0) * mean**2)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def sd(self) -> Array:
        return self._moments[1]

    def _support(self) -> tuple[Array, Array]:
        low, high = (np.where(self.scale > 0, np.maximum(end, 0.0), 0.0) for end in self.evaluate("support"))
        return self.scale * low, self.scale * high

    def _ppf(self, u: Array) -> Array:
        return self.scale * np.maximum(self.evaluate("ppf", u), 0.0)

    def _cdf(self, x: Array) -> Array:
        return self.evaluate("cdf", x / self.scale)

    def _below(self, x: Array) -> Array:
        values, weights = self._nodes(self._cdf(x))
        return (values * weights).sum(axis=0)

    def __getitem__(self, index: Any) -> Self:
        arguments = {key: value[index] for key, value in self.arguments.items()}
        return type(self)(self.family, arguments, self.scale[index])


@dataclass(frozen=True, eq=False)
class CountingLaw(ContinuousLaw):
    """The same for a discrete SciPy law, with sums over its atoms."""

    countable: ClassVar[bool] = True

    @cached_property
    def _finite(self) -> FiniteLaw:
        """For one entry, all but a negligible tail of the atoms."""
        if hasattr(self.family, "xk"):
            values = self.family.xk + self.arguments.get("loc", 0.0)
            return FiniteLaw(np.maximum(values, 0.0), self.family.pk, self.scale)
        first, last = self.evaluate("ppf", np.array([1e-14, 1 - 1e-14]))
        check_limit("array_cells", last - first, f"the values of {self.family.name}")
        values = np.arange(first, last + 1)
        return FiniteLaw(np.maximum(values, 0.0), self.evaluate("pmf", values), self.scale)

    def _atoms(self, most: int, tail: float) -> tuple[Array, Array] | None:
        first, last = self.evaluate("ppf", np.array([tail, 1 - tail]))
        if last - first > most and not hasattr(self.family, "xk"):
            return None
        law = self._finite
        return self.scale * np.minimum(law.values, max(last, 0.0)), law.weights / law.weights.sum()

    def _floored_moments(self) -> tuple[float, float]:
        return float(self._finite.mean), float(self._finite.sd) ** 2

    def _cdf(self, x: Array) -> Array:
        return self._finite.cdf(x)

    def _below(self, x: Array) -> Array:
        return self._finite.partial_mean(-np.inf, x)
