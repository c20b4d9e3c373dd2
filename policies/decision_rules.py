"""Linear and deflected decision rules, fitted on sampled paths (Gennaro 2020, §3.3, §5.3, §6.2, §7.2)."""

import contextlib
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from spgym.arrays import Array
from spgym.errors import SolveError
from spgym.harness.policy import Policy, Training
from spgym.planning.deterministic import PathPlanner, default_lookahead
from spgym.planning.extensive import action_of
from spgym.planning.features import Basis, Features, Window
from spgym.planning.risk import Risk
from spgym.planning.rules import RuleModel, decide
from spgym.planning.sampled_rules import SampledRules
from spgym.processes import Paths, stream
from spgym.simulation.episodes import Episodes, Situation


class LinearRule(Policy):
    """Each decision is linear in recent noise. Only the action rules are used: the simulator settles."""

    class Options(Policy.Options, Risk):
        scenarios: int = Field(500, ge=1, description="paths to fit on")
        memory: NonNegativeInt | Literal["all"] = Field(1, description="periods of noise that a rule reads")
        similarity: float | None = Field(
            None,
            ge=0,
            le=1,
            description="recourse reads only series whose share of common resources is above this",
        )
        resolve: bool = Field(False, description="fit again in every period, from each episode's own state")
        lookahead: int | None = Field(
            None, ge=1, description="periods in one fit: all, or 12 if the horizon is over 24"
        )

    options: Options
    sides: ClassVar[tuple[int, ...]] = (0,)

    def learn(self, training: Training) -> None:
        model, paths = self.model, training.scenarios(self.options.scenarios)
        lookahead = default_lookahead(model, self.options.lookahead)
        self.learnt = {"rules": [], "seed": training.seed, "scenarios": len(paths)}
        if self.options.resolve:
            self.chunk = 10
            self.learnt["paths"] = None if training.paths is None else paths.noise
        if lookahead is not None:
            self.notes.append(f"fitted {lookahead} periods at a time")
        if len(model.stages[0].setup_of):
            self.notes.append("set-ups are those of the plan for mean demand")
        # Each window starts from the states that the rules so far reach. Its last third is only looked at.
        episodes = Episodes(model, paths)
        while not episodes.done:
            window = Window(model, episodes.period, model.window_end(episodes.period, lookahead))
            rules, x, value = self._solve(*self._window_rules(window, episodes.state, paths))
            if window.start == 0:
                self.predicted = model.sign * value
            length = window.end - window.start
            kept = (
                1 if self.options.resolve else length if window.end == model.horizon else length - length // 3
            )
            for t in range(window.start, window.start + kept):
                self.learnt["rules"].append({"start": window.start, "end": window.end, **rules.rule(x, t)})
            if self.options.resolve or window.end == model.horizon:
                break
            for _ in range(kept):
                episodes.step(self.act(episodes.situation()))

    def act(self, situation: Situation) -> Array:
        t = situation.period
        if self.options.resolve and (t or (situation.state != self.model.initial).any()):
            decision = np.array([self._refit(situation.take(slice(i, i + 1))) for i in range(len(situation))])
        else:
            rule = self.learnt["rules"][t]
            window = Window(self.model, rule["start"], rule["end"])
            if t == window.start or len(self.cache.get("entered", ())) != len(situation):
                self.cache["entered"] = situation.state
            decision = decide(
                rule, window.known(self.cache["entered"], t, situation.history, situation.memory)
            )
        return action_of(self.model.stages[t], decision)

    def _window_rules(self, window: Window, states: Array, paths: Paths) -> tuple[RuleModel, Array]:
        periods = slice(window.start, window.end)
        data = window.data(states, paths.noise[:, periods], paths.memory[:, periods])
        mean, calm = self.model.noise.mean()[None, periods], 0 * paths.memory[:1, periods]
        centre = window.data(states.mean(axis=0)[None], mean, calm)[0]
        return self._rules(window, centre, varied_start=window.start > 0), data

    def _rules(self, window: Window, centre: Array, varied_start: bool) -> RuleModel:
        memory = None if self.options.memory == "all" else self.options.memory
        return RuleModel(
            Basis(Features(window, centre), memory, self.sides, self.options.similarity, varied_start)
        )

    def _refit(self, now: Situation) -> Array:
        model, t = self.model, now.period
        window = Window(model, t, model.window_end(t, default_lookahead(model, self.options.lookahead)))
        periods, count = window.end - t, self.learnt["scenarios"]
        if self.learnt["paths"] is not None:
            futures = self.learnt["paths"][:, t : window.end]
        else:
            rng = stream(self.learnt["seed"], "fit", "futures", t)
            futures = model.noise.futures(t, now.memory, now.history, count, rng, periods)[0]
        calm = np.zeros((count, periods, model.noise.memory_size))
        centre = window.data(now.state, model.noise.forecast(t, now.memory, now.history, periods), calm[:1])[
            0
        ]
        data = window.data(np.repeat(now.state, count, axis=0), futures, calm)
        rules, x, _ = self._solve(self._rules(window, centre, varied_start=False), data)
        return rules.rule(x, t)["constant"]

    def _solve(self, rules: RuleModel, data: Array) -> tuple[RuleModel, Array, float]:
        """The kernel has no integers: set-ups are fixed beforehand, and integer constants rounded afterwards."""
        window, sampled = rules.window, SampledRules(rules, data)
        stages = self.model.stages[window.start : window.end]
        entries: list[tuple[int, int, Any]] = [
            (k, i, rules.decisions[k][i])
            for k, stage in enumerate(stages)
            for i in np.flatnonzero(stage.integer)
        ]
        setups = [(k, i, columns[0]) for k, i, columns in entries if i >= self.model.action_fields.size]
        if setups:
            centre = rules.features.centre
            mean = centre[window.noise(window.start)[0] : window.noise(window.end)[0]].reshape(
                len(stages), -1
            )
            state = centre[: self.model.state_fields.size]
            planner = PathPlanner(self.model, window.start, mean, state)
            plan = planner.solve(state[None], mean[None])[0][0]
            taken = np.round([plan[planner.form.decisions[k][0, i]] for k, i, _ in setups])
            sampled.fix([column for _, _, column in setups], taken)
        x, value = sampled.solve(self.options)
        whole = [columns[0] for _, _, columns in entries if len(columns) == 1]
        if np.abs(x[whole] - np.round(x[whole])).max(initial=0.0) > 1e-6:
            sampled.fix(whole, np.round(x[whole]))
            with contextlib.suppress(
                SolveError
            ):  # rounding broke a limit: the simulator repairs and counts it
                x, value = sampled.solve(self.options)
        return rules, x, value


class DeflectedRule(LinearRule):
    """A linear rule with one slope for noise above its mean and another for noise below."""

    sides = (1, -1)
