"""Trees sampled where perfect information is worth the most (Dempster 2006; Gose 2013, Algorithm 6)."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from spgym.arrays import Array
from spgym.limits import check_limit
from spgym.model import Model
from spgym.model.extensive import ExtensiveForm
from spgym.model.tree import ScenarioTree
from spgym.solvers import highs
from spgym.toolkit.trees.growth import Branching, per_level
from spgym.toolkit.trees.program import solve_relaxed

from .bounding import Selection, is_random

ITERATIONS = 2  # as in the dissertation's experiments
BRANCHING = (7, 2, 2)
TOLERANCE = 1e-3  # of the value of information once the first decision is taken
ROUNDING = 1e-10  # of a typical sum of money: what arithmetic leaves of a value that is zero
RESAMPLES = 3  # before a subtree that is worth nothing is collapsed


@dataclass(eq=False)
class _Node:
    """An outcome, the memory after it, and its equally likely children."""

    noise: Array
    memory: Array
    children: list["_Node"] = field(default_factory=list)
    resampled: int = 0


class _Sampler:
    """Draws subtrees, which branch as the first tree did."""

    def __init__(self, model: Model, start: int, branching: list[int], rng: np.random.Generator) -> None:
        self.model, self.start, self.branching, self.rng = model, start, branching, rng

    def children(self, node: _Node, level: int, count: int, then: int | None = None) -> list[_Node]:
        """`count` outcomes of a level with their subtrees, of which the first level has `then` branches."""
        noise, t = self.model.noise, self.start + level
        drawn = noise.advance(t, node.memory, noise.shocks(t, self.rng.random((count, noise.shock_size))))
        found = [_Node(*each) for each in zip(*drawn, strict=True)]
        if level + 1 < len(self.branching):
            for child in found:
                child.children = self.children(child, level + 1, then or self.branching[level + 1])
        return found

    def widen(self, node: _Node, level: int, count: int) -> None:
        # Where nothing later branches, the new outcomes do, so that deeper levels can be refined in turn.
        then = 2 if max(self.branching[level + 1 :], default=1) == 1 else None
        node.children += self.children(node, level, count, then)

    def thin(self, node: _Node, level: int) -> None:
        if len(node.children) <= 2 and node.resampled < RESAMPLES:
            node.children = self.children(node, level, len(node.children))
            node.resampled += 1
            return
        while node.children:
            node.children = node.children[:1]
            node = node.children[0]


def grow(
    model: Model,
    t: int,
    state: Array,
    memory: Array,
    end: int,
    rng: np.random.Generator,
    *,
    iterations: int = ITERATIONS,
    branching: Branching = BRANCHING,
    selection: Selection = "error",
) -> ScenarioTree:
    """Sample a tree with `branching`. Then, a level in each iteration, add one to three branches to the
    nodes with the greatest expected value of perfect information (EVPI), and resample or collapse the others.

    With `selection="random"` nodes are ranked by a draw in proportion to their EVPI. The root is kept.
    """
    counts, shuffled = per_level(branching, end - t), is_random(selection)
    check_limit("scenarios", float(np.prod(counts, dtype=float)), "the leaves of this branching")
    sampler, root = _Sampler(model, t, counts, rng), _Node(np.zeros(0), memory)
    root.children = sampler.children(root, 0, counts[0])
    level, least = 1, None  # the level whose decisions are examined; the root's is 0
    for _ in range(iterations if len(counts) > 1 else 0):
        tree, nodes = _flattened(t, root)
        values = local_evpi(model, tree, state, level)
        if least is None:
            least = TOLERANCE * float(tree.probability[0] @ values)
        valued = np.flatnonzero(values > least + ROUNDING * model.units.money)
        ranks = values[valued] / (rng.exponential(size=len(valued)) if shuffled else 1.0)
        for count, group in zip((3, 2, 1), np.array_split(valued[np.argsort(-ranks)], 3), strict=True):
            for node in group:
                sampler.widen(nodes[level - 1][node], level, count)
        for node in np.setdiff1d(np.arange(len(values)), valued):
            sampler.thin(nodes[level - 1][node], level)
        if len(valued):
            level = level + 1 if level + 1 < len(counts) else 1
        elif level == 1:
            break
        else:
            level = max(1, level - 2)
    return _flattened(t, root)[0]


def local_evpi(model: Model, tree: ScenarioTree, state: Array, level: int) -> Array:
    """For each decision of a level after the first: what knowing the rest of its path would add."""
    form = ExtensiveForm(model, tree)
    x, lines = solve_relaxed(form, state).x, tree.ancestors
    paths = np.stack([noise[line] for noise, line in zip(tree.noise, lines.T, strict=True)], axis=1)

    # One program for all paths, with what came before the level held as the tree's plan has it.
    fan = ExtensiveForm(model, ScenarioTree.fan(tree.start, paths))
    low, high = fan.low.copy(), fan.high.copy()
    for k in range(level):
        taken = x[form.decisions[k]][lines[:, k - 1] if k else slice(None)]
        low[fan.decisions[k]] = high[fan.decisions[k]] = taken
        low[fan.recourse[k]] = high[fan.recourse[k]] = x[form.recourse[k]][lines[:, k]]
    with fan.explained():
        foreseen = highs.solve(dataclasses.replace(fan.program(state), low=low, high=high, integer=None)).x
    gain = _path_rewards(fan, foreseen, state) - _path_rewards(form, x, state)
    return np.bincount(lines[:, level - 1], tree.probability[-1] * gain) / tree.probability[level - 1]


def _path_rewards(form: ExtensiveForm, x: Array, state: Array) -> Array:
    return form.scenario_sums() @ (form.rewards @ x + form.reward_map @ form.inputs(state[None])[0])


def _flattened(start: int, root: _Node) -> tuple[ScenarioTree, list[list[_Node]]]:
    levels, parents, reach = [[root]], [], [np.ones(1)]
    while levels[-1][0].children:
        counts = np.array([len(node.children) for node in levels[-1]])
        parents.append(np.repeat(np.arange(len(counts)), counts))
        reach.append((reach[-1] / counts)[parents[-1]])
        levels.append([child for node in levels[-1] for child in node.children])
    noise = tuple(np.array([node.noise for node in level]) for level in levels[1:])
    return ScenarioTree(start, tuple(parents), noise, tuple(reach[1:])), levels[1:]
