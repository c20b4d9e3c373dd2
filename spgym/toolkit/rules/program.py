"""A problem in which every decision is a linear function of features, with the states substituted out."""

from collections.abc import Sequence
from itertools import accumulate, count, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices, Mask, Sparse
from ...errors import SolveError, listed
from ...limits import check_limit
from ...model import Stage
from ...model.extensive import action_of
from .features import ONE, Basis, evaluate

DATUM = -1  # in place of a coefficient: the term is a feature times 1


class _Nonzeros(NamedTuple):
    """The nonzeros of some quantities, by quantity and term."""

    rows: Indices
    terms: Indices
    values: Array


class RuleModel:
    """The constraints and the reward of some periods, once every decision is replaced by its rule.

    Each is a sum of terms, and a term is a feature times a coefficient, or a feature alone. With a stock that
    starts at 0, demand 10 + d[t], and the orders a[1] and a[2] + b * d[1], what is left after period 2 is::

        a[1] + a[2] + b * d[1] - 20 - d[1] - d[2]

    So the states drop out. Constraints are <= 0, or == 0 where `equal`. Where they must hold, on sampled
    paths or on a whole set, is the method's choice.

    Args:
        basis: The features that each decision reads.
        state: The state before the first period.
        hinges: Whether a cost max(p, q) goes without a rule, as p + max(q - p, 0). The row q - p is then a
            soft constraint, whose excess costs its `penalty`.
        capped: Whether actions must also keep within the action space.
    """

    def __init__(self, basis: Basis, state: Array, *, hinges: bool = True, capped: bool = False) -> None:
        self.basis, self.features, self.span = basis, basis.features, basis.features.span
        self.state, self._hinges, self._capped = state, hinges, capped
        self.names: list[str] = []  # of the constraints
        self.decisions: list[list[range]] = []  # by period and entry: coefficients, the constant's first
        self.feature_of: list[int] = []  # by coefficient
        self._bounds: list[tuple[float, float]] = []
        self._terms: dict[tuple[int, int], int] = {(ONE, DATUM): 0}
        self._uncertain = [False]  # by term: whether its feature varies
        self._rows: list[_Nonzeros] = []
        self._rewards: list[_Nonzeros] = []
        self._kinds: list[Array] = []
        carried = state[:, None]
        for t in range(self.span.start, self.span.end):
            carried = self._period(t, carried)
        equal, self.penalty, on_actions = np.hstack(self._kinds)  # the penalty is infinite where hard
        self.equal: Mask = equal > 0
        self.on_actions: Mask = on_actions > 0  # the constraints that an action alone must meet
        self.low, self.high = np.array(self._bounds).reshape(-1, 2).T.copy()
        self.integer = np.zeros(self.size, dtype=bool)
        for stage, entries in zip(self.span.stages, self.decisions, strict=True):
            constants = [entries[i][0] for i in np.flatnonzero(stage.integer) if len(entries[i]) == 1]
            self.integer[constants] = True
        self.integer &= self.low < self.high

    @property
    def size(self) -> int:
        return len(self.feature_of)

    def constraints(self) -> tuple[Sparse, Array]:
        """Constraint i as sum_f feature f × (coefficients[i × F + f] @ x + offsets[i, f])."""
        return self._split(self._rows, len(self.names))

    def reward(self) -> tuple[Sparse, Array]:
        """The window's reward, in the same form."""
        return self._split(self._rewards, 1)

    def setups(self) -> Indices:
        """The coefficient that is each set-up, period after period."""
        size = self.span.model.action_fields.size
        return np.array([each[0] for entries in self.decisions for each in entries[size:]], dtype=np.intp)

    def rule(self, x: Array) -> list[dict[str, Any]]:
        """Each period's decision under the coefficients `x`, as plain data for `decide`."""
        periods = []
        for columns in self.decisions:
            read = sorted({self.feature_of[column] for each in columns for column in each[1:]})
            slopes = np.zeros((len(columns), len(read)))
            for entry, each in enumerate(columns):
                if len(each) > 1:
                    own = slice(each.start + 1, each.stop)
                    slopes[entry, np.searchsorted(read, self.feature_of[own])] = x[own]
            constant = x[[each.start for each in columns]]
            periods.append({"constant": constant, "slopes": slopes, "features": self.features.export(read)})
        return periods

    def explained(self, error: SolveError, rows: Sequence[int], where: str) -> SolveError:
        """A failed solve, with the names of the constraints `rows` that cannot all hold `where`."""
        names = list(dict.fromkeys(self.names[row] for row in rows if 0 <= row < len(self.names)))
        cause = f"no rule meets {listed(names)} {where}" if names else str(error)
        return SolveError(f"{self.span.model.name}: the rule {error.verdict}; {cause}", error.status)

    def _period(self, t: int, state: Array) -> Array:
        """Adds period t, in which z has a row for each of the stage's columns, and a column for each term."""
        model, basis, features = self.span.model, self.basis, self.features
        stage = model.stages[t]
        columns, actions, high = stage.columns, len(stage.active), stage.high.copy()
        if self._capped:
            high[:actions] = np.maximum(np.minimum(high[:actions], model.action_high), stage.low[:actions])

        # The features that each decision, then each recourse, reads: [] for a constant, None for no rule.
        reads: list[list[int] | None] = [
            basis.action(t, i) if free and i < actions else []
            for i, free in enumerate((stage.low < stage.high).tolist())
        ]
        hinged = hinged_columns(stage) if self._hinges else np.zeros(columns.width, dtype=bool)
        skip = hinged[columns.recourse].tolist()
        varying = [*np.ravel(state[:, self._uncertain[: state.shape[1]]].any(axis=1)), *map(bool, reads)]
        wanted = [[]] * len(skip) if all(skip) else basis.recourse(t, varying)
        reads += [None if skipped else read for read, skipped in zip(wanted, skip, strict=True)]

        # Each entry gets a coefficient, and so a term, for each feature that it reads.
        lows, highs = np.r_[stage.low, stage.recourse_low].tolist(), np.r_[high, stage.recourse_high].tolist()
        ruled = [*range(columns.width)[columns.decision], *range(columns.width)[columns.recourse]]
        first, first_term = self.size, len(self._terms)
        sizes = [0 if read is None else 1 + len(read) for read in reads]
        check_limit(
            "array_cells", (first + sum(sizes)) ** 2, f"a rule with {first + sum(sizes):,} coefficients"
        )
        for read, least, most, size in zip(reads, lows, highs, sizes, strict=True):
            self.feature_of += [] if read is None else [ONE, *read]
            self._bounds += [(-np.inf, np.inf) if read else (least, most)] * size
        edges = accumulate(sizes[: stage.decision_size], initial=first)
        self.decisions.append([range(*ends) for ends in pairwise(edges)])
        self._terms.update(zip(zip(self.feature_of[first:], count(first)), count(first_term)))
        self._uncertain += [feature != ONE for feature in self.feature_of[first:]]
        noise = [self._term(features.noise(t, j), DATUM) for j in range(model.noise.size)]

        # Write every column of the stage as a sum of terms.
        check_limit("array_cells", columns.width * len(self._terms), "a decision-rule program")
        z = np.zeros((columns.width, len(self._terms)))
        z[0, 0], z[columns.state, : state.shape[1]] = 1.0, state
        z[columns.noise, 0] = features.mean[t - self.span.start]
        z[columns.noise][np.arange(len(noise)), noise] = 1.0
        z[np.repeat(ruled, sizes), first_term + np.arange(sum(sizes))] = 1.0
        z = self._with_products(stage, z)

        # A constant has its bounds on its coefficient, and a rule has them as constraints.
        for sign, bounds, word in ((-1.0, lows, "lower"), (1.0, highs, "upper")):
            for i, (row, read, bound) in enumerate(zip(ruled, reads, bounds, strict=True)):
                if read and abs(bound) < np.inf:
                    name = f"the {word} bound of {stage.names[row]}"
                    self._require(t, sign * (z[row, None] - bound * z[0]), [name], on_actions=i < actions)
        if len(stage.limits):
            self._require(t, stage.limits.matrix @ z, stage.limits.names, stage.limits.equal, on_actions=True)
        kept = np.flatnonzero((stage.row_owner < 0) | ~hinged[stage.row_owner])
        names = [stage.rows.names[row] for row in kept]
        self._require(t, (stage.rows.matrix @ z)[kept], names, stage.rows.equal[kept])

        # A cost max(p, q) with no rule is paid as p, and q - p <= 0 becomes a soft constraint at its price.
        reward = stage.reward.copy()
        for maximum in stage.maxima if any(skip) else ():
            if hinged[maximum.columns].any():
                first_piece, second_piece = maximum.pieces
                price = -stage.reward[maximum.columns]
                reward -= price @ first_piece
                self._require(
                    t, (second_piece - first_piece) @ z, stage.names[maximum.columns], penalty=price
                )
        self._rewards.append(_entries(reward[None] @ z, 0))
        return stage.next_state @ z

    def _with_products(self, stage: Stage, z: Array) -> Array:
        """z with its products of noise and a factor, which bring new terms."""
        if not len(stage.product_noise):
            return z
        terms, products = list(self._terms), []
        for row, (noise, factor) in enumerate(zip(stage.product_noise, stage.product_factor, strict=True)):
            for left in np.flatnonzero(z[noise]):
                for right in np.flatnonzero(z[factor]):
                    term = self._term(self.features.product(terms[left][0], terms[right][0]), terms[right][1])
                    products.append(
                        (stage.columns.product.start + row, term, z[noise, left] * z[factor, right])
                    )
        z = np.pad(z, ((0, 0), (0, len(self._terms) - z.shape[1])))
        for row, term, value in products:
            z[row, term] += value
        return z

    def _require(
        self,
        t: int,
        rows: Array,
        names: Sequence[str],
        equal: Any = False,
        penalty: Any = np.inf,
        on_actions: Any = False,
    ) -> None:
        self._rows.append(_entries(rows, len(self.names)))
        kinds = np.empty((3, len(names)))
        kinds[0], kinds[1], kinds[2] = equal, penalty, on_actions
        self._kinds.append(kinds)
        self.names += [f"{name} in period {t + 1}" for name in names]

    def _term(self, feature: int, column: int) -> int:
        term = self._terms.setdefault((feature, column), len(self._terms))
        if term == len(self._uncertain):
            self._uncertain.append(feature != ONE)
        return term

    def _split(self, parts: list[_Nonzeros], size: int) -> tuple[Sparse, Array]:
        feature, column = np.array(list(self._terms)).T
        quantity, terms, values = map(np.concatenate, zip(*parts, strict=True))
        width = len(self.features)
        check_limit("array_cells", size * width, "a decision-rule program")
        rows, columns = quantity * width + feature[terms], column[terms]
        data = columns == DATUM
        offsets = np.bincount(rows[data], values[data], size * width).reshape(size, width).astype(float)
        shape = (size * width, self.size)
        return sparse.csr_array((values[~data], (rows[~data], columns[~data])), shape), offsets


def decide(stage: Stage, rule: dict[str, Any], data: Array) -> Array:
    """The actions that one period of an exported rule takes on a window's data."""
    return action_of(stage, rule["constant"] + evaluate(rule["features"], data) @ rule["slopes"].T)


def coefficients(stage: Stage, rule: dict[str, Any]) -> dict[str, dict[str, float]]:
    """One period of an exported rule, by decision and term. Linear terms multiply the data themselves."""
    features = rule["features"]
    linear = features["sides"] == 0
    terms = [
        name if not side else f"{name} {'above' if side > 0 else 'below'} {centre:.6g}"
        for name, side, centre in zip(features["names"], features["sides"], features["centres"], strict=True)
    ]
    constants = rule["constant"] - rule["slopes"][:, linear] @ features["centres"][linear]
    used = np.r_[stage.active, np.ones(len(stage.setup_of), dtype=bool)]
    return {
        name: {"constant": constants[i], **dict(zip(terms, rule["slopes"][i], strict=True))}
        for i, name in enumerate(stage.names[stage.columns.decision])
        if used[i]
    }


def widened(matrix: Sparse, columns: int) -> Sparse:
    """A CSR matrix with empty columns added."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


def _entries(rows: Array, first: int) -> _Nonzeros:
    at, terms = np.nonzero(rows)
    return _Nonzeros(first + at, terms, rows[at, terms])


def hinged_columns(stage: Stage) -> Mask:
    """The columns of two-piece cost maxima that appear in the reward alone, and contain no other maximum."""
    costs = stage.maximum_columns(overflow=False)
    uses = np.bincount(stage.rows.matrix.indices, minlength=stage.columns.width)
    hinged = np.zeros(stage.columns.width, dtype=bool)
    for maximum in stage.maxima:
        nested = any(costs[piece.indices].any() for piece in maximum.pieces)
        alone = len(maximum.pieces) == 2 and (uses[maximum.columns] == 2).all()
        hinged[maximum.columns] = alone and not (maximum.overflow or nested)
    return hinged
