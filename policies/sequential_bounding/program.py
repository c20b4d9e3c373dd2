"""The program on a partition's tree of conditional means, whose optimum is the lower bound."""

from typing import NamedTuple

import numpy as np

from spgym.arrays import Array
from spgym.model.extensive import ExtensiveForm
from spgym.toolkit.trees.program import solve_relaxed

from .history import BoundHistory
from .partition import Partition


class BoundingResult(NamedTuple):
    """The best action found, the optimum of the last partitioned program, and how the bounds closed."""

    action: Array
    cost: float
    history: BoundHistory
    partition: Partition


def solve_tree(partition: Partition) -> tuple[ExtensiveForm, Array, float, float]:
    """From the initial state: the program, its solution, that solution's cost, and what no solution beats."""
    model = partition.shocks.model
    form = ExtensiveForm(model, partition.tree())
    solution = solve_relaxed(form, model.initial)
    cost, lower = -form.value(
        np.array([solution.objective, solution.bound]), form.inputs(model.initial[None])
    )
    return form, solution.x, float(cost), float(lower)
