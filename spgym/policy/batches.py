"""A policy may remember things of its batch of episodes, so each batch that is under way needs its own."""

import copy
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Indices, Mask
from ..processes import stream

# By a policy's id, who acts with that very object. Any other acts with copies.
_HOLDERS: "weakref.WeakValueDictionary[int, Batches]" = weakref.WeakValueDictionary()


class Batches:
    """The rows of an agent's observations, in batches that began their episodes together."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._started = policy, 0
        self._batches: list[tuple[Any, Indices]] = []  # who acts for each, and the rows that it began with
        self._number = self._periods = np.zeros(0, dtype=np.intp)  # by row: its batch, and its last period

    def at(self, periods: Indices) -> Iterator[tuple[Any, Indices, Mask]]:
        """Each policy that must act, some rows that are in one period, and the places to read of its answer.

        A batch keeps its size and order: another of its rows stands in for one that has left.
        """
        new = periods == 0
        if len(periods) != len(self._periods) or new.all():
            self._number = np.full(len(periods), -1)
            self._begin(np.arange(len(periods)))
        elif not (new | np.isin(periods - self._periods, (0, 1))).all():  # these are no episodes under way
            self._number[:] = self._number[0]
            self._batches[self._number[0]] = self._batches[self._number[0]][0], np.arange(len(periods))
        elif new.any():
            self._begin(np.flatnonzero(new))
        self._periods = periods
        for number in np.unique(self._number):
            policy, rows = self._batches[number]
            own = self._number[rows] == number
            if len(dates := np.unique(periods[rows[own]])) == 1:
                yield policy, np.where(own, rows, rows[own][0]), own
                continue
            for at in (rows[own & (periods[rows] == t)] for t in dates):
                yield policy, at, np.ones(len(at), dtype=bool)

    def _begin(self, rows: Indices) -> None:
        self._number[rows] = -1
        free = next(each for each in range(len(self._batches) + 1) if each not in self._number)
        if free == len(self._batches):
            first = not free and _HOLDERS.setdefault(id(self._policy), self) is self
            self._batches.append((self._policy if first else _twin(self._policy), rows))
        policy = self._batches[free][0]
        self._batches[free], self._number[rows] = (policy, rows), free
        policy.start(stream(0, "agent", self._started))
        self._started += 1


def _twin(policy: Any) -> Any:
    """A policy that acts alike and remembers for itself. Only what has a `start` of its own remembers."""
    if sum("start" in vars(kind) for kind in type(policy).__mro__) == 1:
        return policy
    inner = getattr(policy, "inner", None)
    shared = policy.problem, policy.model, policy.learnt, None if hasattr(inner, "start") else inner
    try:
        return copy.deepcopy(policy, {id(each): each for each in shared})
    except Exception as error:  # an object's own __reduce__ can raise anything
        warnings.warn(
            f"{policy.name} cannot be copied ({error}), so all its episodes share what it remembers",
            stacklevel=6,
        )
        return policy
