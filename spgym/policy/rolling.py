"""How a method with no stationary form runs on a long-run problem.

It is fitted to a finite problem of the same periods, and never acts near that problem's end::

    a `feedback` policy   | lead-in | one season | margin |   every step is played as its like in that season
    any other policy      | the whole episode    | margin |   it may rely on all that came before

What it claims holds for that finite problem alone, so its claims are dropped.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..model import Model, Stage
from ..processes import Paths
from ..simulation.episodes import Situation
from ..statement.problem import Problem

LEAST_MARGIN = 24  # periods: twice the window on which rolling methods plan by default
# Both in units of the time that a decision takes to play out. The start is forgotten once a pipeline has
# filled and drained; plans near an end wind down, so the margin is twice that.
LEAD_IN, MARGIN = 2, 4


class Rolling(Protocol):
    """What this module reads and sets of a `Policy`."""

    stationary: bool
    feedback: bool
    model: Model
    problem: Problem | None
    predicted: float | None
    guarantee: float | None
    bound: float | None
    bound_confidence: float | None
    exact: bool
    notes: list[str]


def rolls(policy: Rolling, model: Model) -> bool:
    """Whether `policy` needs a finite stand-in for `model`."""
    return model.long_run and policy.stationary is not True


def stand_in(policy: Rolling, model: Model) -> Model:
    """The model that `policy` is fitted to: `model` itself, unless it rolls."""
    if not rolls(policy, model):
        return model
    return model.shared(_window if policy.feedback else _episode_and_margin)


def with_free_warmup(model: Model) -> Model:
    """An episode as a finite problem in which the warm-up earns and costs nothing.

    Its best total on a path is at least any policy's total over the counted periods.
    """
    if not model.long_run:
        return model
    free = {stage: _uncounted(stage, model) for stage in model.distinct_stages}
    stages = (*(free[stage] for stage in model.stages[: model.warmup]), *model.stages[model.warmup :])
    return replace(model, stages=stages, long_run=False, season=1)


def paths_for(window: Model, model: Model, paths: Paths | None) -> Paths | None:
    """Paths of `model`'s episodes, cut or repeated by whole seasons to the length of its stand-in."""
    if paths is None or window.horizon == model.horizon:
        return paths
    seasons = model.horizon - model.horizon % model.season or model.horizon
    stride = -(-window.horizon // model.season) * model.season
    starts = np.arange(0, max(model.horizon - window.horizon, 0) + 1, stride)
    steps = starts[:, None] + np.arange(window.horizon)
    pieces = paths.noise[:, np.where(steps < model.horizon, steps, steps % seasons)]
    return window.noise.observed(pieces.reshape(len(paths) * len(starts), *pieces.shape[2:]))


def drop_claims(policy: Rolling) -> None:
    """After a fit to a stand-in: keep nothing that speaks of its total."""
    policy.predicted = policy.guarantee = policy.bound = policy.bound_confidence = None
    policy.exact = False
    policy.notes.append(
        f"it has no form for the long run, so it is fitted to {policy.model.horizon} periods and never acts "
        "near their end; it makes no claims"
    )


def as_fitted(policy: Rolling, now: Situation) -> Situation:
    """A situation of a long-run problem as `policy` knows it, in its stand-in. Others stay as they are."""
    model, window = now.model, policy.model
    if not rolls(policy, model):
        return now
    if not policy.feedback:
        return replace(now, model=window)
    lead_in = LEAD_IN * model.shared(_response_time)
    t = lead_in + (now.period - lead_in) % model.season
    seen = min(t, now.period)
    history = np.repeat(window.noise.mean()[None, :t], len(now), axis=0)  # for periods before the episode
    history[:, t - seen :] = now.history[:, now.period - seen :]
    return Situation(window, t, now.state, history, now.memory)


def rolled(act: Callable[..., Any]) -> Callable[..., Any]:
    """A policy's `act` method, made to take the situations of a long-run problem too."""

    @functools.wraps(act)
    def wrapper(policy: Rolling, *arguments: Any, **keywords: Any) -> Any:
        now = arguments[0] if arguments else None
        if isinstance(now, Situation) and now.model.long_run and policy.problem is not None:
            arguments = as_fitted(policy, now), *arguments[1:]
        return act(policy, *arguments, **keywords)

    return wrapper


def _window(model: Model) -> Model:
    return model.finite(LEAD_IN * model.shared(_response_time) + model.season + _margin(model))


def _episode_and_margin(model: Model) -> Model:
    return model.finite(model.horizon + _margin(model))


def _margin(model: Model) -> int:
    return max(LEAST_MARGIN, MARGIN * model.shared(_response_time))


def _response_time(model: Model) -> int:
    """The periods that a decision takes to play out: to reach every state that it can, and to be used up."""
    return max(stage.delay + _order_cycle(model, stage) for stage in model.distinct_stages)


def _order_cycle(model: Model, stage: Stage) -> int:
    """The periods between economic orders, √(2 × set-up cost / holding cost of a period's usage)."""
    if not len(stage.setup_of):
        return 0
    fixed = np.bincount(stage.setup_of, np.abs(stage.reward[stage.columns.setup]), len(stage.active))
    holding = np.full(len(fixed), model.units.money)  # a typical cost, where no stock says better
    if stage.stocks is not None:
        used = np.abs(stage.stocks.usage[:, stage.columns.noise] @ model.noise.mean().mean(axis=0))
        cost = used * stage.stocks.holding_cost
        holding[stage.stocks.refill[cost > 0]] = cost[cost > 0]
    return int(min(np.sqrt(2 * fixed / holding).max(), model.horizon))


def _uncounted(stage: Stage, model: Model) -> Stage:
    missed = sparse.lil_array(stage.measures.shape)  # so that no recorded inequality holds
    missed[np.flatnonzero(model.shares), 0] = 1.0
    return replace(
        stage,
        terms=sparse.csr_array(stage.terms.shape),
        reward=np.zeros(stage.columns.width),
        measures=missed.tocsr(),
    )
