"""From the draft of one period to its sparse matrices."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Indices, Sparse
from ..model import Columns, Layout, Maximum, Rows, Stage, Stocks
from .draft import Declared, Draft, DraftRows
from .echelons import as_echelons
from .expression import CONSTANT, Expression


class Assembly:
    """Numbers a draft's variables as the columns of z, and builds its Stage."""

    def __init__(self, draft: Draft, noise_fields: Layout) -> None:
        self.draft = draft
        kinds = np.array(draft.variables.kinds)
        recourse = draft.declared["recourse"].values()
        self.kept = ~_joined(recourse, "dropped").astype(bool)
        free = np.flatnonzero(kinds == "recourse")[self.kept]
        groups = [
            np.flatnonzero(kinds == kind) for kind in ("state", "action", "setup", "product", "maximum")
        ]
        state, action, setup, product, maximum = groups
        sizes = len(state), len(action), len(setup), noise_fields.size, len(product), len(free) + len(maximum)
        self.columns = columns = Columns.of_sizes(*sizes)

        self.column = np.full(len(kinds) + 1, -1)  # by variable number; -1 drops a variable
        self.column[CONSTANT] = 0
        self.column[np.concatenate([state, action, setup])] = np.arange(1, columns.setup.stop)
        self.column[np.concatenate([product, free, maximum])] = np.arange(
            columns.product.start, columns.width
        )
        for name, declared in draft.declared["noise"].items():
            place = noise_fields[name]
            self.column[_numbers(declared.value)] = columns.noise.start + np.arange(place.start, place.stop)
        names = np.array(["1"] * columns.width, dtype=object)
        for name, column in zip(draft.variables.names, self.column, strict=False):
            if column > 0:
                names[column] = name
        names[columns.noise] = noise_fields.entries
        self.names = tuple(names)

    def stage(self, first: bool, terms: Sequence[str], measures: Sequence[str]) -> Stage:
        draft, columns = self.draft, self.columns
        actions, recourse = draft.declared["action"].values(), draft.declared["recourse"].values()
        active = ~_joined(actions, "upfront").astype(bool) | first
        setups, multiple = len(draft.setups), _joined(actions, "multiple")
        maxima = columns.width - columns.recourse.start - int(self.kept.sum())
        products = self.column[np.array(draft.variables.products, dtype=np.intp).reshape(-1, 2)]
        zero = Expression.of(0.0, draft.variables)
        term_matrix = self.matrix(draft.terms.get(name, (zero,))[0] for name in terms)
        owners = [
            np.full(rows.excess.cells.size, -1) if rows.owner is None else self.column[_numbers(rows.owner)]
            for rows in draft.rows
        ]
        return Stage(
            columns=columns,
            names=self.names,
            low=np.r_[np.where(active, _joined(actions, "low"), 0.0), np.zeros(setups)],
            high=np.r_[np.where(active, _joined(actions, "high"), 0.0), np.ones(setups)],
            integer=np.r_[(multiple > 0) & (multiple % 1 == 0), np.ones(setups, dtype=bool)],
            active=active,
            multiple=multiple,
            setup_of=self._action_entries([np.array(draft.setups, dtype=np.intp)]),
            limits=self.rows(draft.limits),
            product_noise=products[:, 0],
            product_factor=products[:, 1],
            recourse_low=np.r_[_joined(recourse, "low")[self.kept], np.full(maxima, -np.inf)],
            recourse_high=np.r_[_joined(recourse, "high")[self.kept], np.full(maxima, np.inf)],
            rows=self.rows(draft.rows),
            row_owner=np.concatenate([np.zeros(0, dtype=np.intp), *owners]),
            maxima=tuple(
                Maximum(
                    self._span(each.value),
                    tuple(self.matrix([piece]) for piece in each.pieces),
                    each.overflow,
                )
                for each in draft.maxima
            ),
            tie_break=self.matrix(draft.tie_breaks).sum(axis=0),
            terms=term_matrix,
            reward=term_matrix.sum(axis=0),
            measures=self.matrix(draft.measures.get(name, (zero,))[0] for name in measures),
            next_state=self.matrix(draft.next_values[name] for name in draft.declared["state"]),
            signals=self.matrix(signal for _, signal in draft.signals),
            signal_owner=self._action_entries(entries for entries, _ in draft.signals),
            stocks=as_echelons(self._stocks(), columns) if draft.stocks else None,
        )

    def matrix(self, expressions: Iterable[Expression]) -> Sparse:
        """A row over z for each entry of the expressions."""
        rows = [row for expression in expressions for row in expression.rows()]
        at = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        columns = self.column[np.array([i for row in rows for i in row], dtype=np.intp)]
        values = np.array([weight for row in rows for weight in row.values()])
        used = columns >= 0
        return sparse.csr_array(
            (values[used], (at[used], columns[used])), shape=(len(rows), self.columns.width)
        )

    def rows(self, stated: Sequence[DraftRows]) -> Rows:
        equal = np.array([rows.equal for rows in stated for _ in range(rows.excess.cells.size)], dtype=bool)
        names = tuple(name for rows in stated for name in rows.entries)
        return Rows(self.matrix(rows.excess for rows in stated), equal, names)

    def _span(self, value: Expression) -> slice:
        columns = self.column[_numbers(value)]
        return slice(int(columns[0]), int(columns[-1]) + 1) if len(columns) else slice(0, 0)

    def _action_entries(self, variables: Iterable[Indices]) -> Indices:
        return (
            self.column[np.concatenate([np.zeros(0, dtype=np.intp), *variables])] - self.columns.action.start
        )

    def _stocks(self) -> Stocks:
        stocks = self.draft.stocks
        refill = self._action_entries(stock.refill for stock in stocks)
        unit, holding, shortage, lead_time, lost = np.concatenate([stock.figures for stock in stocks], axis=1)
        return Stocks(
            names=tuple(self.names[self.columns.action.start + i] for i in refill),
            position=self.matrix(stock.position for stock in stocks),
            refill=refill,
            usage=self.matrix(stock.usage for stock in stocks),
            unit_cost=unit,
            holding_cost=holding,
            shortage_cost=shortage,
            lead_time=lead_time.astype(np.intp),
            lost_sales=lost.astype(bool),
        )


def _numbers(variables: Expression) -> Indices:
    return np.array([min(row) for row in variables.rows()], dtype=np.intp)


def _joined(declared: Iterable[Declared], attribute: str) -> Any:
    parts = [np.broadcast_to(getattr(each, attribute), each.field.size) for each in declared]
    return np.concatenate([np.zeros(0), *parts])
