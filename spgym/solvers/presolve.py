"""Reduce a tall program to what the interior-point method takes: scaled inequalities over free columns."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..limits import check_limit
from .blocks import BlockMatrix
from .interior import Inequalities
from .program import LinearProgram
from .residuals import ROUNDING
from .scaling import find_scale
from .tall_program import TallLP


@dataclass(frozen=True)
class Reduction:
    """A reduced program, whose point z is origin + basis·z in the original.

    Inequalities left without columns, and the consistency of equalities, are not checked here: the caller
    checks the answer against the original.
    """

    program: Inequalities
    origin: Array
    basis: Sparse
    unit: Array  # the typical size of each original column
    owner: Indices  # each block's constraint; those past the last are bounds
    cost_unit: float


@dataclass
class _SampledRows:
    """Constraint i at sample s reads: sum over its k of features[feature[k], s]·terms[k]·x <= rhs[i, s]."""

    features: Array
    terms: Sparse
    constraint: Indices  # ascending
    feature: Indices
    rhs: Array

    def keep(self, constraints: Mask) -> None:
        """Drop empty terms, and those of all but `constraints`."""
        self.terms.eliminate_zeros()
        kept = constraints[self.constraint] & (np.diff(self.terms.indptr) > 0)
        self.terms, self.constraint, self.feature = (
            self.terms[kept],
            self.constraint[kept],
            self.feature[kept],
        )

    def substitute(self, origin: Array, basis: Sparse) -> None:
        """Change variables from x to z, where x = origin + basis·z."""
        if origin.any():
            shape = len(self.rhs), len(self.features)
            at = self.constraint, self.feature
            values = sparse.csr_array((self.terms @ origin, at), shape) @ self.features
            sizes = sparse.csr_array((abs(self.terms) @ np.abs(origin), at), shape) @ np.abs(self.features)
            self.rhs = _denoised(self.rhs - values, sizes)
        self.terms = _product(self.terms, basis)


def reduce(lp: TallLP) -> Reduction:
    """Scale `lp`, solve its equalities for some columns, and turn its bounds into rows.

    Returns:
        The reduced program, with the map from its points back to those of `lp`.
    """
    samples = len(lp.features)
    rows, penalty, equal = _rows(lp)
    needed = equal | (penalty > 0)
    rows.keep(needed)
    unit = _column_units(rows, lp)
    rows.terms = rows.terms @ sparse.diags_array(unit)
    origin, basis = _solve_equalities(rows, equal)
    rows.keep(~equal)
    rows.substitute(origin, basis)
    rows.keep(~equal)
    cost = _product(sparse.csr_array((lp.cost * unit)[None]), basis).toarray()[0]

    # Soft blocks come first. A block is one row if its samples differ at most in a hard right-hand side.
    terms = np.bincount(rows.constraint, minlength=len(equal))
    soft = np.isfinite(penalty) & ~equal
    owner = np.concatenate([np.flatnonzero(soft & (terms > 0)), np.flatnonzero(~soft & (terms > 0))])
    varies = np.bincount(rows.constraint, rows.feature > 0, len(equal)) > 0
    height = np.where(varies | (soft & (np.ptp(rows.rhs, axis=1) > 0)), samples, 1)[owner]
    norm = np.sqrt(np.bincount(rows.constraint, rows.terms.power(2).sum(axis=1), len(equal)))
    rhs = rows.rhs[owner] / norm[owner, None]
    rhs[height == 1, 0] = rhs[height == 1].min(axis=1)
    order = np.argsort(~soft[rows.constraint], kind="stable")
    matrix = BlockMatrix(
        rows.features,
        (sparse.diags_array(1 / norm[rows.constraint]) @ rows.terms).tocsr()[order],
        rows.feature[order],
        np.concatenate([[0], np.cumsum(terms[owner])]),
        np.concatenate([[0], np.cumsum(height)]),
    )

    weight = (penalty[owner] * norm[owner])[soft[owner]]
    cost_unit = _geometric_mean(np.abs(cost) if cost.any() else weight)
    empty = soft & (terms == 0)  # their penalties are a constant
    constant = lp.cost @ (unit * origin) + penalty[empty] @ np.maximum(-rows.rhs[empty], 0).mean(axis=1)
    heights = height[: len(weight)]
    program = Inequalities(
        matrix,
        rhs[np.arange(samples) < height[:, None]],
        np.repeat(weight / heights / cost_unit, heights),
        cost / cost_unit,
        constant / cost_unit,
    )
    return Reduction(program, unit * origin, sparse.diags_array(unit) @ basis, unit, owner, cost_unit)


def _rows(lp: TallLP) -> tuple[_SampledRows, Array, Mask]:
    """The constraints and then the bounds, over features of size 1; their penalties; which are equalities."""
    samples, width = lp.features.shape
    size = np.sqrt(np.mean(lp.features**2, axis=0))
    features = np.ascontiguousarray((lp.features / np.where(size > 0, size, 1)).T, dtype=float)
    coefficients = sparse.csr_array(lp.coefficients)
    used = np.flatnonzero(np.diff(coefficients.indptr))
    constraint, feature = np.divmod(used, width)
    rhs = _denoised(-lp.offsets @ lp.features.T, np.abs(lp.offsets) @ np.abs(lp.features).T)

    fixed = lp.low == lp.high
    upper, lower = np.flatnonzero(np.isfinite(lp.high)), np.flatnonzero(np.isfinite(lp.low) & ~fixed)
    bounds = len(upper) + len(lower)
    identity = sparse.eye_array(len(lp.cost), format="csr")
    terms = [sparse.diags_array(size[feature]) @ coefficients[used], identity[upper], -identity[lower]]
    limits = np.concatenate([lp.high[upper], -lp.low[lower]])
    rows = _SampledRows(
        features,
        sparse.vstack(terms, format="csr"),
        np.concatenate([constraint, len(rhs) + np.arange(bounds)]),
        np.concatenate([feature, np.zeros(bounds, np.intp)]),
        np.vstack([rhs, np.broadcast_to(limits[:, None], (bounds, samples))]),
    )
    equal = np.concatenate([lp.equal, fixed[upper], np.zeros(len(lower), bool)])
    return rows, np.concatenate([lp.penalty, np.full(bounds, np.inf)]), equal


def _column_units(rows: _SampledRows, lp: TallLP) -> Array:
    """The scale of a program with a row for each term of each constraint, and its mean right-hand side."""
    stated = rows.constraint < len(lp.equal)
    constraint = rows.constraint[stated]
    rhs = np.copysign(np.abs(rows.rhs).mean(axis=1), rows.rhs.min(axis=1))[constraint]
    outline = LinearProgram(lp.cost, rows.terms[stated], rhs, lp.equal[constraint], lp.low, lp.high)
    return find_scale(outline, shared=constraint).column


def _solve_equalities(rows: _SampledRows, equal: Mask) -> tuple[Array, Sparse]:
    """A point and a sparse basis that span the solutions of the equalities."""
    columns = rows.terms.shape[1]
    origin, identity = np.zeros(columns), sparse.eye_array(columns, format="csr")
    chosen = equal[rows.constraint]
    if not chosen.any():
        return origin, identity
    touched = np.unique(rows.terms[chosen].indices)
    check_limit("array_cells", int(chosen.sum()) * len(touched), "the equalities of a decision-rule program")
    terms, constraint, feature = rows.terms[chosen][:, touched], rows.constraint[chosen], rows.feature[chosen]
    parts = [
        _independent(rows.features[feature[constraint == i]].T, terms[constraint == i].toarray(), rows.rhs[i])
        for i in np.unique(constraint)
    ]
    matrix, rhs = np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    norm = np.linalg.norm(matrix, axis=1)
    norm[norm == 0] = np.inf
    pivots, others, solved, values = _echelon(matrix / norm[:, None], rhs / norm)
    origin[touched[pivots]] = values
    dependence = identity[:, touched[pivots]] @ sparse.csr_array(solved) @ identity[touched[others]]
    return origin, (identity - dependence)[:, np.setdiff1d(np.arange(columns), touched[pivots])]


def _independent(features: Array, terms: Array, rhs: Array) -> tuple[Array, Array]:
    """features·terms·x = rhs as one row for each independent feature."""
    pivots, others, solved, values = _echelon(features, rhs)
    sizes = np.abs(terms[pivots]) + np.abs(solved) @ np.abs(terms[others])
    return _denoised(terms[pivots] + solved @ terms[others], sizes), values


def _echelon(matrix: Array, rhs: Array) -> tuple[Indices, Indices, Array, Array]:
    """matrix·x = rhs, in the least-squares sense, as x[pivots] + solved·x[others] = values."""
    q, r, order = linalg.qr(matrix, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(r.diagonal()) > 100 * ROUNDING * abs(r[0, 0]))
    right = np.column_stack([r[:rank, rank:], rhs @ q[:, :rank]])
    both = linalg.solve_triangular(r[:rank, :rank], right) if rank else right
    values = _denoised(both[:, -1], 0.01 * np.abs(both[:, -1]).max(initial=0))
    return order[:rank], order[rank:], _denoised(both[:, :-1], 1.0), values


def _denoised(values: Array, sizes: Array | float) -> Array:
    """Zero for each value that is only the rounding of terms of these `sizes`."""
    return np.where(np.abs(values) > ROUNDING * sizes, values, 0.0)


def _product(left: Sparse, right: Sparse) -> Sparse:
    """A sparse product without the residue of cancellation, which scaling would blow up."""
    product = left @ right
    return product.multiply(abs(product) > ROUNDING * (abs(left) @ abs(right))).tocsr()


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values[values > 0]).mean())) if values.any() else 1.0
