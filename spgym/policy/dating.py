"""A problem placed in the calendar that follows a demand history."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from ..errors import InputError
from ..files.history import read_history
from ..files.reading import Reading
from ..processes.fitting import HistoryFit, fit_history
from ..statement.problem import Problem

FURTHEST = 3660  # periods after the history


@dataclass(frozen=True, eq=False)
class History:
    """Real demand, with a row for each date, and the kind of season to fit to it."""

    frame: pd.DataFrame
    season: str = "auto"

    @classmethod
    def read(cls, problem: Problem, history: Any, season: str, reading: Reading | None = None) -> Self:
        return cls(as_history(history, demand_series(problem)[1], reading), season)

    @classmethod
    def restore(cls, record: dict[str, Any]) -> Self:
        dates = pd.DatetimeIndex(record["dates"], name="date")
        return cls(pd.DataFrame(record["demand"], dates, record["items"]), record["season"])

    def record(self) -> dict[str, Any]:
        """As arrays and JSON values."""
        return {
            "dates": days(self.frame.index),
            "items": [str(item) for item in self.frame.columns],
            "demand": self.frame.to_numpy(),
            "season": self.season,
        }

    @cached_property
    def fit(self) -> HistoryFit:
        return fit_history(self.frame, self.season)

    def dates(self, horizon: int, first: Any = None) -> pd.DatetimeIndex:
        """The dates of a horizon that starts on `first`, or else straight after the history."""
        if first is None:
            return self.fit.dates_after(horizon)
        wanted, last = _day(first), days(self.frame.index)[-1]
        if wanted <= last:
            raise InputError(f"date: must come after the history, which ends on {last}; got {wanted}")
        ahead = (pd.Timestamp(wanted) - pd.Timestamp(last)).days
        if ahead > FURTHEST:
            raise InputError(f"date: {wanted} is over ten years after the history, which ends on {last}")
        coming = self.fit.dates_after((ahead if self.fit.weekdays else ahead // 28 + 1) + horizon)
        start = sum(day < wanted for day in days(coming))
        if days(coming)[start] != wanted:
            raise InputError(f"date: no period starts on {wanted}; the next is on {days(coming)[start]}")
        return coming[start : start + horizon]

    def dated(self, problem: Problem, dates: pd.DatetimeIndex) -> Problem:
        """The problem with the demand that is expected on these dates."""
        return problem.replace(**{demand_series(problem)[0]: self.fit.process(dates, problem.model.long_run)})


def demand_series(problem: Problem) -> tuple[str, list[str]]:
    """The process that a history stands for, `demand` or else the first, and its series."""
    labels = problem.model.noise.labels
    if not labels:
        raise InputError(f"{problem.model.name} has no random process, so it can use no demand or history")
    name = "demand" if "demand" in labels else next(iter(labels))
    return name, list(labels[name])


def as_history(history: Any, series: list[str], reading: Reading | None = None) -> pd.DataFrame:
    if isinstance(history, str | os.PathLike):
        return read_history(os.fspath(history), series, reading)
    frame = history.to_frame() if history.ndim == 1 else history
    frame = frame.set_axis(series, axis=1) if len(series) == frame.shape[1] == 1 else frame
    for name in series:
        if name not in frame.columns:
            raise InputError(f"history: no column for {name!r}")
    values = frame[series].astype(float).sort_index()
    if not (values.to_numpy() >= 0).all():
        raise InputError("history: a quantity is negative or NaN")
    return values


def after_history(problem: Problem, history: Any, season: str) -> tuple[Problem, dict[str, Any]]:
    """The problem in the periods that follow a history, and what a policy fitted to it keeps of that."""
    real, name = History.read(problem, history, season), demand_series(problem)[0]
    record = {"history": real.record(), "replaced": {name: problem.processes()[name].plain()}}
    return real.dated(problem, real.dates(problem.horizon)), record


def days(dates: pd.DatetimeIndex) -> list[str]:
    return list(dates.strftime("%Y-%m-%d"))


def _day(value: Any) -> str:
    """Text must be year first: any other order could be misread."""
    try:
        return f"{pd.to_datetime(value, format='%Y-%m-%d' if isinstance(value, str) else None):%Y-%m-%d}"
    except (ValueError, TypeError):
        raise InputError(f"date: expected a date such as 2025-01-31, got {value!r}") from None
