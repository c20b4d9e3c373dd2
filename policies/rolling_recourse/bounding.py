"""The tree of conditional means that sequential bounding grows (Gose 2013, Algorithm 7).

This option runs that method, so this file imports it.
"""

from typing import Literal

import numpy as np

from spgym.arrays import Array
from spgym.errors import InputError, unknown
from spgym.model import Model
from spgym.model.tree import ScenarioTree
from spgym.toolkit.trees.growth import Branching

from ..sequential_bounding.multistage import grow_partition
from ..sequential_bounding.partition import Partition
from ..sequential_bounding.shocks import Shocks

ITERATIONS = 16  # a tree is solved for every episode and period, so it is kept small
Selection = Literal["error", "random"]


def grow(
    model: Model,
    t: int,
    state: Array,
    memory: Array,
    end: int,
    rng: np.random.Generator,
    *,
    iterations: int = ITERATIONS,
    branching: Branching | None = None,
    selection: Selection = "error",
) -> ScenarioTree:
    """Start from the mean path, and in each further iteration halve the node with the largest error term.

    With `selection="random"` the node is drawn in proportion to its term. With `branching`, each node is
    split until it has that many children, and `iterations` is not used.
    """
    drawn_by = rng if is_random(selection) else None
    whole = Partition.whole(model.shared(Shocks), t, end)
    return grow_partition(whole, state, memory, iterations, drawn_by, branching).tree(memory)


def is_random(selection: str) -> bool:
    if selection not in ("error", "random"):
        raise InputError(unknown("selection", selection, ("error", "random")))
    return selection == "random"
