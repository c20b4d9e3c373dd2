"""Planning as a business does it: from today's stock, on today's forecast, a few periods ahead."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from ..files.history import Sales
from ..forecasting import Forecast, Forecaster
from ..model import Model
from ..model.reach import with_action_limits, without_action_limits
from ..policy.base import Policy, Training
from ..policy.catalogue import make_policy
from ..policy.dating import demand_series
from ..policy.foreign import call_fit
from ..policy.roles import Chooser, Follower
from ..processes import Noise, Process
from ..progress import progress_bar
from ..statement.problem import Problem
from ..toolkit.inventory.projection import buys_items
from ..toolkit.inventory.terms import terms_of

MARGIN = 10  # periods of a window beyond the life of its first orders, so that its end does not move them
EFFORT, RACES = 0.2, 2  # in full races: that of one race on a forecast, and of all the fits of a backtest
CATALOGUE_POLICY = "projected-stock"
LONGEST_LOT = 26  # periods for which a window follows one order; a forecast says little of later ones


class PlanningWindow(Problem):
    """The next periods of the long-run problem `whole`, from the state `now`, with a forecast's `demand`.

    A forecast does not repeat, so it has no long run. Only the window's first decisions are carried out.
    """

    whole: Any
    now: Any
    demand: Any
    first: int = 0  # the period of `whole` at which it starts
    later: Any = None  # deliveries that the state does not hold: see `with_deliveries`

    @classmethod
    def of(
        cls,
        whole: Problem,
        now: Array,
        demand: Process,
        periods: int,
        first: int = 0,
        later: Array | None = None,
    ) -> Self:
        return cls(whole=whole, now=now, demand=demand, horizon=periods, first=first, later=later)

    @cached_property
    def model(self) -> Model:
        whole: Model = self.whole.model.shared(without_action_limits)
        name = demand_series(self.whole)[0]
        series = {key: (self.processes()[key], labels) for key, labels in whole.noise.labels.items()}
        if len(series) > 1:  # the others keep their own length of season
            series |= {
                key: (_Unrolled(whole=each[0], stated=whole.noise.repeating), each[1])
                for key, each in series.items()
                if key != name
            }
        stages = tuple(whole.stages[whole.phase(self.first + t) % whole.horizon] for t in range(self.horizon))
        noise = Noise(series, self.horizon)
        model = replace(
            whole, stages=stages, noise=noise, initial=self.now, long_run=False, warmup=0, season=1
        )
        return with_deliveries(with_action_limits(model), self.later)

    def processes(self) -> dict[str, Process]:
        return {**self.whole.processes(), demand_series(self.whole)[0]: self.demand}


class _Unrolled(Process):
    """A long-run process, whose parameters list `stated` periods, over a finite window."""

    whole: Any
    stated: int | None

    def bind(self, panel: Any) -> Any:
        return self.whole.bind(replace(panel, repeating=self.stated))


_Unrolled.kind = "unrolled"  # set afterwards, so that it is not offered as a kind


def window_forecast(
    problem: Problem,
    forecaster: Forecaster,
    dates: Callable[[int], pd.DatetimeIndex],
    played: int = 1,
    left: int | None = None,
) -> Forecast:
    """The forecast of a long-run problem's window: the lead time, the life of a lot, and a margin.

    Args:
        problem: The problem.
        forecaster: What is known now.
        dates: Gives so many dates from now.
        played: The periods that are carried out before the next window.
        left: The periods after which nothing matters, as at the end of a backtest.
    """
    model = problem.model
    reach, lasts = played + lead_time(model), 0.0
    least = min(reach, left or reach)
    if (stocks := model.stages[0].stocks) is not None:
        noise = model.noise.mean()[0]
        noise[model.noise.slices[demand_series(problem)[0]]] = forecaster.forecast(dates(least)).mean.mean(
            axis=0
        )
        terms, rate = terms_of(model, 0), stocks.usage[:, model.stages[0].columns.noise] @ noise
        lumpy = (rate > 0) & ((terms.setup > 0) | (terms.least > 1))
        lasts = (np.maximum(terms.economic_lot(rate), terms.least)[lumpy] / rate[lumpy]).max(initial=0.0)
    return forecast_up_to(forecaster, dates(reach + int(min(lasts, LONGEST_LOT)) + MARGIN), least)


def forecast_up_to(forecaster: Forecaster, dates: pd.DatetimeIndex, least: int) -> Forecast:
    """The forecast of as many of these `dates` as a user's own covers, which must be the first `least`."""
    for count in range(len(dates), least, -1):
        with suppress(InputError):
            return forecaster.forecast(dates[:count])
    return forecaster.forecast(dates[:least])


def lead_time(model: Model) -> int:
    """The most periods that an order takes to serve demand."""
    return max(
        stage.delay if stage.stocks is None else int(stage.stocks.lead_time.max())
        for stage in model.distinct_stages
    )


def with_deliveries(model: Model, deliveries: Array | None) -> Model:
    """A finite `model` in which `deliveries[t]`, shaped like the state, is added at the start of period t."""
    if deliveries is None:
        return model
    stages = {}
    for t in np.flatnonzero(deliveries[1 : model.horizon].any(axis=1)).tolist():
        stage, added = model.stages[t], sparse.csr_array(deliveries[t + 1][:, None])
        added.resize(stage.next_state.shape)
        stages[t] = replace(stage, next_state=stage.next_state + added)
    return model.with_stages(stages)


def fitted_copy(
    policy: Policy,
    problem: Problem,
    training: Training,
    sales: Sales | None,
    dates: pd.DatetimeIndex | None,
    fits: int = 1,
) -> Policy:
    """A fitted copy of a policy.

    Args:
        policy: The method.
        problem: What to fit it to.
        training: The seed, any given paths, and the processes to use.
        sales: The history before the problem's first period, if there is one.
        dates: Those of its periods.
        fits: How often the fit is to be repeated. A race then chooses among quicker methods.
    """
    fitted = copy.copy(policy)
    fitted.source = None
    race: dict[str, Any] = {}
    # What repeats a race's winners, block by block, is a chooser too, but has none of a race's options.
    races = isinstance(policy, Chooser) and "bound" in policy.Options.names()
    if races:  # its bound is not shown
        given = policy.options.given()
        if dates is not None and not given.keys() & {"effort", "methods"}:
            race = _brief_race(problem.model, fits)
        fitted.options = policy.options.replace(**({"bound": False} | race | given))
    with progress_bar(f"{policy.name}: fitting"):
        fitted.attach(problem)
        call_fit(fitted, problem, training)
    fitted.options, fitted.prefit = policy.options, True
    if "methods" in race:
        fitted.notes = [
            f"{CATALOGUE_POLICY}, unraced, as the items are bought; auto:effort=1 races other methods too"
        ]
    elif races and dates is not None:
        fitted.notes = [f"on the {'first ' * (fits > 1)}forecast: {note}" for note in fitted.notes]
    if sales is not None and dates is not None and isinstance(fitted, Follower):
        fitted.follow(sales, dates)
    return fitted


def _brief_race(model: Model, fits: int) -> dict[str, Any]:
    """The options of a race on a forecast, whose own errors outweigh a long race's last percent.

    Bought items get the catalogue's policy, which is near the optimum of each and has nothing to fit. Its
    rivals take seconds at each date, and one that is judged by the total can neglect a small item.
    """
    if buys_items(model) and make_policy(CATALOGUE_POLICY).refusal(model) is None:
        return {"methods": [CATALOGUE_POLICY]}
    return {"effort": min(RACES / fits, EFFORT)}


def to_repeat(policy: Policy, fitted: Policy) -> Policy:
    """What to fit at later dates: the method that won, if `policy` holds a race, and else `policy`."""
    return fitted.chosen() if isinstance(fitted, Chooser) else policy
