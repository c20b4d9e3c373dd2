"""Optimised outcomes: the point of each cell, and the decision, that give the least upper bound (§3.4.2)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.model.extensive import ExtensiveForm
from spgym.solvers import highs
from spgym.solvers.program import LinearProgram

from .cells import NoiseCell
from .standard import ROUNDING, Range

STEPS = np.linspace(0.0, 1.0, 5)  # on each side of the mean, which makes the dissertation's nine points
REACH = 6.0  # spreads from the mean: all of a uniform law, and 2.4 standard deviations of a normal one


def optimize_outcomes(
    form: ExtensiveForm, x: Array, fixed: Mask, cells: Sequence[NoiseCell], slopes: Range
) -> tuple[Array, Array]:
    """A solution of the partitioned program, and a point for each cell, given global `slopes`.

    Each error term is convex in its point, and is replaced by its chords. The `fixed` columns stay as in `x`.
    """
    grids = np.array([_grid(cell) for cell in cells])  # cells × points × shocks
    errors = np.array(
        [cell.mass * cell.error(grid, *slopes) for cell, grid in zip(cells, grids, strict=True)]
    )
    lengths = np.diff(grids, axis=1)
    owner, _, shock = chords = np.nonzero(lengths > ROUNDING * np.abs(grids[:, 1:]))

    inputs = form.inputs(form.model.initial[None], grids[None, :, 0])
    moved = 1 + len(form.model.initial) + owner * grids.shape[2] + shock  # the input that each chord adds to
    cost = np.diff(errors, axis=1)[chords] / lengths[chords] - (form.probability @ form.reward_map)[moved]
    program = LinearProgram(
        np.r_[form.cost, cost],
        sparse.hstack([form.matrix, -form.rhs_map.tocsc()[:, moved]], format="csr"),
        form.rhs(inputs)[0],
        form.equal,
        np.r_[np.where(fixed, x, form.low), np.zeros(len(cost))],
        np.r_[np.where(fixed, x, form.high), lengths[chords]],
    )
    with form.explained():
        found = highs.solve(program, solver="ipm").x  # the many chords slow the simplex method
    points = grids[:, 0].copy()
    np.add.at(points, (owner, shock), found[len(x) :])
    return found[: len(x)], points.clip(grids[:, 0], grids[:, -1])


def _grid(cell: NoiseCell) -> Array:
    below = np.minimum(REACH * cell.spread, cell.mean - cell.low)
    above = np.minimum(REACH * cell.spread, cell.high - cell.mean)
    return cell.mean + np.vstack([-np.outer(STEPS[:0:-1], below), np.outer(STEPS, above)])
