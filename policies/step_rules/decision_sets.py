"""Decision sets: paths grouped around medians of their past (Thénié and Vial 2006, §4.1)."""

from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from spgym.arrays import Array, Indices

Norm = Literal["weighted", "l1", "l2", "max"]
METRICS = {"weighted": "cityblock", "l1": "cityblock", "l2": "euclidean", "max": "chebyshev"}


def distances(pasts: Array, medians: Array, norm: Norm, alpha: float) -> Array:
    """From each past to each median; both are (paths × periods × series). The weighted norm is (6)."""
    periods = pasts.shape[1]
    weights = np.ones(periods)
    if norm == "weighted":
        weights = (1 - alpha) ** np.arange(periods)[::-1] * np.where(np.arange(periods), alpha, 1.0)
    flat = [(each * weights[:, None]).reshape(len(each), each[0].size) for each in (pasts, medians)]
    apart = cdist(*flat, METRICS[norm]) if flat[0].size else np.zeros((len(pasts), len(medians)))
    return apart.round(9)  # of a standard deviation, lest rounding break ties differently in other units


def p_median(distance: Array, count: int) -> Indices:
    """Up to `count` medians: a greedy choice, improved by the best swap until none helps.

    There are fewer if fewer leave every point at a median.
    """
    medians = [int(distance.sum(axis=0).argmin())]
    nearest = distance[:, medians[0]]
    while len(medians) < count and nearest.any():
        medians.append(int(np.minimum(distance, nearest[:, None]).sum(axis=0).argmin()))
        nearest = np.minimum(nearest, distance[:, medians[-1]])
    while len(medians) > 1:
        to_medians = distance[:, medians]
        nearest, second = np.partition(to_medians, 1, axis=1)[:, :2].T
        members = to_medians.argmin(axis=1) == np.arange(len(medians))[:, None]
        # The total with a point added, and what dropping each median then adds to it.
        added = np.minimum(distance, nearest[:, None])
        totals = added.sum(axis=0) + members @ (np.minimum(distance, second[:, None]) - added)
        leaves, joins = np.unravel_index(totals.argmin(), totals.shape)
        if totals[leaves, joins] >= nearest.sum() * (1 - 1e-12):  # no gain but rounding
            break
        medians[leaves] = int(joins)
    return np.sort(medians)
