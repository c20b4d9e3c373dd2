"""A tree from given paths."""

from collections.abc import Sequence

import numpy as np

from spgym.arrays import Array
from spgym.model.tree import ScenarioTree
from spgym.toolkit.trees.reduction import fast_forward, standardised


def clustered(start: int, paths: Array, branching: Sequence[int]) -> ScenarioTree:
    """Split each node's paths by their next period, by fast forward selection. A child is its paths' mean."""
    nodes = [np.arange(len(paths))]
    parents, outcomes, probabilities = [], [], []
    for values, count in zip(paths.swapaxes(0, 1), branching, strict=True):
        points, children = standardised(values), []
        for parent, members in enumerate(nodes):
            cell = np.zeros(len(members), dtype=np.intp) if count == 1 else np.arange(len(members))
            if 1 < count < len(members):
                cell = fast_forward(points[members], count)[1]
            children += [(parent, members[cell == k]) for k in np.unique(cell)]
        nodes = [members for _, members in children]
        parents.append(np.array([parent for parent, _ in children]))
        outcomes.append(np.array([values[members].mean(axis=0) for members in nodes]))
        probabilities.append(np.array([len(members) for members in nodes]) / len(paths))
    return ScenarioTree(start, tuple(parents), tuple(outcomes), tuple(probabilities))
