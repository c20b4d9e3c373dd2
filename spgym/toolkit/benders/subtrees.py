"""The second stage of a tree: the best reward of each outcome of the root, once the root's decision is fixed.

Subtrees that differ only in their right-hand sides are one linear program, solved in a batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Indices, Sparse
from ...model import Model
from ...model.extensive import ExtensiveForm
from ...model.tree import ScenarioTree
from ...solvers.batch import BatchLP
from ...solvers.program import LinearProgram

PART_ROWS = 12  # a smaller independent part is not worth a call of its own
BLOCK = 1000  # programs solved at a time, so that their data stay in the cache


class Subtrees:
    """Evaluates points w = [1 | state | decision], near which `typical` should lie.

    `noise` is that of every outcome of the tree, level after level, flattened.
    """

    def __init__(self, model: Model, tree: ScenarioTree, typical: Array) -> None:
        self.probability = tree.probability[0]
        self.noise = np.concatenate(tree.noise).ravel()
        alike: dict[bytes, list[tuple[int, Indices, ScenarioTree]]] = {}
        for branch, (outcomes, subtree) in enumerate(_subtrees(tree)):
            alike.setdefault(signature(model, subtree), []).append((branch, outcomes, subtree))
        self._families = []
        for members in alike.values():
            branches, places, subtrees = zip(*members, strict=True)
            cells = np.array(places)[..., None] * model.noise.size + np.arange(model.noise.size)
            cells = cells.reshape(len(branches), -1)
            template = _Template(model, subtrees[0], np.r_[typical, self.noise[cells[0]]])
            self._families.append((np.array(branches), cells, template))

    def values(self, points: Array, noise: Array | None = None) -> Array:
        """The reward of each subtree (points × subtrees), with the tree's noise or each point's own."""
        rewards = np.empty((len(points), len(self.probability)))
        for branches, cells, template in self._families:
            step = max(BLOCK // len(branches), 1)
            for rows in (slice(first, first + step) for first in range(0, len(points), step)):
                local = _local(points[rows], (self.noise[None] if noise is None else noise[rows])[:, cells])
                rewards[rows, branches] = template.solve(local, False)[0].reshape(-1, len(branches))
        return rewards

    def tangents(self, point: Array, noise: Array | None = None) -> "Tangents":
        """The reward of each subtree at one point, with its slopes."""
        noise, size, count = self.noise if noise is None else noise, len(point), len(self.probability)
        found = Tangents(
            np.empty(count), np.empty((count, size)), np.empty(len(noise)), np.empty(len(noise), np.intp)
        )
        for branches, cells, template in self._families:
            found.rewards[branches], slopes = template.solve(_local(point[None], noise[None, cells]), True)
            found.by_point[branches], found.by_noise[cells] = slopes[:, :size], slopes[:, size:]
            found.owner[cells] = branches[:, None]
        return found


@dataclass(frozen=True)
class Tangents:
    """Each subtree's reward, and its slopes in the point and in the cells of noise that it owns."""

    rewards: Array
    by_point: Array
    by_noise: Array
    owner: Indices


class _Template:
    """One subtree's program, whose data are linear in v = [1 | state | decision | its noise].

    States are substituted out. What is left may fall into independent parts, such as periods.
    """

    def __init__(self, model: Model, subtree: ScenarioTree, typical: Array) -> None:
        form = ExtensiveForm(model, subtree)
        first, states = form.decisions[0][0], np.concatenate([each.ravel() for each in form.states])
        free = form.low < form.high
        free[first] = free[states] = False
        fixed = np.where(form.low == form.high, form.low, 0.0)
        fixed[first] = 0.0

        # The constraints, as `rows @ [v | free columns] <= 0`, and under them the reward.
        on_x = sparse.vstack([form.matrix, sparse.csr_array(-form.cost[None])], format="csc")
        reward = sparse.csr_array((form.probability @ form.reward_map)[None])
        on_u, edge = sparse.vstack([-form.rhs_map, reward], format="csc"), 1 + len(model.initial)
        constant = on_u[:, :1] + sparse.csc_array((on_x @ fixed)[:, None])
        known = [constant, on_u[:, 1:edge], on_x[:, first], on_u[:, edge:]]
        rows = sparse.hstack([*known, on_x[:, np.flatnonzero(free)]], format="csr")
        balance, on_states = np.concatenate(form.balances).ravel(), on_x[:, states].tocsr()
        carried = on_states[balance] + sparse.eye_array(len(states))
        state = added = rows[balance]
        for _ in range(subtree.depth - 1):
            state = added + carried @ state
        rows = rows + on_states @ state
        rows.eliminate_zeros()

        size, kept = (
            len(typical),
            np.delete(np.arange(len(form.equal)), balance)[len(form.stages[0].limits) :],
        )
        gain = rows[[-1]].toarray()[0]
        self._direct, matrix, inputs = gain[:size], rows[kept][:, size:], -rows[kept][:, :size]
        low, high, equal = form.low[free], form.high[free], form.equal[kept]
        integer = form.integer[free]
        self._parts = []
        for i, j in _independent_parts(matrix):
            rhs = inputs[i] if inputs[i].nnz < 0.02 * len(i) * size else inputs[i].toarray()
            columns = low[j], high[j], integer[j]
            program = LinearProgram(-gain[size:][j], matrix[i][:, j], rhs @ typical, equal[i], *columns)
            self._parts.append((BatchLP(program), rhs))

    def solve(self, local: Array, slopes: bool) -> tuple[Array, Array]:
        rewards, by_input = local @ self._direct, np.tile(self._direct, (len(local) if slopes else 0, 1))
        for batch, rhs in self._parts:
            solution = batch.solve(local @ rhs.T, slopes)
            rewards -= solution.objective
            if slopes:
                by_input -= solution.duals @ rhs
        return rewards, by_input


def _local(points: Array, noise: Array) -> Array:
    """v for every pair of a point and a subtree."""
    size = points.shape[1]
    local = np.empty((len(points), noise.shape[1], size + noise.shape[2]))
    local[..., :size], local[..., size:] = points[:, None], noise
    return local.reshape(-1, local.shape[2])


def _subtrees(tree: ScenarioTree) -> list[tuple[Indices, ScenarioTree]]:
    """For each outcome of the root: the outcomes from it on, and their tree, given that outcome."""
    count, starts = tree.sizes[0], np.cumsum([0, *tree.sizes[:-1]])
    branch, members, parents = np.arange(count), [], []
    rank = np.zeros(1, dtype=np.intp)  # of each outcome among those of its subtree and level
    for k, parent in enumerate(tree.parent):
        branch = branch[parent] if k else branch
        order, sizes = np.argsort(branch, kind="stable"), np.bincount(branch, minlength=count)
        edges = np.cumsum(sizes)
        members.append([order[end - size : end] for size, end in zip(sizes, edges, strict=True)])
        parents.append(rank[parent])
        rank = np.argsort(order) - (edges - sizes)[branch]
    found = []
    for levels in zip(*members, strict=True):
        links, noise, probability = (
            tuple(table[k][level] for k, level in enumerate(levels))
            for table in (parents, tree.noise, tree.probability)
        )
        conditional = tuple(each / (probability[0][0] or 1.0) for each in probability)
        outcomes = np.concatenate([level + start for level, start in zip(levels, starts, strict=True)])
        found.append((outcomes, ScenarioTree(tree.start, links, noise, conditional)))
    return found


def signature(model: Model, subtree: ScenarioTree) -> bytes:
    """All that shapes a tree's matrix and costs."""
    parts = [*subtree.parent, np.concatenate(subtree.probability).round(13)]
    if model.has_products:
        for stage, noise in zip(model.stages[subtree.start :], subtree.noise, strict=False):
            parts.append(noise[:, stage.product_noise - stage.columns.noise.start])
    return b"".join(part.tobytes() for part in parts)


def _independent_parts(matrix: Sparse) -> list[tuple[Indices, Indices]]:
    """Rows and columns of blocks that share nothing."""
    height = matrix.shape[0]
    if not min(matrix.shape):
        return [(np.arange(height), np.arange(matrix.shape[1]))] if max(matrix.shape) else []
    count, labels = connected_components(
        sparse.block_array([[None, matrix], [matrix.T, None]]), directed=False
    )
    heights = np.bincount(labels[:height], minlength=count)
    part = (np.minimum(np.cumsum(heights) - heights, height - 1) // PART_ROWS)[labels]
    return [(np.flatnonzero(part[:height] == k), np.flatnonzero(part[height:] == k)) for k in np.unique(part)]
