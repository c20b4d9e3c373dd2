"""Sequential bounding for one period (Gose 2013, Algorithm 1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.errors import SolveError, StatementError
from spgym.model import Model
from spgym.model.extensive import ExtensiveForm
from spgym.simulation.simulator import Simulator
from spgym.solvers.batch import BatchLP
from spgym.solvers.program import LinearProgram

from . import duals, triangular
from .cells import NoiseCell
from .feasibility import has_complete_recourse
from .history import BoundHistory, Schedule
from .marginal import marginal_costs
from .outcomes import optimize_outcomes
from .partition import Partition
from .program import BoundingResult, solve_tree
from .shocks import Shocks
from .standard import Range, StandardForm, scaled_stage

METHODS: dict[str, duals.DualBounds] = {
    "global": duals.global_range,
    "lp-relaxation": duals.relaxation,
    "complementary-slackness": duals.slackness,
    "disjunctive": duals.disjunctive,
    "restricted-recourse": duals.restricted,
    "triangular": triangular.recursion,
}
DEFAULT_METHOD = "restricted-recourse"  # the tightest in the dissertation's trials (§3.6.3), and in ours


@dataclass(frozen=True)
class Certificate:
    """The expected cost of `decision` is at most `upper`: its `cost` at the cells' points, plus the errors.

    `slopes` are (cells × series) each.
    """

    decision: Array
    cost: float
    upper: float
    slopes: Range


class Certifier:
    """Proposition 1: an upper bound on the expected cost of any decision, by one method of dual bounds."""

    def __init__(self, model: Model, method: str) -> None:
        self.model, self.stage, self._method = model, model.stages[0], METHODS[method]
        self._scaled = scaled_stage(model, self.stage)
        self._form = StandardForm.settling(self._scaled.stage, carry=False)
        self._complete = model.shared(has_complete_recourse)
        self.marginal = marginal_costs(model, 0, 1)[0]

    def __call__(
        self, decision: Array, cells: Sequence[NoiseCell], points: Array | None = None
    ) -> Certificate:
        """From the cost at one point of each cell: by default, its mean."""
        stage, form, money = self.stage, self._form, self._scaled.money
        size = self._scaled.size[stage.columns.noise]
        points = np.array([cell.mean for cell in cells]) if points is None else points
        probes = np.eye(len(size) + 1)[:, 1:] * size
        states, decisions = (np.tile(each, (len(probes), 1)) for each in (self.model.initial, decision))
        z = stage.lift(states, decisions, probes)[:, : len(form.direct)]
        outer = np.array(self.marginal.by_noise(z[0, stage.product_factor])) * size / money
        z /= self._scaled.size[: len(form.direct)]
        z[1:] -= z[0]  # now z is z[0] + noise @ z[1:], all scaled
        recourse = duals.RecourseProgram(form.matrix, form.cost, form.rhs @ z[0], form.rhs @ z[1:].T)
        direct = z[1:] @ form.direct

        costs, optima = _solve_recourse(recourse, points / size)
        costs = money * (z[0] @ form.direct + costs + points / size @ direct)
        slopes = np.full((2, *points.shape), np.inf) * [[[-1]], [[1]]]
        cost = error = 0.0
        for k, (cell, point) in enumerate(zip(cells, points, strict=True)):
            if self._complete:
                box, known = (cell.low / size, cell.high / size), (outer[0] - direct, outer[1] - direct)
                slopes[:, k] = (self._method(recourse, box, optima[k], known) + direct) * money / size
            cost += cell.mass * costs[k]
            error += cell.mass * cell.error(point, *slopes[:, k]).sum()
        return Certificate(decision, cost, cost + error, (slopes[0], slopes[1]))

    def optimized(
        self, form: ExtensiveForm, x: Array, fixed: Mask, cells: Sequence[NoiseCell]
    ) -> list[Certificate]:
        """The bound from optimised outcomes, if they apply: to additive noise with bounded slopes."""
        if self.model.has_products or not self._complete or not np.isfinite(self.marginal.direct).all():
            return []
        x, points = optimize_outcomes(form, x, fixed, cells, self.marginal.direct)
        return [self(_decision(form, x), cells, points)]


def bound_two_stage(
    shocks: Shocks,
    schedule: Schedule,
    method: str = DEFAULT_METHOD,
    optimized_outcomes: bool = True,
    rng: np.random.Generator | None = None,
) -> BoundingResult:
    """Split the cell and series with the largest error term, or with `rng` one drawn by its term.

    Args:
        shocks: What is partitioned. They must be the noise itself, as they are when `independent`.
        schedule: When to solve, and when to stop.
        method: How duals are bounded: a key of `METHODS`.
        optimized_outcomes: Whether to try each cell's best point as well as its mean.
        rng: If given, each split is drawn in proportion to its error term.

    Returns:
        The action with the least upper bound, the bounds and the last partition.
    """
    model, partition = shocks.model, Partition.whole(shocks, 0, 1)
    history, certify, best = BoundHistory(schedule, model.units.money), Certifier(model, method), None
    while True:
        cells, (form, x, cost, lower) = partition.levels[0].cells, solve_tree(partition)
        found = [certify(_decision(form, x), cells)]
        if optimized_outcomes:
            found += certify.optimized(form, x, form.integer, cells)
        best = min(found if best is None else [*found, best], key=lambda each: each.upper)

        splits = history.record(len(cells), len(cells), lower, best.upper)
        partition.weigh([found[0].slopes[1] - found[0].slopes[0]])
        if not partition.refine(splits, rng):
            return BoundingResult(best.decision[: model.action_fields.size], cost, history, partition)


def bound_action(partition: Partition, action: Array, method: str = DEFAULT_METHOD) -> tuple[float, float]:
    """The least and the most that a feasible action, such as a sampled solution, costs on average."""
    cells, form = partition.levels[0].cells, ExtensiveForm(partition.shocks.model, partition.tree())
    certify, x = Certifier(form.model, method), np.zeros(len(form.cost))
    x[form.decisions[0][0]] = np.r_[action, action[certify.stage.setup_of] > 0]
    fixed = np.isin(np.arange(len(x)), form.decisions[0])
    found = [certify(_decision(form, x), cells), *certify.optimized(form, x, fixed, cells)]
    return found[0].cost, min(each.upper for each in found)


def is_triangular(model: Model) -> bool:
    """Whether the first period's recourse has the form that `duals=triangular` needs."""
    form = StandardForm.settling(scaled_stage(model, model.stages[0]).stage, carry=False)
    return triangular.Triangle.find(form.matrix, form.cost) is not None


def _decision(form: ExtensiveForm, x: Array) -> Array:
    """The action as the simulator would carry it out, and the set-ups that it would charge."""
    model = form.model
    return Simulator.of(model).repair(0, model.initial[None], form.first_action(x)[None])[0][0]


def _solve_recourse(recourse: duals.RecourseProgram, points: Array) -> tuple[Array, list[duals.PrimalDual]]:
    rhs, (m, n) = recourse.base + points @ recourse.by_noise.T, recourse.matrix.shape
    limits = np.zeros(n), np.full(n, np.inf)
    program = LinearProgram(
        recourse.cost, sparse.csr_array(recourse.matrix), rhs[0], np.ones(m, bool), *limits
    )
    try:
        solution = BatchLP(program).solve(rhs, duals=True)
    except SolveError as error:
        raise StatementError(f"settling {error.verdict} for some noise within the support") from error
    assert solution.duals is not None
    return solution.objective, list(map(duals.PrimalDual, solution.x, solution.duals))
