"""When refinement stops, and the bounds that it found on the way."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spgym.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CROSSING = 1e-7  # the solvers' relative tolerance on an objective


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
    """The best bounds on the least expected cost, after each solve.

    Attributes:
        rows: The iteration, the number of scenarios, and the best `lower` and `upper` bound so far.
        error: The gap between the bounds on the program with later integers relaxed. Splits can close this.
        stop: Why refinement stopped, in words.
        converged: Whether `error` reached the tolerance, or no split could lower it.
    """

    def __init__(self, schedule: Schedule, money: float) -> None:
        self.schedule, self._money, self._began = schedule, money, time.perf_counter()
        self.lower, self.upper, self._relaxed_upper, self.error = -np.inf, np.inf, np.inf, np.inf
        self.rows: list[tuple[int, int, float, float]] = []
        self.stop, self.converged = "no split can narrow the bounds", True

    def record(
        self, iteration: int, scenarios: int, lower: float, upper: float, feasible: bool = True
    ) -> int:
        """Keep these bounds where they are better.

        Args:
            iteration: The number of splits so far, plus one.
            scenarios: The size of the tree's widest level.
            lower: What no policy beats.
            upper: The most that the tree's plan costs.
            feasible: Whether a policy can carry that plan out. If not, `upper` serves only to stop.

        Returns:
            The number of splits to make next.
        """
        # Bounds that meet can cross by a solver's tolerance; any more than that is left to be seen.
        near = CROSSING * (self._money + abs(lower)) if np.isfinite(lower) else 0.0
        self.lower = max(self.lower, self.upper if self.upper < lower <= self.upper + near else lower)
        if self.lower - near <= upper < self.lower:
            upper = self.lower
        self.upper = min(self.upper, upper if feasible else np.inf)
        self.rows.append((iteration, scenarios, self.lower, self.upper))
        self._relaxed_upper = min(self._relaxed_upper, upper)
        self.error = gap(self._relaxed_upper - self.lower, self.lower)

        schedule = self.schedule
        if self.error <= schedule.tolerance or self._relaxed_upper - self.lower <= near:
            self.stop = "the cells' error is within the tolerance"
        elif iteration >= schedule.iterations:
            self.cut_short("the iterations are used up")
        elif schedule.time_limit is not None and time.perf_counter() - self._began >= schedule.time_limit:
            self.cut_short("the time is up")
        else:
            return min(max(1, int(schedule.growth * iteration)), schedule.iterations - iteration)
        return 0

    def cut_short(self, reason: str) -> None:
        """Refinement stops for this reason, though the error is above the tolerance."""
        self.stop, self.converged = reason, False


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
