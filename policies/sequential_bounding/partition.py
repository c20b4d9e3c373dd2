"""A tree of cells, refined where the error terms are largest (Gose 2013, §4.3.4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spgym.arrays import Array, Indices
from spgym.limits import check_limit
from spgym.model.tree import ScenarioTree

from .cells import NoiseCell, times
from .shocks import Shocks

TIE = 1e-9  # error terms that are this near differ by rounding alone


@dataclass(frozen=True)
class Level:
    """The nodes of one period. `weight` is how widely the cost's slope in each shock varies at each node."""

    cells: list[NoiseCell]
    parent: Indices
    probability: Array
    spread: Array
    weight: Array

    @property
    def means(self) -> Array:
        return np.array([cell.mean for cell in self.cells])

    def take(self, nodes: Indices) -> "Level":
        cells = [self.cells[node] for node in nodes]
        return Level(
            cells, self.parent[nodes], self.probability[nodes], self.spread[nodes], self.weight[nodes]
        )


class Partition:
    """For each period from `start`, the children of every node divide that period's shocks among them.

    If the tree is `recombining`, the outcomes of a separable period share one future, which hangs on the
    first of them. The tree then grows with the sum of such periods' cells, not their product.
    """

    def __init__(self, shocks: Shocks, start: int, levels: list[Level], recombining: bool = False) -> None:
        self.shocks, self.start, self.levels, self.recombining = shocks, start, levels, recombining

    @classmethod
    def whole(cls, shocks: Shocks, start: int, end: int, recombining: bool = False) -> Self:
        """One cell for each period: the mean-value problem."""
        levels = [
            Level([cell], np.zeros(1, np.intp), np.ones(1), cell.spread[None], np.ones((1, len(cell.mean))))
            for cell in map(shocks.support, range(start, end))
        ]
        return cls(shocks, start, levels, recombining)

    @property
    def nodes(self) -> int:
        return sum(len(level.cells) for level in self.levels)

    @property
    def exact(self) -> bool:
        """Whether every cell holds a single outcome."""
        return not any(level.spread.any() for level in self.levels)

    def tree(self, memory: Array | None = None) -> ScenarioTree:
        """The tree of the cells' conditional means, from the process's `memory`: by default, its first."""
        parent, means, probability = (
            [getattr(level, name) for level in self.levels] for name in ("parent", "means", "probability")
        )
        return self.shocks.tree(self.start, parent, means, probability, memory)

    def error(self, widths: Sequence[Array]) -> float:
        """How much the tree's optimum can understate the cost, if slopes vary by `widths` at each level."""
        pairs = zip(self.levels, widths, strict=True)
        return sum(
            float(level.probability @ times(width, level.spread).sum(axis=1)) for level, width in pairs
        )

    def weigh(self, widths: Sequence[Array]) -> None:
        """Set the weights of the error terms. A slope without bounds counts as much as any that has them."""
        periods = range(self.start, self.start + len(self.levels))
        spread = np.max([self.shocks.support(t).spread for t in periods], axis=0)
        largest = max(
            float(np.where(np.isinf(width), 0.0, times(width, spread)).max(initial=0.0)) for width in widths
        )
        ceiling = np.divide(largest or 1.0, spread, out=np.zeros(len(spread)), where=spread > 0)
        for level, width in zip(self.levels, widths, strict=True):
            level.weight[:] = np.minimum(width, ceiling)

    def refine(self, count: int, rng: np.random.Generator | None = None, max_nodes: float = np.inf) -> int:
        """Split `count` nodes, or fewer at `max_nodes`, and say how many. Parts keep their weights.

        Each split is where the error term is largest or, given `rng`, is drawn in proportion to it.
        """
        for done in range(count):
            terms = [level.probability[:, None] * level.weight * level.spread for level in self.levels]
            flat = np.concatenate(terms, axis=None)
            if not flat.any() or self.nodes >= max_nodes:
                return done
            largest = int((flat >= flat.max() * (1 - TIE)).argmax())  # the earliest of equals
            pick = largest if rng is None else int(rng.choice(len(flat), p=flat / flat.sum()))
            for k, term in enumerate(terms):
                if pick < term.size:
                    self._split(k, *divmod(pick, term.shape[1]))
                    break
                pick -= term.size
        return max(count, 0)

    def branch(self, branching: Sequence[int], rng: np.random.Generator | None = None) -> None:
        """Give every node of level k the same `branching[k]` children. The partition must still be whole."""
        check_limit("scenarios", float(np.prod(branching, dtype=float)), "the leaves of this branching")
        reach = np.ones(1)
        for k, count in enumerate(branching):
            single = Partition(self.shocks, self.start + k, [self.levels[k]])
            single.refine(count - 1, rng)
            children = len(single.levels[0].cells)
            level = self.levels[k] = single.levels[0].take(np.tile(np.arange(children), len(reach)))
            level.parent[:] = np.repeat(np.arange(len(reach)), children)
            level.probability[:] *= reach[level.parent]
            reach = level.probability

    def _split(self, depth: int, node: int, j: int) -> None:
        """Halve a node in shock `j`. Each half gets its own copy of what follows."""
        whole = self.levels[depth].cells[node]
        halves = whole.split(j)
        shares = [half.mass / whole.mass for half in halves]
        originals, twins = np.array([node]), np.zeros(0, np.intp)
        shared_future = self.recombining and self.shocks.is_separable(self.start + depth)
        for k in range(depth, depth + 1 if shared_future else len(self.levels)):
            size = len(self.levels[k].cells)
            if k > depth:
                originals = np.flatnonzero(twins[self.levels[k].parent] >= 0)
            level = self.levels[k] = self.levels[k].take(np.r_[np.arange(size), originals])
            if k > depth:
                level.parent[size:] = twins[level.parent[size:]]
            else:
                level.cells[node], level.cells[size] = halves
                level.spread[[node, size]] = [half.spread for half in halves]
            level.probability[originals] *= shares[0]
            level.probability[size:] *= shares[1]
            twins = np.full(size, -1)
            twins[originals] = size + np.arange(len(originals))
