"""Dual bounds by recursion, where the recourse matrix is two triangular matrices (Gose 2013, §3.5.5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spgym.arrays import Array, Indices

from .duals import PrimalDual, RecourseProgram
from .standard import ROUNDING, Range, box_range, intersect


@dataclass(frozen=True)
class Triangle:
    """Row `rows[i]` is met by column `rising[i]` if what is left of it is positive, else by `falling[i]`.

    Those two columns touch no earlier row. Simple recourse and appointment scheduling have this form.
    """

    rows: Indices
    rising: Indices
    falling: Indices

    @classmethod
    def find(cls, matrix: Array, cost: Array) -> Self | None:
        """The order, if there is one, and if it never pays to use both columns of a row."""
        waiting, unused, steps = list(range(len(matrix))), np.ones(matrix.shape[1], dtype=bool), []
        while waiting:
            for row in waiting:
                rising, falling = (np.flatnonzero(unused & (sign * matrix[row] > 0)) for sign in (1, -1))
                if len(rising) == len(falling) == 1:
                    break
            else:
                return None
            waiting.remove(row)
            unused[[rising[0], falling[0]]] = False
            steps.append((row, rising[0], falling[0]))
        found = cls(*np.array(steps, dtype=np.intp).reshape(-1, 3).T)
        box = found.duals(matrix, cost, np.zeros(len(matrix)))
        for row, up, down in steps:
            weights = 1 / matrix[row, [up, down]] * [1, -1]
            both = matrix[:, [up, down]] @ weights
            both[row] = 0.0
            if box_range(box, both[:, None])[1][0] > cost[[up, down]] @ weights + ROUNDING * abs(cost).max():
                return None
        return found

    def signs(self, recourse: RecourseProgram, cell: Range) -> Array:
        """Forward: 1 or -1 for each row that is met by the same column throughout the cell, else 0."""
        matrix, signs = recourse.matrix, np.zeros(len(self.rows))
        least, most = (recourse.base + end for end in box_range(cell, recourse.by_noise.T))
        y = np.zeros((2, matrix.shape[1]))
        for i, (row, up, down) in enumerate(zip(self.rows, self.rising, self.falling, strict=True)):
            low, high = box_range((y[0], y[1]), matrix[row, :, None])
            left = np.r_[least[row] - high, most[row] - low]
            y[:, up] = np.maximum(left / matrix[row, up], 0.0)
            y[:, down] = np.maximum(left[::-1] / matrix[row, down], 0.0)
            signs[i] = 1 if left[0] >= 0 else -1 if left[1] <= 0 else 0
        return signs

    def duals(self, matrix: Array, cost: Array, signs: Array) -> Range:
        """Backward: the multiplier of a row makes the constraint of the column that meets it tight."""
        low, high = np.zeros((2, len(matrix)))
        for row, up, down, sign in zip(
            *(each[::-1] for each in (self.rows, self.rising, self.falling, signs)), strict=True
        ):
            columns = [up] if sign > 0 else [down] if sign < 0 else [up, down]
            ends = (cost[columns] - np.array(box_range((low, high), matrix[:, columns]))) / matrix[
                row, columns
            ]
            low[row], high[row] = ends.min(), ends.max()
        return low, high


def recursion(recourse: RecourseProgram, cell: Range, optimum: PrimalDual, outer: Range) -> Range:
    """The exact range of the slopes in the cell, by a forward and a backward pass over the rows."""
    if "triangle" not in recourse.cache:
        recourse.cache["triangle"] = Triangle.find(recourse.matrix, recourse.cost)
    triangle = recourse.cache["triangle"]
    box = triangle.duals(recourse.matrix, recourse.cost, triangle.signs(recourse, cell))
    return intersect(outer, box_range(box, recourse.by_noise))
