"""A plan on the forecast, with a service-level target for every stock (Gose 2013, §5.3.1)."""

import dataclasses

import numpy as np
from pydantic import Field
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.model import Model, Stage
from spgym.model.extensive import ExtensiveForm
from spgym.model.stage import Stocks
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Policy, Training
from spgym.processes import Paths
from spgym.simulation.episodes import Episodes, Situation
from spgym.solvers.batch import BatchLP
from spgym.toolkit.deterministic import LONG_HORIZON

LOOKAHEAD = 4  # the dissertation's window
HIGHEST_SERVICE = 0.999  # where holding is free, the fractile would ask for endless stock
TRIAL_STEPS = 50_000  # periods simulated, over all paths, to measure the shortfall
TRIALS = 2  # the shortfall depends a little on the target, so it is measured again


class ChanceConstrained(Policy):
    """Plan on the forecast, with each stock high enough to meet demand with a given probability.

    The safety stock is a quantile of the forecast error plus the shortfall, which is how far capacity leaves
    the stock below its target. The shortfall is measured by simulating the plan itself.
    """

    class Options(Policy.Options):
        service: float | None = Field(
            None, gt=0, lt=1, description="the chance of meeting a period's demand; by default b / (b + h)"
        )
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: all, or 4 if the horizon is over 24"
        )
        scenarios: int = Field(4000, ge=1, description="sampled paths that the quantiles are taken from")

    options: Options
    needs = ("declared stocks",)
    feedback = True

    def learn(self, training: Training) -> None:
        model, paths = self.model, training.scenarios(self.options.scenarios)
        asked = self.options.service
        service = critical_fractiles(model)
        service = service if asked is None else np.full(service.shape, asked)
        safety, surprises = np.zeros(service.shape), []
        count = min(len(paths), -(-TRIAL_STEPS // model.horizon), 2000)
        for t in range(model.horizon):
            errors = _forecast_errors(model, t, paths)
            safety[t] = [np.quantile(*each) for each in zip(errors.T, service[t], strict=True)]
            safety[t] *= _targeted(model, t)
            surprises.append(errors[:count] - safety[t])
        self.learnt = {"service": service, "safety": safety}
        if not model.integer_periods.any():  # with set-ups, a stock is below its target by choice
            self._cover_shortfall(paths[:count], np.array(surprises))

        self.predicted = model.sign * float(self._plan(Situation.initial(model))[1][0])
        if self._end(0) < model.horizon:
            self.notes.append(f"plans {self._end(0)} periods ahead")

    def act(self, situation: Situation) -> Array:
        if situation.period == 0 and (situation.state == situation.state[0]).all():
            return self._plan(situation.take(slice(1)))[0][0]
        return self._plan(situation)[0]

    def _cover_shortfall(self, paths: Paths, surprises: Array) -> None:
        """Raise the safety stock of each backlogged stock by what the shortfall adds to its quantile."""
        model, safety, service = self.model, self.learnt["safety"], self.learnt["service"]
        pooled = np.array([_targeted(model, t) & ~_stocks(model, t).lost_sales for t in range(model.horizon)])
        pooled[-1] = False  # nothing later can fall short because of the last target
        for _ in range(TRIALS if pooled.any() else 0):
            exposure, extra = surprises + self._shortfalls(paths), np.zeros(safety.shape[1])
            for i in np.flatnonzero(pooled.any(axis=0)):
                periods = pooled[:, i]
                level = service[periods, i].mean()
                # Both quantiles are of the same paths, so most of their sampling error cancels.
                rise = np.quantile(exposure[periods, :, i], level) - np.quantile(
                    surprises[periods, :, i], level
                )
                extra[i] = max(rise, 0.0)
            self.learnt["safety"] = safety + extra * pooled
            if extra.max() <= 1e-6 * np.abs(safety).max():
                break

    def _shortfalls(self, paths: Paths) -> Array:
        """How far each stock stays below its target after ordering (periods × paths × stocks)."""
        episodes, found = Episodes(self.model, paths), []
        while not episodes.done:
            now = episodes.situation()
            t, action = now.period, self._plan(now)[0]
            stocks, states = _stocks(self.model, t), self.model.stages[t].columns.state
            position = (stocks.position[:, states] @ now.state.T).T + action[:, stocks.refill]
            position += stocks.position[:, [0]].toarray().T
            target = _usage(self.model, t, self._forecast(now, t + 1)) + self.learnt["safety"][t]
            found.append(target - position)
            episodes.step(action)
        return np.array(found)

    def _plan(self, now: Situation) -> tuple[Array, Array]:
        model, t = self.model, now.period
        end = self._end(t)
        forecast = self._forecast(now, end)
        targets = np.hstack(
            [
                (_usage(model, k, forecast[:, k - t :]) + self.learnt["safety"][k])[:, _targeted(model, k)]
                for k in range(t, end)
            ]
        )
        window = model.stages[t:end], targets.shape[1], t * model.has_products
        if window not in self.cache:
            start = Situation.initial(model)
            typical = model.noise.forecast(0, start.memory, start.history, end)[0, t:]
            self.cache[window] = _TargetPlanner(model, t, typical, self._typical_targets(t, end))
        return self.cache[window].solve(now.state, forecast[:, : end - t], targets)

    def _typical_targets(self, t: int, end: int) -> Array:
        mean = self.model.noise.mean()[None]
        return np.concatenate(
            [_usage(self.model, k, mean[:, k:])[0, _targeted(self.model, k)] for k in range(t, end)]
        )

    def _forecast(self, now: Situation, end: int) -> Array:
        """From now until what is ordered in period `end` - 1 has arrived."""
        reach = min(end + int(_stocks(self.model, end - 1).lead_time.max()), self.model.horizon)
        return self.model.noise.forecast(now.period, now.memory, now.history, reach - now.period)

    def _end(self, t: int) -> int:
        default = LOOKAHEAD if self.model.horizon > LONG_HORIZON else None
        return self.model.window_end(t, self.options.lookahead or default)


class _TargetPlanner:
    """The plan for one forecast, with the rows position + refill + shortfall >= target, as in (5.8)."""

    def __init__(self, model: Model, start: int, typical: Array, targets: Array) -> None:
        self.form = form = ExtensiveForm(model, ScenarioTree.fan(start, typical[None]))
        size, width = model.state_fields.size, len(form.cost)
        rows, penalties = [], []
        for k, stage in enumerate(form.stages):
            stocks, kept = _stocks(model, start + k), np.flatnonzero(_targeted(model, start + k))
            # Over [1 | the root's state | the program's columns].
            level = np.zeros((len(kept), 1 + size + width))
            held = 1 + size + form.states[k - 1][0] if k else 1 + np.arange(size)
            level[:, np.r_[0, held]] = stocks.position[kept][:, : stage.columns.state.stop].toarray()
            level[np.arange(len(kept)), 1 + size + form.decisions[k][0, stocks.refill[kept]]] += 1.0
            rows.append(level)
            penalties.append(_shortfall_penalty(stocks)[kept])
        levels, self._penalty = np.vstack(rows), np.concatenate(penalties)
        self._known, count = levels[:, : 1 + size].T.copy(), len(levels)

        program = form.program(model.initial)
        reach = [
            sparse.csr_array(-levels[:, 1 + size :]),
            -sparse.diags_array(np.ones(count), shape=(count, count)),
        ]
        program = dataclasses.replace(
            program,
            cost=np.r_[program.cost, self._penalty],
            matrix=sparse.block_array([[program.matrix, None], reach], format="csr"),
            rhs=np.r_[program.rhs, np.r_[1.0, model.initial] @ self._known - targets],
            equal=np.r_[program.equal, np.zeros(count, dtype=bool)],
            low=np.r_[program.low, np.zeros(count)],
            high=np.r_[program.high, np.full(count, np.inf)],
            integer=None if program.integer is None else np.r_[program.integer, np.zeros(count, dtype=bool)],
        )
        with form.explained():
            self._batch = BatchLP(program)

    def solve(self, states: Array, forecast: Array, targets: Array) -> tuple[Array, Array]:
        """The first action, and the plan's reward without the penalty on its shortfall."""
        form, inputs = self.form, self.form.inputs(states, forecast)
        room = inputs[:, : len(self._known)] @ self._known - targets
        with form.explained():
            x = self._batch.solve(np.hstack([form.rhs(inputs), room])).x[:, : len(form.cost)]
        return form.first_action(x), form.value(x @ form.cost, inputs)


def critical_fractiles(model: Model) -> Array:
    """b / (b + h) by period and stock, where b is net of what buying a period early costs."""
    stocks = [_stocks(model, t) for t in range(model.horizon)]
    unit, holding, shortage = (
        np.array([getattr(each, name) for each in stocks])
        for name in ("unit_cost", "holding_cost", "shortage_cost")
    )
    early, total = -np.diff(unit, axis=0, append=0.0), shortage + holding
    fractile = np.divide(shortage - early, total, out=np.full(total.shape, 0.5), where=total > 0)
    return fractile.clip(1 - HIGHEST_SERVICE, HIGHEST_SERVICE)


def _stocks(model: Model, t: int) -> Stocks:
    stocks = model.stages[t].stocks
    assert stocks is not None
    return stocks


def _targeted(model: Model, t: int) -> Mask:
    """The stocks whose refill arrives within the horizon, and that face their demand directly."""
    direct = model.shared(_nearest_to_demand)[model.stages[t]]
    return direct & (t + _stocks(model, t).lead_time < model.horizon)


def _nearest_to_demand(model: Model) -> dict[Stage, Mask]:
    """Of the echelons that one demand draws on, those with the shortest lead time."""
    found = {}
    for stage, t in {stage: t for t, stage in enumerate(model.stages)}.items():
        stocks = _stocks(model, t)
        demand = np.unique(stocks.usage.toarray(), axis=0, return_inverse=True)[1].ravel()
        found[stage] = ~((demand == demand[:, None]) & (stocks.lead_time < stocks.lead_time[:, None])).any(
            axis=1
        )
    return found


def _usage(model: Model, t: int, noise: Array) -> Array:
    """The demand on each stock until its refill of period `t` has served, from the noise of `t` onward."""
    lead_time, tables = _stocks(model, t).lead_time, model.shared(_usage_tables)
    total = np.zeros((len(noise), len(lead_time)))
    for k in range(min(int(lead_time.max()) + 1, noise.shape[1])):
        table = tables[model.stages[t + k]]
        total += (table[0] + noise[:, k] @ table[1:]) * (k <= lead_time)
    return total


def _usage_tables(model: Model) -> dict[Stage, Array]:
    """Each stage's usage over [1 | noise], transposed."""
    return {
        stage: _stocks(model, t).usage.toarray()[:, np.r_[0, stage.columns.noise]].T
        for stage, t in {stage: t for t, stage in enumerate(model.stages)}.items()
    }


def _forecast_errors(model: Model, t: int, paths: Paths) -> Array:
    periods = min(int(_stocks(model, t).lead_time.max()) + 1, model.horizon - t)
    forecast = model.noise.forecast(t, paths.memory[:, t], paths.noise[:, :t], periods)
    return _usage(model, t, paths.noise[:, t : t + periods]) - _usage(model, t, forecast)


def _shortfall_penalty(stocks: Stocks) -> Array:
    """More than a unit of safety stock costs, so that a target is missed only when limits force it.

    With lost sales it is only just more, so that scarce capacity goes first to what the forecast can sell.
    """
    cost = stocks.unit_cost + stocks.holding_cost
    penalty = np.where(
        stocks.lost_sales, cost + 0.01 * (cost + stocks.shortage_cost), 2 * cost + stocks.shortage_cost
    )
    return np.where(penalty > 0, penalty, 1.0)
