"""The linear program of a decision rule: few columns, and every constraint repeated on every sample."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..limits import check_limit
from .program import LinearProgram


@dataclass(frozen=True)
class TallLP:
    """Minimise cost·x, low <= x <= high, where constraint i at sample s reads

        g[i, s] = sum_f features[s, f] * (coefficients[i*F + f] @ x + offsets[i, f]) <= 0

    or == 0 where equal[i]. A finite penalty[i] makes inequality i soft: the objective gains
    penalty[i] * mean_s max(g[i, s], 0).
    """

    features: Array  # (S, F), dense; column 0 is all ones
    coefficients: Sparse  # csr (m*F, n); each constraint touches few features and few columns
    offsets: Array  # (m, F)
    equal: Mask  # (m,)
    penalty: Array  # (m,), inf for hard, may be 0
    cost: Array
    low: Array
    high: Array

    @property
    def soft(self) -> Mask:
        """Which constraints may be broken at a price."""
        return np.isfinite(self.penalty) & ~self.equal

    def values(self, x: Array) -> Array:
        """g at `x`, constraints by samples."""
        return ((self.coefficients @ x).reshape(self.offsets.shape) + self.offsets) @ self.features.T

    def objective(self, x: Array) -> float:
        """The cost of `x`, with its penalties."""
        excess = np.maximum(self.values(x)[self.soft], 0).mean(axis=1)
        return float(self.cost @ x + self.penalty[self.soft] @ excess)

    def expanded(self) -> LinearProgram:
        """The same program with row i*S + s for g[i, s]. Columns after x are the soft rows' excesses."""
        samples, count = len(self.features), len(self.equal)
        check_limit("nonzeros", self.nonzeros(), "a decision-rule program with a row per sample")
        width, coefficients = self.features.shape[1], sparse.csr_array(self.coefficients)
        features = sparse.csr_array(self.features)
        blocks = [features @ coefficients[i * width : (i + 1) * width] for i in range(count)]
        matrix = sparse.vstack([coefficients[:0], *blocks], format="csr")
        excess = sparse.eye_array(count * samples, format="csc")[:, np.repeat(self.soft, samples)]
        return LinearProgram(
            cost=np.concatenate([self.cost, np.repeat(self.penalty[self.soft] / samples, samples)]),
            matrix=sparse.hstack([matrix, -excess], format="csr"),
            rhs=-(self.offsets @ self.features.T).ravel(),
            equal=np.repeat(self.equal, samples),
            low=np.concatenate([self.low, np.zeros(excess.shape[1])]),
            high=np.concatenate([self.high, np.full(excess.shape[1], np.inf)]),
        )

    def nonzeros(self) -> int:
        """The most entries that the expanded matrix can have."""
        entries = self.coefficients.tocoo()
        constraint: Indices = entries.row.astype(np.intp) // self.features.shape[1]
        pairs = np.unique(constraint * len(self.cost) + entries.col)
        return (len(pairs) + int(self.soft.sum())) * len(self.features)
