"""The program on a partition's tree of conditional means, whose optimum is the lower bound."""

import dataclasses
from typing import NamedTuple

import numpy as np

from spgym.arrays import Array, Mask
from spgym.model.extensive import ExtensiveForm
from spgym.solvers import highs
from spgym.solvers.program import Solution

from .history import BoundHistory
from .partition import Partition

MIP_GAP = 1e-5  # the lower bound is the solver's proven one, so this costs accuracy but not validity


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


def first_integers(form: ExtensiveForm) -> Mask:
    """The integer columns of the root's decision."""
    return form.integer & np.isin(np.arange(len(form.integer)), form.decisions[0])


def solve_relaxed(form: ExtensiveForm, state: Array) -> Solution:
    """The tree's optimum with integers kept in the first period only."""
    with form.explained():
        program = dataclasses.replace(form.program(state), integer=first_integers(form))
        return highs.solve(program, mip_rel_gap=MIP_GAP, **highs.SMALL_MIP)
