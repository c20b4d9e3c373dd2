"""Plan on one forecast, and plan again each period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.model import Model
from spgym.policy.base import Policy, Training
from spgym.policy.candidate import Candidate
from spgym.simulation.episodes import Situation
from spgym.toolkit.deterministic import forecast_warnings, planning_work
from spgym.toolkit.window import NODES, PERIODS, RollingPlanner, Window, WindowOptions

SEARCH = 3  # times the usual work of a plan, where set-ups are worth a search


class ExpectedValue(Policy):
    """Plan as if the forecast were certain, act, and plan again.

    In period t, from the state x, with f[k] the conditional mean (or quantile) of period k's noise::

        maximise    sum over k in the window of reward[k](x[k], u[k], f[k])  +  end value
        subject to  x[k + 1] = next[k](x[k], u[k], f[k]),  each period's constraints,  x[t] = x

    and take u[t]. This is the expected value problem of Birge and Louveaux (§4.2), on a rolling window.
    """

    class Options(Policy.Options, WindowOptions):
        quantile: float | None = Field(None, gt=0, lt=1, description="plan on this quantile, not the mean")
        flat: bool = Field(False, description="ignore the season: use each series' average over the horizon")

    options: Options
    feedback = True
    predicts_mean = False
    version = 2

    @property
    def aims_at_mean(self) -> bool:
        return self.options.quantile is None

    @classmethod
    def auto_candidates(cls, model: Model, work: float) -> Sequence[Candidate]:
        """It is optimal without noise, and may win on set-ups that no stock rule fits. Else a last resort."""
        plan = planning_work(model, min(PERIODS, model.horizon))
        if not model.noise.sd().any():
            return [Candidate(model.horizon * plan)]
        if not model.has_stocks and any(len(stage.setup_of) for stage in model.stages[1:]):
            return [Candidate(model.horizon * plan, acting=SEARCH * plan)]
        return [Candidate(np.inf, acting=plan)]

    def learn(self, training: Training) -> None:
        window = Window.choose(self.model, self.options.lookahead, self.options.end_value)
        self.learnt["window"] = window.plain()
        self.notes += window.notes()
        self.warnings += window.warnings() + forecast_warnings(self.model, training.paths)
        value = self._plan(Situation.initial(self.model))[1][0]
        if self.cache["planner"].at(0).unproven:
            self.notes.append(f"its first plan is the best of {NODES:,} nodes, and is not proven optimal")
        elif window.whole:
            self.predicted = self.model.sign * float(value)

    def migrate(self, learnt: dict[str, Any], version: int) -> dict[str, Any]:
        return {"window": Window.of_version_1(self.model, self.options.lookahead).plain()}

    def act(self, situation: Situation) -> Array:
        if not self.model.stages[situation.period].active.any():
            return self.model.action_low
        if situation.period == 0 and (situation.state == situation.state[0]).all():
            return self._plan(situation.take(slice(1)))[0][0]
        return self._plan(situation)[0]

    def _plan(self, now: Situation) -> tuple[Array, Array]:
        model = self.model
        if "planner" not in self.cache:
            typical = self._forecast(Situation.initial(model), model.horizon)[0]
            self.cache["planner"] = RollingPlanner(Window.restored(model, self.learnt["window"]), typical)
        planner = self.cache["planner"].at(now.period)
        x, value = planner.solve(now.state, self._forecast(now, planner.form.tree.depth))
        return planner.form.first_action(x), value

    def _forecast(self, now: Situation, periods: int) -> Array:
        noise, quantile = self.model.noise, self.options.quantile
        if self.options.flat:
            level = (noise.mean() if quantile is None else noise.quantile(quantile)).mean(axis=0)
            return np.broadcast_to(level, (len(now), periods, noise.size))
        return noise.forecast(now.period, now.memory, now.history, periods, quantile)
