"""How far a rolling plan looks ahead, and whether what it leaves behind is valued."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from ..arrays import Array
from ..errors import SolveError
from ..model import Model, Stage
from ..model.end_values import EndValues
from ..model.extensive import ExtensiveForm, relaxed
from ..model.tree import ScenarioTree
from ..parameters import Parameters
from ..solvers import highs
from .deterministic import PathPlanner

PERIODS = 12  # the first window tried: a year of months. A longer one costs time in every decision
HARM = 0.01  # the share of all rewards that a window may lose: about what a sampled tree's error costs
NODES = 2000  # of branch and bound, about a second: by then the best plan is mostly found, if not proven
SHOCKS = (0.16, 0.84)  # quantiles: one standard deviation down and up


class WindowOptions(Parameters):
    """The options of every method that plans on a rolling window. A policy's `Options` inherit them."""

    lookahead: int | None = Field(
        default=None, ge=1, description="periods planned: by default 12, or more if a trial shows the need"
    )
    end_value: bool | None = Field(
        default=None, description="value the state that a plan leaves: by default, unless lookahead is given"
    )


@dataclass(frozen=True)
class Window:
    """The periods that each plan of a rolling method covers.

    Attributes:
        model: The problem.
        periods: The length of a plan.
        first: The length of the first plan. Up-front decisions are always planned to the horizon.
        values: What the state is worth at a plan's end, or None if nothing.
    """

    model: Model
    periods: int
    first: int
    values: EndValues | None = None

    @classmethod
    def choose(cls, model: Model, lookahead: int | None = None, end_value: bool | None = None) -> Self:
        """The window for a method's options.

        Args:
            model: The problem.
            lookahead: The periods in a plan. None starts from 12, and doubles that while a trial shows harm.
                The first plan, which all episodes share, is then twice as long.
            end_value: Whether to value what a plan leaves. None does so unless `lookahead` is given.

        Returns:
            The window.
        """
        periods = lookahead or model.shared(_needed_periods)
        valued = (lookahead is None if end_value is None else end_value) and periods < model.horizon
        return cls(model, periods, lookahead or 2 * periods, model.shared(EndValues.of) if valued else None)

    def end(self, t: int) -> int:
        """The period before which the plan made in period `t` stops."""
        return self.model.window_end(t, self.periods if t else self.first)

    def stages(self, t: int) -> tuple[Stage, ...]:
        """The stages of the plan made in period `t`. Equal tuples can share a program."""
        end = self.end(t)
        last = self.values.last_stage(end) if self.values else self.model.stages[end - 1]
        return *self.model.stages[t : end - 1], last

    def model_at(self, t: int) -> Model:
        """The model to plan on from period `t` to `end(t)`, in which the plan's end value is a reward."""
        return self.model.with_stages({self.end(t) - 1: self.stages(t)[-1]})

    @property
    def whole(self) -> bool:
        """Whether the first plan reaches the horizon, so that its value is a prediction of the total."""
        return self.end(0) == self.model.horizon

    def notes(self) -> list[str]:
        """What to add to a policy's `notes`."""
        if self.periods >= self.model.horizon - 1 and self.whole:
            return []
        return [f"plans {self._length()} ahead" + ", and values what a plan leaves" * bool(self.values)]

    def warnings(self) -> list[str]:
        """What to add to a policy's `warnings`: that the window does worse in a trial than the default."""
        model = self.model
        if not self.notes():
            return []
        try:
            default = Window.choose(model)
            if self.periods >= default.periods and self.values:
                return []
            best = _trial(default)
        except SolveError:  # the whole horizon has no plan on the mean path, so there is nothing to compare
            return []
        ours = _trial(self)
        if not _harms(model, ours, best):
            return []
        valued = dataclasses.replace(self, values=model.shared(EndValues.of))
        remedy = "leaving lookahead and end_value out"
        if not self.values and not _harms(model, _trial(valued), best):
            remedy = "end_value=true, which values what a plan leaves"
        total, other = (model.sign * each.sum(axis=1).mean() for each in (ours, best))
        outcome = f"give a {model.sense} of {total:,.6g}" if np.isfinite(total) else "reach a dead end"
        return [
            f"plans of {self._length()} are short-sighted: even with no surprises they {outcome}, "
            f"where longer ones give {other:,.6g}. Try {remedy}"
        ]

    def _length(self) -> str:
        return f"{self.periods} period{'s' * (self.periods > 1)}"

    def plain(self) -> dict[str, Any]:
        """The window as `learnt` can hold it."""
        values = self.values and [self.values.prices, self.values.states]
        return {"periods": self.periods, "first": self.first, "values": values}

    @classmethod
    def restored(cls, model: Model, plain: dict[str, Any]) -> Self:
        """The window on `model` of which `plain` was made."""
        values = EndValues(model, *plain["values"]) if plain["values"] else None
        return cls(model, plain["periods"], plain["first"], values)

    @classmethod
    def of_version_1(cls, model: Model, lookahead: int | None, default: int = 12) -> Self:
        """The window of a policy saved at version 1: without end values, and `default` beyond 24 periods.

        :meta private:
        """
        periods = lookahead or (default if model.horizon > 24 else model.horizon)
        return cls(model, periods, periods)


class RollingPlanner:
    """The best plan over a window for a known path. Windows that are alike share one program."""

    def __init__(self, window: Window, typical: Array) -> None:
        self.window, self._typical = window, typical
        self._planners: dict[Any, PathPlanner] = {}

    def at(self, t: int) -> PathPlanner:
        """The planner of period `t`."""
        window, typical = self.window, self._typical[t : self.window.end(t)]
        key = window.stages(t), typical.tobytes()
        if key not in self._planners:
            self._planners[key] = PathPlanner(window.model_at(t), t, typical, window.model.initial, NODES)
        return self._planners[key]


def _needed_periods(model: Model) -> int:
    """Double the window until it rolls to the optimum without integers, and then while that pays with them.

    The first test finds long lead times, and the second set-ups that cover many periods.
    """
    periods = PERIODS
    if periods >= model.horizon or not any((each.low < each.high).any() for each in model.stages[1:]):
        return model.horizon
    stages = {each: relaxed(each) for each in model.distinct_stages}
    convex = model.with_stages({t: stages[each] for t, each in enumerate(model.stages)})
    values = model.shared(EndValues.of)

    def rolled(model: Model, periods: int) -> Array:
        return _trial(Window(model, periods, periods, EndValues(model, values.prices, values.states)))

    best = rolled(convex, model.horizon)
    while periods < model.horizon and _harms(model, rolled(convex, periods), best):
        periods *= 2
    if model.integer_periods[1:].any():
        ours = rolled(model, periods)
        while periods < model.horizon and _harms(model, ours, best):
            ours, shorter = rolled(model, 2 * periods), ours
            if not _harms(model, shorter, ours):
                break
            periods *= 2
    return periods


def _trial(window: Window) -> Array:
    """Each period's reward (paths × periods) when the window rolls along paths that it knows.

    The paths are the mean path, but for a shock in the first period. So there is nothing to foresee beyond a
    window, and yet the plans must correct course. A plan that fails earns minus infinity.
    """
    model, planner = window.model, RollingPlanner(window, window.model.noise.mean())
    paths = model.shared(_trial_paths)
    states, rewards = np.tile(model.initial, (len(paths), 1)), np.zeros(paths.shape[:2])
    t = 0
    while t < model.horizon:
        end = window.end(t)
        try:
            form, x = planner.at(t).form, planner.at(t).solve(states, paths[:, t:end])[0]
        except SolveError:
            return rewards - np.inf
        # A later plan would only repeat the rest of one that reaches the horizon.
        for k in range(end - t if end == model.horizon else 1):
            stage = model.stages[t]
            z = stage.lift(states, x[:, form.decisions[k][0]], paths[:, t])
            z[:, stage.columns.recourse] = x[:, form.recourse[k][0, : stage.recourse_size]]
            states, rewards[:, t], t = x[:, form.states[k][0]], z @ stage.reward, t + 1
    return rewards


def _trial_paths(model: Model) -> Array:
    """The mean path with each of the shocks, or without where that would leave no plan at all."""
    mean = model.noise.mean()
    paths = [np.vstack([model.noise.quantile(level)[:1], mean[1:]]) for level in SHOCKS]
    for i, path in enumerate(paths):
        program = ExtensiveForm(model, ScenarioTree.fan(0, path[None])).program(model.initial)
        try:
            highs.solve(dataclasses.replace(program, integer=None))
        except SolveError:
            paths[i] = mean
    return np.unique(paths, axis=0)


def _harms(model: Model, rewards: Array, best: Array) -> bool:
    """Whether `rewards` fall measurably short of `best`. Those may be zero, where all costs are of noise."""
    if not np.isfinite(best).all():
        return False
    scale = max(np.abs(best).sum(), HARM * model.units.money * best.size)
    return bool(best.sum() - rewards.sum() > HARM * scale)
