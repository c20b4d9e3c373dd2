"""What the recourse policies share: plan on a tree, act, and plan again from each episode's own state."""

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.harness.policy import Policy, Training
from spgym.model import Model
from spgym.planning.deterministic import default_lookahead
from spgym.planning.risk import Risk
from spgym.planning.tree import ScenarioTree
from spgym.planning.tree_program import TreeProgram
from spgym.simulation.episodes import Situation


class RecoursePolicy(Policy):
    """Subclasses give the tree of each period."""

    class Options(Policy.Options, Risk):
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: all, or 12 if the horizon is over 24"
        )

    options: Options
    chunk = 250

    def tree(self, training: Training, t: int, end: int) -> ScenarioTree:
        raise NotImplementedError

    def planned(self, end: int) -> Model:
        return self.model

    def lookahead(self) -> int | None:
        return default_lookahead(self.model, self.options.lookahead)

    def learn(self, training: Training) -> None:
        model = self.model
        trees = [self.tree(training, t, model.window_end(t, self.lookahead())) for t in range(model.horizon)]
        self.learnt["trees"] = [[list(x.parent), list(x.noise), list(x.probability)] for x in trees]
        program = self._program(0)
        x, value = program.solve(program.form.inputs(model.initial[None])[0])
        self.learnt["first"], self.predicted = program.form.first_action(x), model.sign * value

    def start(self, rng: np.random.Generator) -> None:
        self.cache.clear()

    def act(self, situation: Situation) -> Array:
        t, stage = situation.period, self.model.stages[situation.period]
        if t == 0 and (situation.state == self.model.initial).all():
            return self.learnt["first"]
        if (stage.low == stage.high).all():
            return stage.low[: len(stage.active)]
        program = self._program(t)
        return np.array(
            [program.form.first_action(program.solve(u)[0]) for u in program.form.inputs(situation.state)]
        )

    def _program(self, t: int) -> TreeProgram:
        if t not in self.cache:
            tree = ScenarioTree(t, *map(tuple, self.learnt["trees"][t]))
            self.cache[t] = TreeProgram(self.planned(t + tree.depth), tree, self.options)
        return self.cache[t]
