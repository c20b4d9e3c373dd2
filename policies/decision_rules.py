"""Linear and deflected decision rules, fitted on sampled paths (Gennaro 2020, §3.3, §5.3, §6.2, §7.2)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from spgym.arrays import Array
from spgym.policy.base import Training
from spgym.processes import Paths, stream
from spgym.simulation.episodes import Situation
from spgym.toolkit.risk import Risk
from spgym.toolkit.rules import rounding
from spgym.toolkit.rules.features import Basis, Features, Window
from spgym.toolkit.rules.program import RuleModel
from spgym.toolkit.rules.sampled import SampledRules
from spgym.toolkit.rules.windowed import Rule, WindowedRule


class LinearRule(WindowedRule):
    """Each decision is linear in recent noise. Only the action rules are used: the simulator settles."""

    class Options(WindowedRule.Options, Risk):
        scenarios: int = Field(500, ge=1, description="paths to fit on")
        memory: NonNegativeInt | Literal["all"] = Field(1, description="periods of noise that a rule reads")
        similarity: float | None = Field(
            None,
            ge=0,
            le=1,
            description="recourse reads only series whose share of common resources is above this",
        )
        resolve: bool = Field(False, description="fit again in every period, from each episode's own state")

    options: Options
    sides: ClassVar[tuple[int, ...]] = (0,)

    def learn(self, training: Training) -> None:
        model = self.model
        if model.integer_periods.any():
            self.note(rounding.NOTE)
        if not self.options.resolve:
            return super().learn(training)
        window = Window(model, 0, model.window_end(0, self.lookahead()))
        rule, value = self.fit_window(window, model.initial, training)
        self.predicted, self.chunk = model.sign * value, 10
        self.learnt = {
            "fits": [{"start": 0, "kept": 1, "rule": rule}],
            "windows": [[0, 0]],
            "seed": training.seed,
            "paths": None if training.paths is None else training.paths.noise,
        }
        if window.end < model.horizon:
            self.note(f"plans {len(window)} periods ahead")
        return None

    def fit_window(self, window: Window, state: Array, training: Training) -> tuple[Rule, float]:
        paths = window.surprises(training.scenarios(self.options.scenarios))
        return self._solve(window, state, window.mean(), paths.noise, paths.memory)

    def act(self, situation: Situation) -> Array:
        if not self.options.resolve or (
            situation.period == 0 and (situation.state == self.model.initial).all()
        ):
            return super().act(situation)
        return np.array([self._refit(situation.take(slice(i, i + 1))) for i in range(len(situation))])

    def _refit(self, now: Situation) -> Array:
        model, t = self.model, now.period
        window = Window(model, t, model.window_end(t, self.lookahead()))
        mean = model.noise.forecast(t, now.memory, now.history, len(window))[0]
        if self.learnt["paths"] is None:
            rng, count = stream(self.learnt["seed"], "fit", "futures", t), self.options.scenarios
            futures = model.noise.futures(t, now.memory, now.history, count, rng, len(window))[0]
        else:
            if "paths" not in self.cache:
                self.cache["paths"] = model.noise.observed(self.learnt["paths"])
            given: Paths = self.cache["paths"]
            futures = np.maximum(window.surprises(given).noise + window.foreseen(now.memory)[0], 0.0)
        rule, _ = self._solve(window, now.state[0], mean, futures, None)
        return self.decide(model.stages[t], rule[0], window.data(mean[None]))[0]

    def _solve(
        self, window: Window, state: Array, mean: Array, noise: Array, memory: Array | None
    ) -> tuple[Rule, float]:
        options = self.options
        periods = None if options.memory == "all" else options.memory
        basis = Basis(
            Features(window, mean), periods, self.sides, options.similarity, forecasts=memory is not None
        )
        rules = RuleModel(basis, state)
        x, value = SampledRules(rules, window.data(noise, memory)).solve(options)
        return rules.rule(x), value


class DeflectedRule(LinearRule):
    """A linear rule with one slope for noise above its mean and another for noise below."""

    sides = (1, -1)
