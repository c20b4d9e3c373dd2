"""Finite limits for actions that state none: for the action space, and to tie set-ups to their actions."""

import contextlib
import dataclasses

import numpy as np
from scipy import sparse

from ..arrays import Array, Mask, Sparse
from ..errors import SolveError
from ..solvers import highs
from ..solvers.residuals import ACCURATE
from . import Model, Rows, Stage
from .extensive import ExtensiveForm
from .tree import ScenarioTree

# These two define the released action spaces.
PEAK_QUANTILE = 1 - 1e-6
STEADY_COVER = 12  # periods of peak demand, where nothing rewards building further ahead
LONGEST_LOT = 200  # periods of peak demand that a short episode's lot may cover: those of a usual episode
# The columns of a plan up to which it is solved, to check the limits of declared stocks. Beyond, solving
# would take most of the compiler's time, and `held_back` still finds a limit that binds.
CHECKED_COLUMNS = 20_000


def with_action_limits(model: Model) -> Model:
    """`model` with finite `action_high`, and with the rows action <= limit × set-up."""
    high = np.minimum(model.action_high, np.max([_implied(stage) for stage in model.distinct_stages], axis=0))
    # A bound that constraints imply is certain, so a guess replaces it only for a stock's refill.
    guessed = ~np.isfinite(high)
    if model.stages[0].stocks is not None:
        guessed[model.stages[0].stocks.refill] = True
    guessed &= ~np.isfinite(model.action_high)
    if guessed.any():
        high = np.where(guessed, np.minimum(high, _guess(model, guessed)), high)
    high = np.maximum(high, model.action_low)
    tied = {stage: _tie_setups(stage, high) for stage in model.distinct_stages}
    return dataclasses.replace(model, action_high=high, stages=tuple(tied[stage] for stage in model.stages))


def without_action_limits(model: Model) -> Model:
    """`model` as it was stated, so that `with_action_limits` can size it for other noise."""
    size, untied = len(model.action_high), {}
    for stage in model.distinct_stages:
        stated = np.arange(len(stage.limits)) < len(stage.limits) - len(stage.setup_of)
        untied[stage] = (
            stage if stated.all() else dataclasses.replace(stage, limits=stage.limits.where(stated))
        )
    high = np.max([np.where(each.active, each.high[:size], -np.inf) for each in untied], axis=0)
    return dataclasses.replace(model, action_high=high, stages=tuple(untied[each] for each in model.stages))


def least_lot(stage: Stage) -> Array:
    """The least of each action that some limit asks for once it is set up, as a minimum order does."""
    matrix, columns = stage.limits.matrix, stage.columns
    setups, eases = matrix[:, columns.setup].maximum(0).sum(axis=1), (-matrix[:, columns.action]).tocoo()
    asked = np.where(setups > 0, setups + matrix[:, :1].toarray()[:, 0], 0.0)
    least, easing = np.zeros(len(stage.active)), eases.data > 0
    np.maximum.at(least, eases.col[easing], asked[eases.row[easing]] / eases.data[easing])
    return least


def fixed_limits(stage: Stage) -> tuple[Sparse, Array]:
    """The limits, such as a capacity, that decisions only use up and no state moves: usage, and room."""
    matrix, columns = stage.limits.matrix, stage.columns
    usage = matrix[:, columns.decision]
    others = abs(matrix[:, columns.state]).sum(axis=1) - usage.minimum(0).sum(axis=1)
    fixed = np.flatnonzero(others == 0)
    return usage[fixed], -matrix[:, :1].toarray()[fixed, 0]


def held_back(model: Model, actions: Array, noise: Array) -> list[str]:
    """The entries of the action that reached an estimated limit, on a path whose best plan needs more.

    Args:
        model: The problem.
        actions: As carried out, episodes × periods × entries.
        noise: Those episodes' paths.
    """
    at_limit = (actions >= model.action_high * (1 - ACCURATE)).any(axis=1) & (model.action_high > 0)
    if not at_limit.any():
        return []
    size = len(model.action_high)
    certain = np.max([np.minimum(each.high[:size], _implied(each)) for each in model.distinct_stages], axis=0)
    at_limit &= model.action_high < certain
    if not at_limit.any():
        return []
    episode = at_limit.sum(axis=1).argmax()
    limit = np.where(at_limit[episode], model.action_high, np.inf)
    try:
        needed = _widened(model, noise[episode], limit)
    except SolveError as error:
        needed = np.full(size, np.inf) if error.status == "unbounded" else limit
    return [name for name, short in zip(model.action_fields.entries, needed > limit, strict=True) if short]


def _implied(stage: Stage) -> Array:
    """The bounds that rows such as a capacity put on single actions, whatever the state."""
    usage, room = fixed_limits(stage)
    room, entries = room - usage @ stage.low, usage.tocoo()
    most, used = np.full(len(stage.low), np.inf), entries.data > 0
    np.minimum.at(most, entries.col[used], room[entries.row[used]] / entries.data[used])
    return np.where(stage.active, (stage.low + most)[: len(stage.active)], -np.inf)


def _guess(model: Model, guessed: Mask) -> Array:
    """Limits that cover peak demand, allow a whole lot, and do not harm a plan for extreme or mean noise."""
    if model.long_run:  # a plan over a few lead times and seasons shows as much as one over the episode
        delay = max(stage.delay for stage in model.distinct_stages)
        steps = 2 * (delay + model.season) + STEADY_COVER
        lots = any(len(stage.setup_of) for stage in model.distinct_stages)  # one lot may last far longer
        model = model if lots or steps >= model.horizon else model.finite(steps)
    low, high = model.noise.support()
    peak = np.where(np.isfinite(high), high, model.noise.quantile(PEAK_QUANTILE))
    paths, least = [peak], np.maximum(low, model.noise.quantile(1 - PEAK_QUANTILE))
    if model.has_products:
        paths.append(_with_least_yield(model, peak, least))
    cover = _cover(model, paths)
    cover = np.where(cover > 0, cover, model.units.action)
    limit = np.maximum(model.action_low, 0.0) + cover
    limit, stocks = np.where(guessed, limit, np.inf), model.stages[0].stocks
    refills = stocks is not None and not model.has_products and guessed[stocks.refill].sum() == guessed.sum()
    if not refills or sum(stage.columns.width for stage in model.stages) <= CHECKED_COLUMNS:
        for path in *paths, model.noise.mean(), least:
            # Such a statement fails with its own message when it is simulated or planned.
            with contextlib.suppress(SolveError):
                limit = _widened(model, path, limit)
    if model.long_run and model.horizon < LONGEST_LOT:
        limit = _with_economic_lots(model, limit)
    for stage in model.distinct_stages:
        lot, stepped = least_lot(stage), stage.multiple > 0
        limit = np.where(lot > limit, lot + limit, limit)
        limit[stepped] = np.ceil(limit[stepped] / stage.multiple[stepped]) * stage.multiple[stepped]
    return np.where(limit > 1, np.ceil(limit), limit)


def _with_economic_lots(model: Model, limit: Array) -> Array:
    """`limit`, or twice the economic lot where that is more. In the long run a lot may outlast the episode.

    The lot is sqrt(2 K d / h), where K is the set-up's cost and d the limit's share of one period. The cost h
    of holding is what a plan that is glutted anyway saves by taking a unit one period later.
    """
    setup = np.zeros(len(limit))
    for stage in model.distinct_stages:
        np.maximum.at(setup, stage.setup_of, -stage.reward[stage.columns.setup])
    if not (lots := np.flatnonzero((setup > 0) & np.isfinite(limit) & (limit > 0))).size:
        return limit
    season, rate = model.season, limit[lots] / model.horizon
    steps = 2 * season + max(stage.delay for stage in model.distinct_stages) + 1
    short = model.finite(steps)
    form = ExtensiveForm(short, ScenarioTree.fan(0, short.noise.mean()[None]))
    program = dataclasses.replace(form.program(model.initial), integer=None)
    first = np.argmax([stage.active[lots] for stage in short.stages[:season]], axis=0)
    columns = np.array([level[0] for level in form.decisions])
    early, late = columns[first, lots], columns[first + season, lots]
    low = program.low.copy()
    low[early] = np.minimum(steps * rate, program.high[early])
    try:
        duals = highs.solve(dataclasses.replace(program, low=low), duals=True).duals
    except SolveError:  # a capacity forbids a glut, and so a large lot
        return limit
    reduced = program.cost - program.matrix.T @ duals
    holding = np.maximum((reduced[early] - reduced[late]) / season, 1e-9 * setup[lots] / rate)
    lot, limit = np.sqrt(2 * setup[lots] * rate / holding), limit.copy()
    limit[lots] = np.where(lot > limit[lots], np.minimum(2 * lot, LONGEST_LOT * rate), limit[lots])
    return limit


def _widened(model: Model, path: Array, limit: Array) -> Array:
    """`limit`, or twice what the best plan for `path` takes where the limit would make that plan worse."""
    form = ExtensiveForm(model, ScenarioTree.fan(0, path[None]))
    program = dataclasses.replace(form.program(model.initial), integer=None)
    columns = np.array([level[0, : len(limit)] for level in form.decisions])
    free = highs.solve(program)
    # The plan ignores the cost of set-ups, which may make it best to take everything at once.
    at_once = np.isin(
        np.arange(len(limit)), np.concatenate([stage.setup_of for stage in model.distinct_stages])
    )
    taken = np.where(at_once, free.x[columns].sum(axis=0), free.x[columns].max(axis=0))
    short = taken > limit * (1 + ACCURATE)
    if short.any() and not (short & at_once).any():  # it may be one of many equal plans
        high = program.high.copy()
        high[columns] = np.minimum(high[columns], limit)
        with contextlib.suppress(SolveError):
            loss = highs.solve(dataclasses.replace(program, high=high)).objective - free.objective
            short &= loss > ACCURATE * (np.abs(program.cost) @ np.abs(free.x))
    return np.where(short, 2 * taken, limit)


def _cover(model: Model, paths: list[Array]) -> Array:
    """Enough of each action to meet peak demand, `paths[0]`, for as long as building ahead could pay."""
    peak = paths[0]
    first = model.stages[0]
    need = np.repeat(np.abs(peak).sum(axis=1)[:, None], len(first.active), axis=1)
    known = np.isfinite(model.action_high)
    for t, stage in enumerate(model.stages):
        if stage.stocks is not None:
            need[t, stage.stocks.refill] = abs(stage.stocks.usage[:, stage.columns.noise]) @ peak[t]
            known[stage.stocks.refill] = True
    steady = (
        len(model.distinct_stages) <= 3
        and not len(first.setup_of)
        and not np.ptp(peak[3:-1] if len(peak) > 4 else peak, axis=0).any()
    )
    span = min(STEADY_COVER, model.horizon) if steady else model.horizon
    cover = np.sort(need, axis=0)[-span:].sum(axis=0) + np.abs(model.initial).max(initial=0.0)
    # Units and yields can make an action far larger than demand; a plan for their worst shows how much.
    if model.has_products or not known.all():
        for path in paths:
            cover = np.maximum(cover, 2 * np.sort(planned_actions(model, path), axis=0)[-span:].sum(axis=0))
    return cover


def _with_least_yield(model: Model, peak: Array, least: Array) -> Array:
    path = peak.copy()
    for t, stage in enumerate(model.stages):
        series = stage.product_noise - stage.columns.noise.start
        path[t, series] = least[t, series]
    return path


def planned_actions(model: Model, path: Array) -> Array:
    """The best actions for one known path, without integrality: a guide to their size."""
    return planned_course(model, path)[0]


def planned_course(model: Model, path: Array) -> tuple[Array, Array]:
    """Those actions, and the state in which each is taken."""
    form = ExtensiveForm(model, ScenarioTree.fan(0, path[None]))
    try:
        x = highs.solve(dataclasses.replace(form.program(model.initial), integer=None)).x
    except SolveError:  # such a statement fails with its own message when it is simulated or planned
        x = np.zeros(len(form.cost))
    actions = np.array([x[level[0, : model.action_fields.size]] for level in form.decisions])
    return actions, np.array([model.initial, *(x[level[0]] for level in form.states[:-1])])


def _tie_setups(stage: Stage, high: Array) -> Stage:
    count, columns, limits = len(stage.setup_of), stage.columns, stage.limits
    if not count:
        return stage
    most, each = np.minimum(high, stage.high[: len(high)])[stage.setup_of], np.arange(count)
    places = np.r_[each, each], np.r_[columns.action.start + stage.setup_of, columns.setup.start + each]
    rows = sparse.csr_array((np.r_[np.ones(count), -most], places), shape=(count, columns.width))
    rows.eliminate_zeros()
    matrix = sparse.vstack([limits.matrix, rows], format="csr")
    equal = np.r_[limits.equal, np.zeros(count, dtype=bool)]
    return dataclasses.replace(stage, limits=Rows(matrix, equal, limits.names + stage.names[columns.setup]))
