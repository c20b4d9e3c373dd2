"""A few weighted points that stand for the law of one shock."""

import numpy as np
from scipy import linalg, special

from ...arrays import Array
from ...processes.laws import Law

_GRID = 400  # points of the fine rule that a Gaussian one is computed from
_LLOYD_STEPS = 5_000


def gaussian_points(law: Law, count: int) -> tuple[Array, Array]:
    """Values and probabilities that match the first 2 × count − 1 moments (Golub and Welsch).

    A law with fewer atoms than `count` gives those atoms.
    """
    values, mass = _fine(law)
    mean = mass @ values
    spread = np.sqrt(mass @ (values - mean) ** 2)
    if spread <= 1e-12 * abs(mean):
        return np.array([float(law.mean)]), np.ones(1)
    # Lanczos, orthogonalising against every earlier vector, gives the Jacobi matrix.
    standard, basis = (values - mean) / spread, np.sqrt(mass)[None]
    while len(basis) < count:
        vector = standard * basis[-1]
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if np.linalg.norm(vector) < 1e-7:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = linalg.eigh((basis * standard) @ basis.T)
    return np.clip(law.mean + law.sd * nodes, law.low, law.high), vectors[0] ** 2


def quantized_points(law: Law, count: int) -> tuple[Array, Array]:
    """The values nearest to the law in l1 transport distance: medians of cells, by Lloyd's method."""
    edges = np.linspace(0, 1, count + 1)
    for _ in range(_LLOYD_STEPS):
        values = law.ppf((edges[:-1] + edges[1:]) / 2)
        before, edges = edges, np.r_[0.0, law.cdf((values[:-1] + values[1:]) / 2), 1.0]
        if np.abs(edges - before).max() < 1e-10:
            break
    mass = np.diff(edges)
    return values[mass > 0], mass[mass > 0]


def _fine(law: Law) -> tuple[Array, Array]:
    """The law's atoms, or a rule that reaches far into both tails."""
    if law.discrete:
        values = np.unique(law.ppf(special.ndtr(np.linspace(-7, 7, 20_001))))
        return values, np.diff(np.r_[0.0, law.cdf(values[:-1]), 1.0])
    z = np.linspace(-8, 8, _GRID)
    density = np.exp(-z * z / 2)
    return law.ppf(special.ndtr(z)), density / density.sum()
