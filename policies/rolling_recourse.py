"""Multistage recourse on a scenario tree (Gennaro 2020, §6.1 and §7.2; Gose 2013, §4.5.2)."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from spgym.harness.policy import Training
from spgym.planning.tree import ScenarioTree
from spgym.scenarios import trees

from .recourse import RecoursePolicy


class RollingRecourse(RecoursePolicy):
    """Solve a scenario tree, act, and solve a new tree in the next period."""

    class Options(RecoursePolicy.Options):
        branching: PositiveInt | list[PositiveInt] = [10, 2, 2]  # noqa: RUF012
        tree: Literal["monte-carlo", "moment-matching", "quantized", "reduced"] = "monte-carlo"

    options: Options

    def tree(self, training: Training, t: int, end: int) -> ScenarioTree:
        noise, asked, rng = self.model.noise, self.options.branching, training.rng("tree")
        branching = ([asked] * end if isinstance(asked, int) else asked + [1] * end)[: end - t]
        branch = {
            "monte-carlo": trees.monte_carlo(noise, rng),
            "moment-matching": trees.moment_matching(noise),
            "quantized": trees.quantized(noise),
            "reduced": trees.reduced(noise, rng),
        }[self.options.tree]
        return trees.grow(noise, t, np.zeros(noise.memory_size), branching, branch)
