"""A plug-in policy that solves a scenario program on any problem, with spgym's public names alone."""

import numpy as np
from pydantic import Field

import spgym
from spgym.toolkit import ExtensiveForm, Window, WindowOptions, grow_tree, solve_program


class SampleAverage(spgym.Policy):
    """In each period, take the action that is best on average over freshly sampled futures."""

    class Options(spgym.Policy.Options, WindowOptions):
        scenarios: int = Field(32, ge=1, description="sampled futures")

    feedback = True  # it acts well from any state
    predicts_mean = False  # in its program, later decisions see their whole future

    def learn(self, training: spgym.Training) -> None:
        window = Window.choose(self.model, self.options.lookahead, self.options.end_value)
        self.learnt["window"] = window.plain()
        self.notes += window.notes()
        self.warnings += window.warnings()
        if window.whole:
            _, reward = self.solve(spgym.Situation.initial(self.model), training.rng())
            self.predicted = self.model.sign * reward

    def start(self, rng: np.random.Generator) -> None:
        self.cache["rng"] = rng

    def act(self, now: spgym.Situation) -> np.ndarray:
        return np.array([self.solve(now.take([i]), self.cache["rng"])[0] for i in range(len(now))])

    def solve(self, now: spgym.Situation, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """One episode's best action, and its mean reward over the scenarios."""
        window, t = Window.restored(self.model, self.learnt["window"]), now.period
        tree = grow_tree(now, [self.options.scenarios] + [1] * (window.end(t) - t - 1), rng)
        form = ExtensiveForm(window.model_at(t), tree)
        with form.explained():
            solution = solve_program(form.program(now.state[0]))
        reward = form.value(solution.objective, form.inputs(now.state))[0]
        return form.first_action(solution.x), float(reward)
