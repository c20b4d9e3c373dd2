"""A tall matrix kept in factored form, and its compiled products."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Sparse
from .compiling import compiled


@dataclass(frozen=True)
class BlockMatrix:
    """Blocks of rows, each a few features (dense, over the samples) times a few sparse `terms`.

    Block b owns terms first_term[b]:first_term[b + 1] and rows first_row[b]:first_row[b + 1]. Its row s is
    the sum over its terms k of features[feature[k], s] * terms[k].
    """

    features: Array  # (F, S), contiguous
    terms: Sparse  # csr (K, n)
    feature: Indices
    first_term: Indices
    first_row: Indices

    def times(self, x: Array) -> Array:
        """A·x."""
        return _spread(self.terms @ x, self.features, self.feature, self.first_term, self.first_row)

    def transposed_times(self, y: Array) -> Array:
        """Aᵀ·y."""
        return self._transposed @ _gather(y, self.features, self.feature, self.first_term, self.first_row)

    def gram(self, weights: Array, out: Array) -> None:
        """Write the lower triangle of Aᵀ·diag(weights)·A into `out`."""
        _gram(weights, self.features, self.feature, self.first_term, self.first_row, *self._entries, out)

    @cached_property
    def _transposed(self) -> Sparse:
        return self.terms.T.tocsr()

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Indices, Array]:
        """Where each block's entries start, and their terms, columns and values, in order of column."""
        entries = self.terms.tocoo()
        term, column = entries.row.astype(np.intp), entries.col.astype(np.intp)
        block = np.searchsorted(self.first_term, term, side="right") - 1
        order = np.lexsort((column, block))
        first_entry = self.terms.indptr[self.first_term].astype(np.intp)
        return first_entry, (term - self.first_term[block])[order], column[order], entries.data[order]


@compiled(fastmath=True)
def _spread(
    values: Array, features: Array, feature: Indices, first_term: Indices, first_row: Indices
) -> Array:
    out = np.zeros(first_row[-1])
    for block in range(len(first_row) - 1):
        rows = out[first_row[block] : first_row[block + 1]]
        for k in range(first_term[block], first_term[block + 1]):
            value, samples = values[k], features[feature[k]]
            for s in range(len(rows)):
                rows[s] += value * samples[s]
    return out


@compiled(fastmath=True)
def _gather(y: Array, features: Array, feature: Indices, first_term: Indices, first_row: Indices) -> Array:
    out = np.empty(len(feature))
    for block in range(len(first_row) - 1):
        rows = y[first_row[block] : first_row[block + 1]]
        for k in range(first_term[block], first_term[block + 1]):
            total, samples = 0.0, features[feature[k]]
            for s in range(len(rows)):
                total += rows[s] * samples[s]
            out[k] = total
    return out


@compiled(fastmath=True)
def _gram(
    weights: Array,
    features: Array,
    feature: Indices,
    first_term: Indices,
    first_row: Indices,
    first_entry: Indices,
    term: Indices,
    column: Indices,
    value: Array,
    out: Array,
) -> None:
    for j in range(len(out)):
        out[j, : j + 1] = 0.0
    columns = np.empty(len(out), np.uintp)  # unsigned, so that indexing needs no test for wrap-around
    for block in range(len(first_row) - 1):
        root = np.sqrt(weights[first_row[block] : first_row[block + 1]])
        count = first_term[block + 1] - first_term[block]
        weighted = np.empty((count, len(root)))
        for k in range(count):
            samples = features[feature[first_term[block] + k]]
            for s in range(len(root)):
                weighted[k, s] = root[s] * samples[s]
        moments = np.dot(weighted, weighted.T)

        # termsᵀ·moments·terms, in two sparse products over the columns that this block touches.
        start, stop = first_entry[block], first_entry[block + 1]
        half = np.zeros((count, min(stop - start, len(out))))
        width = 0
        for e in range(start, stop):
            if e == start or column[e] != column[e - 1]:
                columns[width] = column[e]
                width += 1
            for k in range(count):
                half[k, width - 1] += value[e] * moments[term[e], k]
        width = 0
        for e in range(start, stop):
            if e == start or column[e] != column[e - 1]:
                width += 1
            target, source, factor = out[column[e]], half[term[e]], value[e]
            for j in range(width):
                target[columns[j]] += factor * source[j]
