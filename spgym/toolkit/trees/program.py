"""A tree's extensive form under a risk measure, held in HiGHS and solved again from any state."""

import dataclasses

import numpy as np
from scipy import sparse

from ...arrays import Array, Mask
from ...model import Model
from ...model.extensive import ExtensiveForm
from ...model.tree import ScenarioTree
from ...solvers import highs
from ...solvers.program import Solution
from ..risk import Risk

MIP_GAP = 1e-5  # a bound is taken from the solver's proven one, so this costs accuracy but not validity


class TreeProgram:
    """Maximises a risk measure of the leaves' total rewards.

    For inputs u (see `ExtensiveForm`), the right-hand side is `rhs_map @ u`, and the measure is
    `offset @ u - objective`. `first` holds the columns of the root's decision.
    """

    def __init__(self, model: Model, tree: ScenarioTree, risk: Risk) -> None:
        self.form = form = ExtensiveForm(model, tree)
        self.first = form.decisions[0][0]
        sums, probability = form.scenario_sums(), tree.probability[-1]
        constants, typical = sums @ form.reward_map, form.inputs(model.initial[None])[0]
        high = form.high.copy()
        high[self.first] = decision_bounds(model, tree.start)[1]
        base = dataclasses.replace(form.program(model.initial), high=high)
        self.program, _ = risk.program(base, sums @ form.rewards, constants @ typical, probability)
        self.rhs_map = sparse.vstack([form.rhs_map, constants], format="csr") if risk.share else form.rhs_map
        self.offset = (1 - risk.share) * (probability @ constants)
        self._highs = highs.Highs(self.program)

    def solve(self, inputs: Array) -> tuple[Array, float]:
        """The solution, in the columns of `form`, and its measure."""
        self._highs.set_rhs(self.rhs_map @ inputs)
        with self.form.explained():
            solution = self._highs.solve()
        return solution.x, float(self.offset @ inputs - solution.objective)

    def decide(self, state: Array, noise: Array | None = None) -> Array:
        """The root's decision from `state`, with the tree's noise or another for every outcome."""
        return self.solve(self.form.inputs(state[None], noise)[0])[0][self.first]

    def forget(self) -> None:
        """Drop the warm start."""
        self._highs.forget()


def decision_bounds(model: Model, t: int) -> tuple[Array, Array]:
    """Finite bounds on the decision of period `t`: its own, or else those of the action space."""
    stage, setups = model.stages[t], len(model.stages[t].setup_of)
    low, high = np.r_[model.action_low, np.zeros(setups)], np.r_[model.action_high, np.ones(setups)]
    low = np.where(np.isfinite(stage.low), stage.low, low)
    return low, np.where(np.isfinite(stage.high), stage.high, high)


def first_integers(form: ExtensiveForm) -> Mask:
    """The integer columns of the root's decision."""
    return form.integer & np.isin(np.arange(len(form.integer)), form.decisions[0])


def solve_relaxed(form: ExtensiveForm, state: Array) -> Solution:
    """The tree's optimum with integers kept in the first period only."""
    with form.explained():
        program = dataclasses.replace(form.program(state), integer=first_integers(form))
        return highs.solve(program, mip_rel_gap=MIP_GAP, **highs.SMALL_MIP)
