"""Risk measures on a scenario's total reward, for every method that takes `risk`."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from ..arrays import Array, Sparse
from ..parameters import Parameters
from ..solvers.program import LinearProgram


class Risk(Parameters):
    """The options of a risk measure: maximise (1 - share) × mean + share × CVaR.

    The worst case is the CVaR of a vanishing tail. A policy's `Options` take these by inheriting them.
    """

    risk: Literal["mean", "cvar", "mean-cvar", "worst"] = Field(
        default="mean", description="what is optimised: mean, cvar, mean-cvar or worst"
    )
    tail: float = Field(
        default=0.05, gt=0, le=1, description="the share of worst outcomes that CVaR averages"
    )
    weight: float = Field(default=0.5, ge=0, le=1, description="the weight of CVaR in mean-cvar")

    @property
    def share(self) -> float:
        """The weight of the tail in the objective."""
        return {"mean": 0.0, "mean-cvar": self.weight}.get(self.risk, 1.0)

    def weights(self, rewards: Array, probability: Array) -> Array:
        """The measure's slope: weights that give `rewards`, of this `probability`, a mean equal to it."""
        order = np.argsort(rewards, kind="stable")
        mass = probability[order]
        if self.risk == "worst":
            in_tail = (np.arange(len(mass)) == np.argmax(mass > 0)).astype(float)
        else:
            in_tail = np.clip(self.tail - (np.cumsum(mass) - mass), 0.0, mass) / self.tail
        weights = (1 - self.share) * probability
        weights[order] += self.share * in_tail
        return weights

    def program(
        self, base: LinearProgram, rewards: Sparse, constants: Array, probability: Array
    ) -> tuple[LinearProgram, float]:
        """Make this measure the aim of a linear program, in Rockafellar and Uryasev's form.

        Args:
            base: The constraints on x. Its cost is ignored.
            rewards: A sparse row for each scenario, whose total is `rewards @ x + constants`.
            constants: For each scenario.
            probability: Of each scenario.

        Returns:
            The program and an offset: the measure is `offset - objective`. Unless it is the mean, there are
            new columns after x, and new last rows whose right-hand sides are `constants`.
        """
        share, count = self.share, len(probability)
        cost, offset = -(1 - share) * (probability @ rewards), float((1 - share) * (probability @ constants))
        if not share:
            return LinearProgram(
                cost, base.matrix, base.rhs, base.equal, base.low, base.high, base.integer
            ), offset
        shortfalls = 0 if self.risk == "worst" else count
        added = sparse.hstack([np.ones((count, 1)), -sparse.eye_array(count, format="csc")[:, :shortfalls]])
        program = LinearProgram(
            cost=np.r_[cost, -share, share * probability[:shortfalls] / self.tail],
            matrix=sparse.block_array(
                [[base.matrix, None], [-sparse.csr_array(rewards), added]], format="csr"
            ),
            rhs=np.r_[base.rhs, constants],
            equal=np.r_[base.equal, np.zeros(count, dtype=bool)],
            low=np.r_[base.low, -np.inf, np.zeros(shortfalls)],
            high=np.r_[base.high, np.full(1 + shortfalls, np.inf)],
            integer=None
            if base.integer is None
            else np.r_[base.integer, np.zeros(1 + shortfalls, dtype=bool)],
        )
        return program, offset
