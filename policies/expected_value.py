"""Plan on one forecast, and plan again each period."""

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.policy.base import Policy, Training
from spgym.simulation.episodes import Situation
from spgym.toolkit.deterministic import PathPlanner, default_lookahead


class ExpectedValue(Policy):
    """Plan as if the forecast were certain, act, and plan again."""

    class Options(Policy.Options):
        quantile: float | None = Field(None, gt=0, lt=1, description="plan on this quantile, not the mean")
        flat: bool = Field(False, description="ignore the season: use each series' average over the horizon")
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: all, or 12 if the horizon is over 24"
        )

    options: Options
    feedback = True

    def learn(self, training: Training) -> None:
        lookahead = default_lookahead(self.model, self.options.lookahead)
        if lookahead is not None:
            self.notes.append(f"plans {lookahead} periods ahead")
        self.predicted = self.model.sign * float(self._plan(Situation.initial(self.model))[1][0])

    def act(self, situation: Situation) -> Array:
        if not self.model.stages[situation.period].active.any():
            return self.model.action_low
        if situation.period == 0 and (situation.state == situation.state[0]).all():
            return self._plan(situation.take(slice(1)))[0][0]
        return self._plan(situation)[0]

    def _plan(self, now: Situation) -> tuple[Array, Array]:
        model, t = self.model, now.period
        periods = model.window_end(t, default_lookahead(model, self.options.lookahead)) - t
        if t not in self.cache:
            typical = self._forecast(Situation.initial(model), model.horizon)[0, t : t + periods]
            self.cache[t] = PathPlanner(model, t, typical, model.initial)
        x, value = self.cache[t].solve(now.state, self._forecast(now, periods))
        return self.cache[t].form.first_action(x), value

    def _forecast(self, now: Situation, periods: int) -> Array:
        noise, quantile = self.model.noise, self.options.quantile
        if self.options.flat:
            level = (noise.mean() if quantile is None else noise.quantile(quantile)).mean(axis=0)
            return np.broadcast_to(level, (len(now), periods, noise.size))
        return noise.forecast(now.period, now.memory, now.history, periods, quantile)
