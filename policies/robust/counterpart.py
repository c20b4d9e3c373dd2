"""The worst case of affine quantities over an uncertainty set, as linear rows and second-order cones."""

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices, Mask, Sparse
from spgym.solvers.conic import Cones
from spgym.solvers.residuals import ROUNDING
from spgym.toolkit.rules.features import ONE, Features, weights_of
from spgym.toolkit.rules.program import widened
from spgym.toolkit.rules.uncertainty import UncertaintySet


class Counterpart:
    """Quantity i is sum_f feature f × (coefficients[i × F + f] @ x + offsets[i, f]).

    The features are `middle + loading @ ζ`, as `loadings` gives them. With y = [x | `added`
    non-negative columns], quantity i is at most `largest[i] @ y + constant[i]` on the whole set, and that is
    tight, provided that `ties @ y == tie_rhs` and y is in the `cones`. The ties also keep the quantities that
    are marked `equal` from varying.
    """

    def __init__(
        self, coefficients: Sparse, offsets: Array, equal: Mask, middle: Array, loading: Array, in_ball: Mask
    ) -> None:
        count, size, width = len(offsets), coefficients.shape[1], len(in_ball)
        at_middle, self.constant = _combined(coefficients, middle[:, None], count), offsets @ middle
        # A slope is that of one quantity along one coordinate of ζ.
        slopes, levels = _combined(coefficients, loading, count), (offsets @ loading).ravel()
        slopes.eliminate_zeros()
        owner, round_ = np.repeat(np.arange(count), width), np.tile(in_ball, count)
        chosen, flat = np.diff(slopes.indptr) > 0, equal[owner]
        self.constant += np.bincount(owner, np.abs(levels) * ~(chosen | round_ | flat), count)

        # Over an interval the worst case adds |slope| = rise + fall, and proportional slopes share the pair.
        boxed = np.flatnonzero(chosen & ~round_ & ~flat)
        first, group, scale = _proportional(slopes[boxed], levels[boxed])
        zero = np.flatnonzero(flat & (chosen | (levels != 0)))
        coned = np.flatnonzero(round_ & ~flat & (chosen | (levels != 0)))
        balls, lengths = np.unique(owner[coned], return_counts=True)
        pairs, self.added = len(first), 2 * len(first) + len(balls)
        columns, rise, norm = (
            size + self.added,
            size + np.arange(pairs),
            size + 2 * pairs + np.arange(len(balls)),
        )

        margins = (
            np.r_[scale, scale, np.ones(len(balls))],
            (np.r_[owner[boxed], owner[boxed], balls], np.r_[rise[group], rise[group] + pairs, norm]),
        )
        self.largest: Sparse = widened(at_middle, columns) + sparse.csr_array(margins, (count, columns))
        tied = np.r_[boxed[first], zero]
        parts = (np.repeat([-1.0, 1.0], pairs), (np.tile(np.arange(pairs), 2), np.r_[rise, rise + pairs]))
        self.ties: Sparse = widened(slopes[tied], columns) + sparse.csr_array(parts, (len(tied), columns))
        self.tie_rhs, self.tie_owner = -levels[tied], owner[tied]
        self.cones: Cones | None = None
        if len(balls):
            order = np.argsort(np.r_[balls, owner[coned]], kind="stable")
            heads = sparse.eye_array(columns, format="csr")[norm]
            matrix = sparse.vstack([heads, widened(slopes[coned], columns)], format="csr")[order]
            self.cones = Cones(matrix, np.r_[np.zeros(len(balls)), levels[coned]][order], lengths + 1)


def loadings(uncertainty: UncertaintySet, features: Features) -> tuple[Array, Array, Mask]:
    """Linear features as `middle + loading @ ζ`, and which of ζ share a unit ball. Others are in ±1.

    A product of two features is linear in ζ but for the product of their varying parts, which becomes a
    coordinate of its own. That widens the set, so what holds on it holds on the true one.
    """
    span = features.span
    low, high = (each[span.start : span.end].ravel() for each in (uncertainty.low, uncertainty.high))
    plain, products = features.plain(), features.products()
    exported, size = features.export(plain), len(low)
    weights = weights_of(exported, size).toarray()
    middle, loading = np.zeros(len(features)), np.zeros((len(features), size + len(products)))
    middle[ONE], middle[plain] = 1.0, weights @ (low + high) / 2 - exported["centres"]
    # Where the set is centred on the mean, rounding would leave entries that mislead a solver's scaling.
    middle[plain] *= np.abs(middle[plain]) > ROUNDING * np.abs(exported["centres"])
    loading[plain, :size] = weights * (high - low) / 2
    for own, (product, (a, b)) in enumerate(products.items(), size):
        middle[product] = middle[a] * middle[b]
        loading[product] = middle[a] * loading[b] + middle[b] * loading[a]
        loading[product, own] = np.abs(loading[a]).sum() * np.abs(loading[b]).sum()
    in_ball = (np.arange(loading.shape[1]) < size) & (uncertainty.shape == "ellipsoid")
    return middle, loading, in_ball


def _combined(coefficients: Sparse, weights: Array, count: int) -> Sparse:
    """Row i × K + k is sum_f weights[f, k] × coefficients[i × F + f]."""
    (features, width), (k, f) = weights.shape, np.nonzero(weights.T)
    block = np.arange(count)[:, None]
    places = ((block * width + k).ravel(), (block * features + f).ravel())
    shape = (count * width, count * features)
    return sparse.csr_array((np.tile(weights[f, k], count), places), shape) @ coefficients


def _proportional(rows: Sparse, levels: Array) -> tuple[Indices, Indices, Array]:
    """The first of each group of proportional rows, each row's group, and its size against that first."""
    # Two rows are proportional if their values at three arbitrary points are.
    values = rows @ np.random.default_rng(0).uniform(1, 2, (rows.shape[1], 3)) + levels[:, None]
    length = np.linalg.norm(values, axis=1)
    keys = np.round(values / np.copysign(length, values[:, 0])[:, None], 13)
    entries = np.c_[np.diff(rows.indptr), rows.indices[rows.indptr[:-1]] if rows.nnz else levels]
    seen: dict[bytes, int] = {}
    leader = np.array(
        [seen.setdefault(key.tobytes(), i) for i, key in enumerate(np.c_[keys, entries])], np.intp
    )
    first, group = np.unique(leader, return_inverse=True)
    return first, group, length / length[leader]
