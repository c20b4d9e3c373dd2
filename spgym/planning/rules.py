"""A problem in which every decision is a linear function of features, with the states substituted out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..limits import check_limit
from ..model import Stage
from .features import ONE, Basis, evaluate

DATUM = -1  # in place of a coefficient: the atom is a feature times 1


class RuleModel:
    """Constraints and reward as sums of atoms, each a feature times one of the rules' coefficients.

    How they must hold, on samples or on a whole set, is the method's choice: see `split`. Integrality is left
    to it too. `constraints` are <= 0, or == 0 where `equal`. With `hinges`, a cost that is the larger of two
    pieces needs no rule: the reward has the first piece, and loses `penalty` × the positive part of a row.
    """

    def __init__(self, basis: Basis, hinges: bool = True) -> None:
        self.basis, self.features, self.window = basis, basis.features, basis.features.window
        self.names: list[str] = []  # of the constraints
        self.decisions: list[
            list[Indices]
        ] = []  # by period and entry: its coefficients, the constant's first
        self.feature_of: list[int] = []  # by coefficient
        self.low: list[float] = []
        self.high: list[float] = []
        self._atoms: dict[tuple[int, int], int] = {(ONE, DATUM): 0}
        self._rows: list[tuple[Sparse, Mask, Array]] = []
        rewards = []
        size = self.window.model.state_fields.size
        state = self._data(
            [self.features.state(i) if basis.varied_start else None for i in range(size)], range(size)
        )
        for t in range(self.window.start, self.window.end):
            reward, state = self._period(t, state, hinges)
            rewards.append(reward)
        self.reward: Sparse = sparse.csr_array(np.ones((1, len(rewards)))) @ self._stack(rewards)
        self.constraints: Sparse = self._stack([rows for rows, _, _ in self._rows])
        self.equal: Mask = np.concatenate([equal for _, equal, _ in self._rows])
        self.penalty: Array = np.concatenate([penalty for _, _, penalty in self._rows])  # infinite where hard

    @property
    def size(self) -> int:
        return len(self.feature_of)

    def split(self, quantities: Sparse) -> tuple[Sparse, Array]:
        """Quantity i as sum_f feature f × (coefficients[i × F + f] @ x + offsets[i, f])."""
        feature, column = np.array(list(self._atoms)).T
        entries, count, width = quantities.tocoo(), quantities.shape[0], len(self.features)
        check_limit("array_cells", count * width, "a decision-rule program")
        rows, columns = entries.row.astype(np.intp) * width + feature[entries.col], column[entries.col]
        data = columns == DATUM
        offsets = np.bincount(rows[data], entries.data[data], count * width).reshape(count, width)
        shape = (count * width, self.size)
        return sparse.csr_array((entries.data[~data], (rows[~data], columns[~data])), shape), offsets

    def rule(self, x: Array, t: int) -> dict[str, Any]:
        """Period t's decision under the coefficients `x`, as plain data for `decide`."""
        columns, feature_of = self.decisions[t - self.window.start], np.array(self.feature_of)
        read = np.unique(np.concatenate([feature_of[each[1:]] for each in columns]))
        slopes = np.zeros((len(columns), len(read)))
        for entry, each in enumerate(columns):
            slopes[entry, np.searchsorted(read, feature_of[each[1:]])] = x[each[1:]]
        return {
            "constant": x[[each[0] for each in columns]],
            "slopes": slopes,
            "features": self.features.export(read),
        }

    def _period(self, t: int, state: Sparse, hinges: bool) -> tuple[Sparse, Sparse]:
        stage, basis = self.window.model.stages[t], self.basis
        columns, actions = stage.columns, len(stage.active)
        reads = [
            basis.action(t, i) if i < actions and stage.low[i] < stage.high[i] else []
            for i in range(stage.decision_size)
        ]
        decision, coefficients = self._rules(t, reads, stage.low, stage.high, stage.names[columns.decision])
        self.decisions.append(coefficients)
        series = range(columns.noise.stop - columns.noise.start)
        noise = self._data([self.features.noise(t, j) for j in series], self.window.noise(t))
        known = self._stack([sparse.csr_array(np.ones((1, 1))), state, decision, noise])
        pairs = zip(stage.product_noise, stage.product_factor, strict=True)
        products = [self._times(known[[int(left)]], known[[int(right)]]) for left, right in pairs]

        hinged = _hinged(stage) if hinges else np.zeros(columns.width, dtype=bool)
        skip = hinged[columns.recourse]
        wanted = basis.recourse(t) if not skip.all() else [[]] * len(skip)
        reads_or_none = [None if skipped else read for read, skipped in zip(wanted, skip, strict=True)]
        recourse, _ = self._rules(
            t, reads_or_none, stage.recourse_low, stage.recourse_high, stage.names[columns.recourse]
        )
        z = self._stack([known, *products, recourse])

        kept = stage.rows.where((stage.row_owner < 0) | ~hinged[stage.row_owner])
        for rows in (stage.limits, kept):
            self._require(t, rows.matrix @ z, rows.names, rows.equal)
        reward = stage.reward.copy()
        for maximum in stage.maxima:
            if hinged[maximum.columns].any():
                first, second = maximum.pieces
                price = -stage.reward[maximum.columns]
                reward -= price @ first
                self._require(t, (second - first) @ z, stage.names[maximum.columns], penalty=price)
        return sparse.csr_array(reward[None]) @ z, stage.next_state @ z

    def _rules(
        self, t: int, reads: Sequence[list[int] | None], low: Array, high: Array, names: Sequence[str]
    ) -> tuple[Sparse, list[Indices]]:
        """New coefficients for each entry, with its bounds: on the coefficient if it is a constant."""
        atoms, coefficients = [], []
        for read, least, most in zip(reads, low, high, strict=True):
            features = [] if read is None else [ONE, *read]
            coefficients.append(self.size + np.arange(len(features)))
            atoms.append({self._atom(f, self.size + i): 1.0 for i, f in enumerate(features)})
            self.feature_of += features
            self.low += [-np.inf if read else least] * len(features)
            self.high += [np.inf if read else most] * len(features)
        check_limit("array_cells", self.size**2, f"a decision rule with over {self.size:,} coefficients")
        values = self._matrix(atoms)
        varies = np.array([bool(read) for read in reads], dtype=bool)
        for sign, bound, word in ((-1.0, low, "lower"), (1.0, high, "upper")):
            at = np.flatnonzero(varies & np.isfinite(bound))
            rows = values[at] - self._matrix([{0: level} for level in bound[at]])
            self._require(t, sign * rows, [f"the {word} bound of {names[i]}" for i in at])
        return values, coefficients

    def _require(
        self, t: int, rows: Sparse, names: Sequence[str], equal: Any = False, penalty: Any = np.inf
    ) -> None:
        self._rows.append((rows, np.broadcast_to(equal, len(names)), np.broadcast_to(penalty, len(names))))
        self.names += [f"{name} in period {t + 1}" for name in names]

    def _data(self, features: Sequence[int | None], entries: Any) -> Sparse:
        """Data as their centre plus their deviation."""
        rows = [{0: float(self.features.centre[entry])} for entry in entries]
        for row, feature in zip(rows, features, strict=True):
            if feature is not None:
                row[self._atom(feature, DATUM)] = 1.0
        return self._matrix(rows)

    def _times(self, noise: Sparse, factor: Sparse) -> Sparse:
        atoms, row = list(self._atoms), dict[int, float]()
        for left, a in zip(noise.indices, noise.data, strict=True):
            for right, b in zip(factor.indices, factor.data, strict=True):
                atom = self._atom(self.features.product(atoms[left][0], atoms[right][0]), atoms[right][1])
                row[atom] = row.get(atom, 0.0) + a * b
        return self._matrix([row])

    def _atom(self, feature: int, column: int) -> int:
        return self._atoms.setdefault((feature, column), len(self._atoms))

    def _matrix(self, rows: Sequence[dict[int, float]]) -> Sparse:
        values = np.array([value for row in rows for value in row.values()], dtype=float)
        atoms = np.array([atom for row in rows for atom in row], dtype=np.intp)
        return sparse.csr_array(
            (values, atoms, np.cumsum([0, *map(len, rows)])), (len(rows), len(self._atoms))
        )

    def _stack(self, parts: Sequence[Sparse]) -> Sparse:
        """Rows made at different times, widened to today's atoms."""
        wide = [
            sparse.csr_array((p.data, p.indices, p.indptr), (p.shape[0], len(self._atoms))) for p in parts
        ]
        return sparse.vstack(wide, format="csr")


def decide(rule: dict[str, Any], data: Array) -> Array:
    """The decisions that an exported rule makes on a window's data."""
    return rule["constant"] + evaluate(rule["features"], data) @ rule["slopes"].T


def _hinged(stage: Stage) -> Mask:
    """The columns of two-piece cost maxima that appear in the reward alone, and contain no other maximum."""
    costs = stage.maximum_columns(overflow=False)
    uses = np.bincount(stage.rows.matrix.indices, minlength=stage.columns.width)
    hinged = np.zeros(stage.columns.width, dtype=bool)
    for maximum in stage.maxima:
        nested = any(costs[piece.indices].any() for piece in maximum.pieces)
        alone = len(maximum.pieces) == 2 and (uses[maximum.columns] == 2).all()
        hinged[maximum.columns] = alone and not (maximum.overflow or nested)
    return hinged
