"""What all decision rules share: a long horizon is fitted a window at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from ...arrays import Array
from ...errors import InputError
from ...model import Stage
from ...policy.base import Policy, Training
from ...simulation.episodes import Situation
from ...simulation.simulator import Simulator
from ..deterministic import LONG_HORIZON
from .features import Window
from .program import coefficients, decide
from .steering import Steering

if TYPE_CHECKING:
    import pandas as pd

WINDOW = 6  # a longer one hedges against a drift that steering would not let happen
COURSE_PATHS = 500
STEERED_BEYOND = 2  # periods planned past those that are followed, so that lead times are seen

Rule = list[dict[str, Any]]  # plain data for each period of a window


class WindowedRule(Policy):
    """Actions as a function of the noise so far. Subclasses give `fit_window`; the rule is affine by default.

    A rule that reads only noise never notices where its repairs and its small errors have taken the state. So
    on a long horizon each window is fitted from one state, its first third is followed, and at its start each
    episode is steered back to the rule's mean course.
    """

    class Options(Policy.Options):
        lookahead: int | None = Field(
            None, ge=1, description="periods in one fit: all, or 6 if the horizon is over 24"
        )

    def lookahead(self) -> int | None:
        return self.options.lookahead or (WINDOW if self.model.horizon > LONG_HORIZON else None)

    def fit_window(self, window: Window, state: Array, training: Training) -> tuple[Rule, float]:
        """The best rule from `state`, and the reward that it predicts."""
        raise NotImplementedError

    def decide(self, stage: Stage, rule: dict[str, Any], data: Array) -> Array:
        return decide(stage, rule, data)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def learn(self, training: Training) -> None:
        model, lookahead = self.model, self.lookahead()
        self.learnt |= {"fits": [], "windows": []}
        fits, alike = self.learnt["fits"], dict[Any, int]()
        start, state = 0, model.initial
        while start < model.horizon:
            window = Window(model, start, model.window_end(start, lookahead))
            kept = len(window) if window.end == model.horizon else max(len(window) // 3, 1)
            # Steering makes up for the starting state, so later windows that are stated alike share a fit.
            unique = start == 0 or training.paths is not None
            key = start if unique else _statement(window, kept)
            if key not in alike:
                rule, value = self.fit_window(window, state, training)
                alike[key] = len(fits)
                fits.append({"start": start, "kept": kept, "rule": rule})
                if kept < model.horizon:
                    fits[-1] |= self._course(window, state, rule, training)
                if start == 0:
                    self.predicted = model.sign * value
            self.learnt["windows"].append([start, alike[key]])
            start += kept
            if start < model.horizon:
                state = fits[alike[key]]["states"][kept]
        if len(fits) > 1:
            self.note(
                f"fitted {lookahead} periods at a time, and steered back to the rule's course "
                f"every {fits[0]['kept']}"
            )

    def start(self, rng: np.random.Generator) -> None:
        self.cache.pop("entered", None)

    def act(self, situation: Situation) -> Array:
        t = situation.period
        start, number = next(each for each in reversed(self.learnt["windows"]) if each[0] <= t)
        fit, k = self.learnt["fits"][number], t - start
        window = Window(self.model, start, start + len(fit["rule"]))
        noise, memory, correction = situation.history[:, start:], situation.memory, None
        if start:
            if not k:
                self.cache["entered"] = (start, len(situation)), self._enter(window, number, situation)
            entered, changes = self.cache.get("entered", (None, None))
            if entered == (start, len(situation)):  # an agent may join within a window
                shift, held, corrections = changes
                noise, memory, correction = noise - shift[:, :k], memory - held[:, k], corrections[:, k]
        data = window.data(noise)
        data[:, window.memory(t)] = memory
        action = self.decide(self.model.stages[t], fit["rule"][k], data)
        if correction is None:
            return action
        # The correction was planned for mean noise, so it may not fit beside the rule's own response.
        return Simulator.of(self.model).repair(t, situation.state, action + correction)[0][
            :, : action.shape[1]
        ]

    def table(self) -> "pd.DataFrame":
        """The coefficients: a row for each period and decision, and a column for each term that it adds up.

        Of a long horizon, it shows each distinct window once.
        """
        import pandas as pd

        rows = {
            (t + 1, name): terms
            for t, rule in self.periods()
            for name, terms in coefficients(self.model.stages[t], rule).items()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["period", "decision"])
        return pd.DataFrame(list(rows.values()), index).fillna(0.0).rename_axis(columns="term") + 0.0

    def periods(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """The period and rule of all that was fitted and is followed."""
        if self.problem is None:
            raise InputError(f"the policy {self.name} is not fitted: call fit(problem) first")
        for fit in self.learnt["fits"]:
            yield from enumerate(fit["rule"][: fit["kept"]], fit["start"])

    def _course(self, window: Window, state: Array, rule: Rule, training: Training) -> dict[str, Array]:
        """The mean states and actions of the rule."""
        paths = window.surprises(training.scenarios(COURSE_PATHS, "course"))
        data, simulator = window.data(paths.noise, paths.memory), Simulator.of(self.model)
        states, actions = [np.tile(state, (len(paths), 1))], []
        for k, stage in enumerate(window.stages):
            action = self.decide(stage, rule[k], data)
            step = simulator.step(window.start + k, states[-1], action, paths.noise[:, k])
            states.append(step.state)
            actions.append(step.action)
        return {"states": np.mean(states, axis=1), "actions": np.mean(actions, axis=1)}

    def _enter(self, window: Window, number: int, now: Situation) -> tuple[Array, Array, Array]:
        if number not in self.cache:
            fit = self.learnt["fits"][number]
            length = min(fit["kept"] + STEERED_BEYOND, len(window))
            steered = Window(self.model, fit["start"], fit["start"] + length)
            self.cache[number] = Steering(steered, fit["states"][: length + 1], fit["actions"][:length])
        shift, held = window.foreseen(now.memory)
        return shift, held, self.cache[number].corrections(now.state, shift)


def _statement(window: Window, kept: int) -> tuple[Any, ...]:
    """What makes two windows alike: their stages, and the laws of their noise as far as summaries tell."""
    noise = window.model.noise
    summaries = np.stack([noise.mean(), noise.sd(), *noise.support()], axis=1)
    return window.stages, summaries[window.start : window.end].tobytes(), kept
