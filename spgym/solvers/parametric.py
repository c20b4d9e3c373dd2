"""A linear program with few columns and many rows, such as cuts, whose right-hand side has few inputs."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask

BOX = 1e8  # typical sizes: it stands in for an infinite bound, and no answer may rest on it


class ParametricSolution(NamedTuple):
    """A row for each member. Only those that are `solved` mean anything."""

    x: Array
    objective: Array
    slopes: Array  # of the objective in the inputs
    solved: Mask
    infeasible: Mask  # members that are neither need another solver


class ParametricLP:
    """Minimises `cost @ x` subject to `on_x @ x + on_inputs @ u <= 0` and bounds, for batches of inputs u.

    The first input is the constant 1. It holds no state between calls, so threads can share it.

    Args:
        cost: Of each column.
        on_x: A dense matrix.
        on_inputs: Another, with as many rows.
        equal: Which rows are equations.
        bounds: The columns' lower and upper bounds, which may be infinite.
        units: A typical size of each column, and of each input.
        typical: Inputs from whose optimum the others are sought.
    """

    def __init__(
        self,
        cost: Array,
        on_x: Array,
        on_inputs: Array,
        equal: Mask,
        bounds: tuple[Array, Array],
        units: tuple[Array, Array],
        typical: Array,
    ) -> None:
        self._cost, self._bounds, self._unit, n = cost, bounds, units[0], len(cost)
        ends = np.r_[-bounds[0], bounds[1]] / np.tile(self._unit, 2)
        order = np.argsort(np.isinf(ends), kind="stable")  # of the bounds, as rows
        constants = np.zeros((2 * n, on_inputs.shape[1]))
        constants[:, 0] = -np.where(np.isinf(ends), BOX, ends)[order]
        scaled, sides = on_x * self._unit, np.vstack([-np.eye(n), np.eye(n)])
        rows = np.vstack([scaled, -scaled[equal], sides[order]])
        inputs = np.vstack([on_inputs, -on_inputs[equal], constants])
        size = np.linalg.norm(rows, axis=1)
        size = np.where(size > 0, size, np.abs(inputs) @ units[1])
        size[size == 0] = 1.0
        rows, inputs = rows / size[:, None], inputs / size[:, None]
        prices = np.abs(cost * self._unit)
        self._money = float(np.median(prices[prices > 0])) if prices.any() else 1.0
        real = len(rows) - int(np.isinf(ends).sum())
        self._program = cost * self._unit / self._money, rows, rows.T.copy(), inputs, inputs.T.copy(), real

        # The corner of the bounds that the costs point at is dual feasible.
        upper = (cost < 0) | ((cost == 0) & np.isinf(bounds[0]) & np.isfinite(bounds[1]))
        corner = len(rows) - 2 * n + np.argsort(order)[np.arange(n) + n * upper]
        self._start_at(corner, rows[corner], prices / self._money)
        self._start_at(*self._run(typical[None], warm=True)[1])

    def solve(self, inputs: Array, warm: bool = False) -> ParametricSolution:
        """The optimum for each row of `inputs`.

        If `warm`, each starts from the one before. That is faster for neighbours, but decides between ties.
        """
        return self._run(inputs, warm)[0]

    def _start_at(self, basis: Indices, inverse: Array, duals: Array) -> None:
        edges = np.square(self._program[1] @ inverse.T).sum(axis=1)
        self._start = basis, inverse, duals, np.where(edges > 0, edges, 1.0)

    def _run(self, inputs: Array, warm: bool) -> tuple[ParametricSolution, tuple[Indices, Array, Array]]:
        from . import active_set  # numba is slow to load

        inputs, count = np.array(inputs, dtype=float, order="C"), len(inputs)
        x, slopes, status = (
            np.empty((count, len(self._cost))),
            np.empty(inputs.shape),
            np.empty(count, np.intp),
        )
        basis = active_set.solve_all(*self._program, *self._start, inputs, warm, x, slopes, status)
        x, slopes = np.clip(x * self._unit, *self._bounds), slopes * self._money
        objective = np.einsum("ij,ij->i", slopes, inputs)  # the dual's, which is never too high
        solved, infeasible = status == active_set.OPTIMAL, status == active_set.INFEASIBLE
        return ParametricSolution(x, objective, slopes, solved, infeasible), basis
