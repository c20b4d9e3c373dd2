"""When refinement stops, and the bounds that it found on the way."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spgym.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Schedule:
    """Iteration 1 is the mean-value problem, and each later one splits a cell.

    The program is solved again whenever the count has grown by the share `growth`. Refinement stops at
    `iterations`, at a gap of `tolerance`, or at the first solve to end after `time_limit` seconds.
    """

    iterations: int
    tolerance: float = 0.0
    growth: float = 0.0
    time_limit: float | None = None


class BoundHistory:
    """The best bounds on the least expected cost, after each solve."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self._began = schedule, time.perf_counter()
        self.lower, self.upper = -np.inf, np.inf
        self.rows: list[tuple[int, int, float, float]] = []
        self.stop = "every cell is exact"

    def record(self, iteration: int, scenarios: int, lower: float, upper: float) -> int:
        """Keep these bounds where they are better, and return the number of splits to make next."""
        # Bounds that meet can cross by a solver's tolerance; any more than that is left to be seen.
        near = 1e-7 * (1 + abs(lower)) if np.isfinite(lower) else 0.0
        if self.lower - near <= upper < self.lower:
            upper = self.lower
        self.upper = min(self.upper, upper)
        self.lower = max(self.lower, self.upper if self.upper < lower <= self.upper + near else lower)
        self.rows.append((iteration, scenarios, self.lower, self.upper))

        schedule = self.schedule
        if gap(self.upper - self.lower, self.lower) <= schedule.tolerance:
            self.stop = "the gap is within the tolerance"
        elif iteration >= schedule.iterations:
            self.stop = "the iterations are used up"
        elif schedule.time_limit is not None and time.perf_counter() - self._began >= schedule.time_limit:
            self.stop = "the time is up"
        else:
            return min(max(1, int(schedule.growth * iteration)), schedule.iterations - iteration)
        return 0


def gap(width: float, bound: float) -> float:
    """The width of an interval, as a share of its end that no policy beats."""
    if width <= 0:
        return 0.0
    return width / abs(bound) if 0 < abs(bound) < np.inf else np.inf


def frame(rows: Array, sign: float) -> "pd.DataFrame":
    """A history's rows in the problem's own sense, where `sign` turns a reward into it."""
    import pandas as pd

    ends = rows[:, 2:] if sign < 0 else 0.0 - rows[:, :1:-1]
    return pd.DataFrame(
        {
            "iteration": rows[:, 0].astype(int),
            "scenarios": rows[:, 1].astype(int),
            "lower": ends[:, 0],
            "upper": ends[:, 1],
            "gap": [gap(upper - lower, lower) for lower, upper in rows[:, 2:]],
        }
    )


def draw(axes: "Axes", history: "pd.DataFrame", sense: str) -> None:
    """Both bounds against the iteration."""
    from matplotlib.ticker import MaxNLocator

    for side in ("upper", "lower"):
        axes.step(history["iteration"], history[side], ".-", where="post", label=f"{side} bound")
    axes.fill_between(history["iteration"], history["lower"], history["upper"], step="post", color="0.93")
    axes.set(xlabel="iteration", ylabel=f"optimal expected {sense}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
