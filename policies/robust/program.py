"""Fit affine rules that hold on a whole uncertainty set (Melamed, Ben-Tal and Golany 2016, §4, §5.1, §7)."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices, Mask, Sparse
from spgym.errors import SolveError
from spgym.solvers import highs
from spgym.solvers.conic import solve_conic
from spgym.solvers.program import LinearProgram, Solution
from spgym.solvers.tall import TallLP
from spgym.toolkit.risk import Risk
from spgym.toolkit.rules import rounding
from spgym.toolkit.rules.program import RuleModel, widened
from spgym.toolkit.rules.sampled import SampledRules
from spgym.toolkit.rules.uncertainty import UncertaintySet

from .counterpart import Counterpart, loadings

# A branch and bound takes the best rule found after so many nodes, or fewer if each is slow to solve.
NODES, NODE_NONZEROS = 2000, 5_000_000
GAP = 0.01  # a search that stops within this share of its bound has lost less than a simulation can show
EXACT_NONZEROS = 300_000  # a sampled program with more is too slow to branch on
SIMPLEX_NONZEROS = 20_000  # with more, and several series, the interior-point method is quicker
KEPT = 1e-9  # the relative loss of guarantee that the Pareto step may put down to rounding
KEPT_IN_CONES = (1e-7, 1e-5, 1e-3)  # tried in turn: so thin a set can defeat an interior-point method


class RobustRules:
    """The counterpart of a rule model: of all its constraints, or of those marked `protected`.

    `program` maximises the worst reward, which is `worst_offset - objective`.
    """

    def __init__(self, rules: RuleModel, uncertainty: UncertaintySet, protected: Mask | None = None) -> None:
        self.rules, self.notes, self._uncertainty = rules, list[str](), uncertainty
        self.warnings: list[str] = []
        self._money = rules.span.model.units.money
        coefficients, offsets = rules.constraints()
        self._slopes, self._offsets = rules.reward()
        self._rows = np.arange(len(offsets)) if protected is None else np.flatnonzero(protected)
        count, equal = len(self._rows), rules.equal[self._rows]
        if protected is None:
            coefficients = sparse.vstack([coefficients, -self._slopes], format="csr")
            offsets, equal = np.vstack([offsets, -self._offsets]), np.r_[equal, False]
        else:
            coefficients, offsets = _quantities(coefficients, offsets, self._rows)
        self.part = part = Counterpart(coefficients, offsets, equal, *loadings(uncertainty, rules.features))
        self.worst_offset = -float(part.constant[count:].sum())
        self.program = LinearProgram(
            cost=part.largest[count:].toarray().sum(axis=0),
            matrix=sparse.vstack([part.largest[:count], part.ties], format="csr"),
            rhs=np.r_[-part.constant[:count], part.tie_rhs],
            equal=np.r_[equal[:count], np.ones(len(part.tie_rhs), dtype=bool)],
            low=np.r_[rules.low, np.zeros(part.added)],
            high=np.r_[rules.high, np.full(part.added, np.inf)],
            integer=np.pad(rules.integer, (0, part.added)) if rules.integer.any() else None,
        )

    def best_worst(self) -> tuple[Array, float]:
        """The coefficients with the best guarantee, and that guarantee: model (12), or (37)."""
        x = self._solve(self.program)
        return x[: self.rules.size], float(self.worst_offset - self.program.cost @ x)

    def best_nominal(self, floor: float) -> tuple[Array, float, float]:
        """The coefficients that earn most at mean noise and guarantee `floor`, with both values: (15)."""
        base, span = self.program, self.rules.span
        features = self.rules.features.values(span.data(self._uncertainty.nominal(span)[None]))[0]
        nominal = np.pad(features @ self._slopes, (0, self.part.added))
        matrix = sparse.vstack([base.matrix, sparse.csr_array(base.cost[None])], format="csr")
        program = replace(base, cost=-nominal, matrix=matrix, equal=np.r_[base.equal, False])

        def within(share: float) -> tuple[Array, float, float]:
            room = self.worst_offset - floor + share * max(abs(floor), self._money)
            x = self._solve(replace(program, rhs=np.r_[base.rhs, room]))
            worst = self.worst_offset - base.cost @ x
            return x[: self.rules.size], float(nominal @ x + features @ self._offsets[0]), float(worst)

        *tighter, widest = (KEPT,) if self.part.cones is None else KEPT_IN_CONES
        for share in tighter:
            with suppress(SolveError):
                return within(share)
        return within(widest)

    def best_sampled(self, paths: Array) -> tuple[Array, float]:
        """The best mean on the paths, where all constraints hold too: model (17), or (40)."""
        span = self.rules.span
        sampled, base = SampledRules(self.rules, span.data(paths)), self.program
        lp, columns = sampled.program, len(base.cost)
        # On a path outside the set, the rule could otherwise earn by an action that is not allowed.
        implied = self._rows if self._uncertainty.contains(span.start, paths).all() else self._rows[:0]
        others = np.setdiff1d(np.arange(len(lp.equal)), implied)
        coefficients, offsets = _quantities(lp.coefficients, lp.offsets, others)
        cost, coefficients = np.pad(lp.cost, (0, self.part.added)), widened(coefficients, columns)
        lp = TallLP(
            lp.features,
            coefficients,
            offsets,
            lp.equal[others],
            lp.penalty[others],
            cost,
            base.low,
            base.high,
        )
        branch = base.integer is not None and coefficients.nnz * len(paths) <= EXACT_NONZEROS
        if self.part.cones is None and not branch:
            if base.integer is not None:
                self.notes.append(rounding.NOTE)
            sampled.program = _with_rows(lp, base)
            sampled.constraint_of = np.r_[others, self._owners()]
            return sampled.solve(Risk())
        rows = lp.expanded()
        program = replace(
            base,
            cost=cost,
            matrix=sparse.vstack([base.matrix, rows.matrix], format="csr"),
            rhs=np.r_[base.rhs, rows.rhs],
            equal=np.r_[base.equal, rows.equal],
        )
        # EXACT_NONZEROS has bounded the cost of a node, so a single fit can afford them all.
        x = self._solve(program, NODES if len(span) == span.model.horizon else None)
        return x[: self.rules.size], float(sampled.constants.mean() - cost @ x)

    def _owners(self) -> Indices:
        """The constraint behind each row of the program; -1 is the reward."""
        return np.r_[self._rows, np.r_[self._rows, -1][self.part.tie_owner]]

    def _solve(self, program: LinearProgram, nodes: int | None = None) -> Array:
        try:
            found = self._optimum(program, nodes)
            if program.integer is None:
                return found.x
            gap = float((found.objective - found.bound) / max(abs(float(found.objective)), self._money))
            if gap > GAP:
                self.warnings.append(
                    f"the search among integers stopped with a gap of {gap:.1%}, so a better rule may exist; "
                    "any guarantee still holds. Try a shorter horizon or memory"
                )
            # An integer that is whole only within a tolerance would let its action leak past it.
            low, high = (np.where(program.integer, found.x, bound) for bound in (program.low, program.high))
            return self._optimum(replace(program, low=low, high=high, integer=None)).x
        except SolveError as error:
            owners = self._owners()
            rows = [int(owners[row]) for row in error.rows if row < len(owners)]
            raise self.rules.explained(error, rows, "on the whole uncertainty set") from error

    def _optimum(self, program: LinearProgram, nodes: int | None = None) -> Solution:
        if self.part.cones is not None:
            return solve_conic(program, self.part.cones, NODES // 4)
        options: dict[str, Any] = {"presolve": "off"}  # there is nothing left for it to remove
        if program.integer is not None:
            nodes = nodes or min(NODES, 1 + NODE_NONZEROS // (1 + program.matrix.nnz))
            options = {**highs.SMALL_MIP, "mip_max_nodes": nodes}
        elif program.matrix.nnz > SIMPLEX_NONZEROS and self.rules.span.model.noise.size > 1:
            options = {"solver": "ipm"}
        return highs.solve(program, **options)


def _quantities(coefficients: Sparse, offsets: Array, chosen: Indices) -> tuple[Sparse, Array]:
    width = offsets.shape[1]
    return coefficients[(chosen[:, None] * width + np.arange(width)).ravel()], offsets[chosen]


def _with_rows(lp: TallLP, rows: LinearProgram) -> TallLP:
    """A tall program with ordinary rows added, as constraints that read the constant feature alone."""
    constant = sparse.eye_array(lp.features.shape[1], 1)
    return replace(
        lp,
        coefficients=sparse.vstack([lp.coefficients, sparse.kron(rows.matrix, constant)], format="csr"),
        offsets=np.vstack([lp.offsets, -rows.rhs[:, None] * constant.toarray().T]),
        equal=np.r_[lp.equal, rows.equal],
        penalty=np.r_[lp.penalty, np.full(len(rows.rhs), np.inf)],
    )
