"""The regular days, weeks or months that the dates of a history stand for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Indices
from .dates import Days

_DAY = np.timedelta64(1, "D")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Periods:
    """Consecutive periods. Period i runs from `edges[i]` to the day before `edges[i + 1]`."""

    unit: str
    edges: Days

    @classmethod
    def covering(cls, days: Days, unit: str) -> Self:
        """The periods from the first of the sorted `days` to the last.

        Weeks start on Monday, unless all days fall on one other weekday.
        """
        if unit == "month":
            first, last = days[[0, -1]].astype("datetime64[M]")
            return cls(unit, np.arange(first, last + np.timedelta64(2, "M")).astype("datetime64[D]"))
        step, start = _DAY * (7 if unit == "week" else 1), days[0]
        if unit == "week" and np.ptp(_weekday(days)):
            start = start - _DAY * _weekday(days)[0]
        return cls(unit, np.arange(start, days[-1] + step + _DAY, step))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of(self, days: Days) -> Indices:
        """The period of each day."""
        return np.searchsorted(self.edges, days, side="right") - 1

    def name(self, period: int) -> str:
        start = self.edges[period : period + 1]
        if self.unit == "day":
            return f"{_WEEKDAYS[_weekday(start)[0]]} {start[0]}"
        return f"the week of {start[0]}" if self.unit == "week" else f"the month {str(start[0])[:7]}"

    def frequency(self) -> str:
        """As pandas spells it."""
        weekly = "W-" + _WEEKDAYS[_weekday(self.edges)[0]][:3].upper()
        return {"day": "D", "week": weekly, "month": "MS"}[self.unit]

    def whole(self, days: Days) -> range:
        """The periods without a first and a last one that the sorted `days` cover only in part."""
        # A weekday that never occurs in two weeks or more is a closing day, and takes nothing away.
        trading = _weekday(days) if days[-1] - days[0] >= 12 * _DAY else np.arange(7)
        before, after = np.arange(self.edges[0], days[0]), np.arange(days[-1] + _DAY, self.edges[-1])
        late, early = (bool(np.isin(_weekday(outside), trading).any()) for outside in (before, after))
        return range(late, len(self) - early)


def natural_unit(days: Days) -> str:
    """The period that sorted, distinct `days` stand for: "day", "week" or "month"."""
    months = days.astype("datetime64[M]")
    since_start = (days - months).astype(np.int64)
    until_end = (months + np.timedelta64(1, "M") - days).astype(np.int64)
    # The first or last working day of a month stands for it too.
    aligned = np.ptp(since_start) == 0 or since_start.max() < 4 or until_end.max() <= 4
    if len(days) > 1 and aligned and len(np.unique(months)) == len(days):
        return "month"
    return "week" if len(days) > 1 and np.ptp(_weekday(days)) == 0 else "day"


def _weekday(days: Days) -> Indices:
    return (days.astype(np.intp) + 3) % 7  # day 0 was a Thursday
