"""Scenario reduction."""

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Indices
from ..limits import check_limit


def fast_forward(points: Array, count: int) -> tuple[Indices, Array]:
    """Up to `count` of the equally likely `points`, and the probability nearest to each (Heitsch and Römisch).

    Each step keeps the point that most shortens the transport distance to the whole set.
    """
    check_limit("array_cells", float(len(points)) ** 2, f"the distances between {len(points):,} scenarios")
    distance, nearest = cdist(points, points), np.full(len(points), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.array(kept), np.bincount(distance[kept].argmin(axis=0), minlength=len(kept)) / len(points)
