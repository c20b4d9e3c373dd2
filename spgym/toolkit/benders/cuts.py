"""A store of cuts on a concave value, and the selection of those to keep."""

import numpy as np

from ...arrays import Array

TIE = 1e-11  # values that agree to this share differ by rounding alone
POINTS_PER_CUT = 4  # trial points remembered; several share a cut, so fewer would leave the store part empty


def lowest(cuts: Array, points: Array) -> Array:
    """The value that the cuts give each point: infinite if there is no cut."""
    return (points @ cuts.T).min(axis=1, initial=np.inf)


class CutStore:
    """Cuts `value <= cut @ point` on a concave value, where a point's first entry is the constant 1.

    A cut stays while it is the lowest at one of the latest trial points: the level-1 dominance of de Matos,
    Philpott and Finardi (2015). Beyond `most` cuts, those go whose latest such point is oldest.

    Args:
        width: The length of a point.
        most: The most cuts to keep.

    Attributes:
        cuts: A row for each cut, the newest first.
        anchors: The trial point at which each was made.
        points: The trial points that are remembered, the newest first.
    """

    def __init__(self, width: int, most: int) -> None:
        self.cuts, self.anchors, self.points = np.zeros((3, 0, width))
        self.most = most

    def add(self, cuts: Array, points: Array) -> None:
        """Add `cuts`, each made at its row of `points`, and drop the cuts that are no longer needed."""
        self.points = np.vstack([points[::-1], self.points])[: POINTS_PER_CUT * self.most]
        cuts, anchors = np.vstack([cuts[::-1], self.cuts]), np.vstack([points[::-1], self.anchors])
        values = self.points @ cuts.T
        least = values.min(axis=1, keepdims=True)
        winners = (values <= least + TIE * np.abs(least)).argmax(axis=1)
        kept = np.sort(winners[np.sort(np.unique(winners, return_index=True)[1])][: self.most])
        self.cuts, self.anchors = cuts[kept], anchors[kept]

    def most_useful(self, points: Array, count: int) -> Array:
        """The anchors of at most `count` cuts, without each of which `points` would be overrated most."""
        if len(self.cuts) < 2:
            return self.anchors[:count]
        values = points @ self.cuts.T
        two = np.partition(values, 1, axis=1)
        loss = np.bincount(values.argmin(axis=1), two[:, 1] - two[:, 0], len(self.cuts))
        return self.anchors[np.argsort(-loss, kind="stable")[: min(count, np.count_nonzero(loss))]]
