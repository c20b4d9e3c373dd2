"""A store of cuts on a concave value, and the selection of those to keep."""

import numpy as np

from ...arrays import Array


def lowest(cuts: Array, points: Array) -> Array:
    """The value that the cuts give each point."""
    return (points @ cuts.T).min(axis=1)


class CutStore:
    """Cuts `value <= cut @ point`. One stays while it is the lowest at a trial point (level-1 dominance).

    Beyond `most` cuts, those go whose latest such point is oldest.
    """

    def __init__(self, width: int, most: int) -> None:
        self.cuts, self.points, self.most = np.zeros((0, width)), np.zeros((0, width)), most

    def add(self, cuts: Array, points: Array) -> None:
        self.points = np.vstack([points[::-1], self.points])[: 4 * self.most]
        cuts = np.vstack([cuts[::-1], self.cuts])
        values = self.points @ cuts.T
        least = values.min(axis=1, keepdims=True)
        winners = (values <= least + 1e-11 * np.abs(least)).argmax(axis=1)
        kept = winners[np.sort(np.unique(winners, return_index=True)[1])][: self.most]
        self.cuts = cuts[np.sort(kept)]
