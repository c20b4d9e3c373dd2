"""Trees from given paths."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...model.tree import ScenarioTree
from ...processes import Noise, Paths
from .reduction import fast_forward, standardised


def recentred(noise: Noise, paths: Paths, start: int, end: int) -> Array:
    """Periods `start` to `end` of the paths, less what each one's own past foretold of them."""
    values = paths.noise[:, start:end].copy()
    if start and noise.memory_size:
        memory, history = paths.memory[:, start], paths.noise[:, :start]
        own, calm = (noise.forecast(start, each, history, end - start) for each in (memory, 0 * memory))
        values = np.maximum(values - own + calm, 0.0)
    return values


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
