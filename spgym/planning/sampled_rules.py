"""Fit decision rules so that their constraints hold, and their reward is best, on sampled paths."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import SolveError, listed
from ..solvers import highs
from ..solvers.tall import TallLP, solve_tall
from .risk import Risk
from .rules import RuleModel


class SampledRules:
    """The tall program of a rule model on the paths whose window data are `data`."""

    def __init__(self, rules: RuleModel, data: Array) -> None:
        self.rules = rules
        coefficients, offsets = rules.split(rules.constraints)
        self._slopes, self._offsets = rules.split(rules.reward)
        values = rules.features.values(data)
        self._constants = values @ self._offsets[0]
        cost = -(values.mean(axis=0) @ self._slopes)
        bounds = np.array(rules.low), np.array(rules.high)
        self.program = TallLP(values, coefficients, offsets, rules.equal, rules.penalty, cost, *bounds)

    def fix(self, columns: list[int], values: Array) -> None:
        self.program.low[columns] = self.program.high[columns] = values

    def solve(self, risk: Risk) -> tuple[Array, float]:
        """The best coefficients, and their risk measure of the reward."""
        try:
            if risk.share and self.program.soft.any():
                return self._with_hinges(risk)
            solution = solve_tall(self._with_tail(risk) if risk.share else self.program)
        except SolveError as error:
            names = [self.rules.names[row] for row in error.rows if row < len(self.rules.names)]
            cause = f"no rule meets {listed(names)} on every path" if names else str(error)
            raise SolveError(
                f"{self.rules.window.model.name}: the rule is {error.status}; {cause}", error.status
            ) from error
        return solution.x[: self.rules.size], float(
            (1 - risk.share) * self._constants.mean() - solution.objective
        )

    def _with_tail(self, risk: Risk) -> TallLP:
        """One more column, the value at risk, and one more row: each path's shortfall below it."""
        lp = self.program
        level = sparse.csr_array(([1.0], ([0], [0])), (self._slopes.shape[0], 1))
        return TallLP(
            lp.features,
            sparse.block_array([[lp.coefficients, None], [-self._slopes, level]], format="csr"),
            np.vstack([lp.offsets, -self._offsets]),
            np.r_[lp.equal, False],
            np.r_[lp.penalty, np.inf if risk.risk == "worst" else risk.share / risk.tail],
            np.r_[(1 - risk.share) * lp.cost, -risk.share],
            np.r_[lp.low, -np.inf],
            np.r_[lp.high, np.inf],
        )

    def _with_hinges(self, risk: Risk) -> tuple[Array, float]:
        """A tail of totals that have hinges in them is not tall, so it goes to HiGHS."""
        lp, count = self.program, len(self._constants)
        hinges = sparse.kron(lp.penalty[lp.soft][None], sparse.eye_array(count))
        rewards = sparse.hstack([sparse.csr_array(lp.features) @ self._slopes, -hinges], format="csr")
        program, offset = risk.program(lp.expanded(), rewards, self._constants, np.full(count, 1 / count))
        try:
            solution = highs.solve(program, solver="ipm")
        except SolveError as error:
            error.rows = [row // count for row in error.rows]
            raise
        return solution.x[: self.rules.size], float(offset - solution.objective)
