"""The best decision at the root of a tree, by whichever solver suits it."""

import contextlib
from typing import Literal

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from ...model import Model
from ...model.extensive import in_packs
from ...model.tree import ScenarioTree
from ..risk import Risk
from ..trees.growth import tree_nonzeros
from ..trees.program import TreeProgram
from .lshaped import LShaped, Master, Optimum
from .subtrees import Subtrees

Solver = Literal["auto", "extensive", "l-shaped"]

TOLERANCE = 1e-7  # relative: the accuracy of the solvers
SMALL = 30_000  # nonzeros of an extensive form that HiGHS solves before cuts would have converged
LARGE_SUBTREE = 20_000  # nonzeros beyond which a subtree is too large for the batch kernel


def solve_root(
    model: Model, tree: ScenarioTree, risk: Risk, state: Array, solver: Solver = "auto"
) -> Optimum:
    """Solve a tree for its first decision, as an extensive form or by the L-shaped method.

    Args:
        model: A compiled problem.
        tree: The outcomes of some of its periods.
        risk: The measure of the scenarios' total rewards to maximise.
        state: The state at the root.
        solver: `extensive`, `l-shaped` wherever cuts apply, or `auto` for the faster.

    Returns:
        The optimum, with attributes `decision` (the action, then any set-ups), `value` (a reward), and
        `bound`, which no decision beats. The last two differ where set-ups were found by local search.

    Raises:
        SolveError: If there is no optimum.
    """
    if decomposes(model, tree, risk, solver):
        # Where a decision can leave a subtree infeasible, the extensive form avoids it or names the conflict.
        with contextlib.suppress(SolveError):
            guess = mean_decision(model, tree, state)
            subtrees = Subtrees(model, tree, np.r_[1.0, state, guess])
            return LShaped(Master(model, tree.start), subtrees, risk, state).solve(guess, TOLERANCE)
    program = TreeProgram(model, tree, risk)
    x, value = program.solve(program.form.inputs(state[None])[0])
    return Optimum(x[program.first], value, value)


def decomposes(model: Model, tree: ScenarioTree, risk: Risk, solver: Solver) -> bool:
    """Whether the L-shaped method is to be used. It finds the same optimum, so only the speed differs."""
    nonzeros = tree_nonzeros(model, tree.start, tree.sizes)
    pays = nonzeros > SMALL and nonzeros / tree.sizes[0] < LARGE_SUBTREE and not model.has_products
    return obstacle(model, tree, risk) is None and (solver == "l-shaped" or (solver == "auto" and pays))


def obstacle(model: Model, tree: ScenarioTree, risk: Risk) -> str | None:
    """Why cuts cannot describe what follows the root, if they cannot."""
    if model.integer_periods[tree.start + 1 : tree.start + tree.depth].any():
        return "later decisions are integers"
    if in_packs(model.stages[tree.start]).any():
        return "actions come in packs"
    if risk.share and tree.sizes[-1] > tree.sizes[0]:
        return "the tail is of leaves, and the tree branches after its root"
    return None


def mean_decision(model: Model, tree: ScenarioTree, state: Array) -> Array:
    """The root's decision when every period has the tree's mean noise."""
    mean = np.array([chance @ noise for chance, noise in zip(tree.probability, tree.noise, strict=True)])
    return TreeProgram(model, ScenarioTree.fan(tree.start, mean[None]), Risk()).decide(state)
