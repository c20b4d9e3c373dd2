"""The instance format of Gose (2013), Appendix A: a `name:value` on each line."""

import math
from typing import Any

import numpy as np

from spgym import InputError
from spgym.errors import unknown
from spgym.files.text import folded
from spgym.limits import check_limit
from spgym.statement.problem import ByPeriod

# These steer the dissertation's own solver. Its example ends in `outputFile`, its text says `outputFilename`.
IGNORED = ("maxIter", "maxError", "maxRuntime", "outputFilename", "outputFile")
SPELLING = str.maketrans({"−": "-", "–": "-", "‐": "-"})


class Entries:
    """The lines of a file, which are ticked off as they are read."""

    def __init__(self, text: str) -> None:
        self._unread: dict[str, tuple[int, str, str]] = {}
        self._asked: list[str] = []
        for number, line in enumerate(text.translate(SPELLING).split("\n"), 1):
            name, colon, value = (part.strip() for part in line.partition(":"))
            if not folded(line) or name.startswith(("```", "#")):
                continue
            if not colon:
                raise InputError(f"line {number}: expected name:value, such as T:4, got {name[:60]!r}")
            if _key(name) in self._unread:
                raise InputError(f"line {number}: {name} is also on line {self._unread[_key(name)][0]}")
            self._unread[_key(name)] = number, name, value

    def number(self, name: str, low: float = 0.0, high: float = math.inf, whole: bool = False) -> float:
        if _key(name) not in self._unread:
            raise InputError(f"{name}: a value is required, on a line such as {name}:1")
        line, _, text = self._unread.pop(_key(name))
        self._asked.append(name)
        try:
            value = float(folded(text))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (whole and value % 1):
            wanted = "a whole number" if whole else "a number such as 1234.5"
            raise InputError(f"line {line}, {name}: expected {wanted}, got {text[:60]!r}")
        if not low <= value <= high:
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise InputError(f"line {line}, {name}: must be {bound}, got {value:g}")
        return value

    def check_all_read(self) -> None:
        for line, name, _ in self._unread.values():
            if _key(name) not in map(_key, IGNORED):
                raise InputError(f"line {line}: " + unknown("name", name, [*self._asked, *IGNORED]))


def parse_appendix(text: str) -> dict[str, Any]:
    """The parameters of `clearing-function` that a file states."""
    entries = Entries(text)
    horizon = int(entries.number("T", low=1, whole=True))
    check_limit("horizon", horizon, "T")
    reach = int(entries.number("H", low=1, high=horizon, whole=True))
    values = {
        "horizon": horizon,
        "initial_wip": entries.number("W0-X0"),
        "initial_stock": entries.number("I1") - entries.number("B1"),
        "wip_cost": entries.number("hW"),
        "holding_cost": entries.number("hI"),
        "backlog_cost": entries.number("b"),
        "discount": entries.number("gamma", low=1e-9, high=1),
        "demand": _demand(entries, horizon, reach),
        **_clearing(entries),
    }
    entries.check_all_read()
    return values


def _demand(entries: Entries, horizon: int, reach: int) -> dict[str, Any]:
    mean = [entries.number(f"D{max(s - reach + 1, 1)}[{s}]") for s in range(1, horizon + 1)]
    ahead = range(1, reach + 1)
    vectors = np.array([[entries.number(f"S[{i}][{j}]", -1, 1) for j in ahead] for i in ahead])
    if not np.allclose(vectors.T @ vectors, np.eye(reach), atol=0.02):  # files round their eigenvectors
        raise InputError("S: the columns must be orthogonal and of length 1")
    covariance = vectors * [entries.number(f"eigval[{i}]") for i in ahead] @ vectors.T
    return {"kind": "forecast-evolution", "mean": ByPeriod(mean), "covariance": covariance.tolist()}


def _clearing(entries: Entries) -> dict[str, Any]:
    """The function through (0, 0), (alpha1, beta1) and (alpha2, beta2), and level from there."""
    alpha1 = entries.number("alpha1", low=1e-9)
    alpha2 = entries.number("alpha2", low=alpha1 * (1 + 1e-9))
    beta1 = entries.number("beta1", high=alpha1)
    beta2 = entries.number("beta2", low=beta1, high=beta1 * alpha2 / alpha1 * (1 + 1e-9))
    slope = (beta2 - beta1) / (alpha2 - alpha1)
    return {"segments": [(0.0, beta1 / alpha1), (max(beta1 - slope * alpha1, 0.0), slope)], "capacity": beta2}


def _key(name: str) -> str:
    return folded(name).replace(" ", "")
