"""Scenario reduction."""

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Array, Indices
from ...limits import check_limit


def fast_forward(points: Array, count: int) -> tuple[Indices, Indices]:
    """Up to `count` of the equally likely `points`, and for every point the rank of the nearest one kept.

    Each step keeps the point that most shortens the transport distance to them all (Heitsch and Römisch).
    """
    check_limit("array_cells", float(len(points)) ** 2, f"the distances between {len(points):,} scenarios")
    distance, nearest = cdist(points, points), np.full(len(points), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.array(kept), distance[kept].argmin(axis=0)


def standardised(points: Array) -> Array:
    """Each series in units of its spread, so that all count alike in a distance."""
    spread = points.std(axis=0)
    return points / np.where(spread > 0, spread, 1.0)
