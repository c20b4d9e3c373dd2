"""The reproductions: every function of this package that is marked with `reproduction`."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ..errors import InputError, unknown
from .findings import Findings

T = TypeVar("T")


@dataclass(frozen=True)
class Mode:
    """How a reproduction is run: at the paper's sizes, or at `quick` sizes that take seconds."""

    quick: bool = False
    seed: int = 0
    jobs: int | None = None

    def pick(self, *, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        """Seeds for `count` independent replications. No other `seed` shares one of them."""
        return range(count * self.seed, count * (self.seed + 1))


@dataclass(frozen=True)
class Reproduction:
    paper: str
    name: str
    summary: str
    run: Callable[[Mode], Findings]


def reproduction(paper: str, part: str) -> Callable[[Callable[[Mode], Findings]], Reproduction]:
    """Marks a function as the reproduction PAPER-PART. Its docstring's first paragraph is its summary.

    Args:
        paper: The paper's short name, such as `gose`.
        part: What is reproduced, such as `table-4-2`.

    Returns:
        A decorator for a function from a `Mode` to `Findings`.
    """

    def mark(run: Callable[[Mode], Findings]) -> Reproduction:
        summary = " ".join((inspect.getdoc(run) or "").split("\n\n")[0].split())
        return Reproduction(paper, f"{paper}-{part}", summary, run)

    return mark


def reproductions() -> list[Reproduction]:
    package = importlib.import_module(__package__)
    found = {
        each.name: each
        for module in pkgutil.walk_packages(package.__path__, f"{__package__}.")
        for each in vars(importlib.import_module(module.name)).values()
        if isinstance(each, Reproduction)
    }
    return [found[name] for name in sorted(found, key=_natural)]


def select(name: str) -> list[Reproduction]:
    """The reproduction of that name, those whose names begin with it (such as a paper's), or all."""
    known = reproductions()
    chosen = [each for each in known if name == each.name] or [
        each for each in known if name == "all" or each.name.startswith(f"{name}-")
    ]
    if not chosen:
        names = dict.fromkeys(word for each in known for word in (each.paper, each.name))
        raise InputError(unknown("reproduction", name, names))
    return chosen


def _natural(name: str) -> str:
    """Sorts table-2 before table-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)
