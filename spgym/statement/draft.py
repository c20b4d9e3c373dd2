"""What a period's statement has said so far, and the checks that it is a linear program."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import StatementError, unknown
from ..model import Field
from .after_noise import CARRIED
from .arguments import Labels, checked_labels, checked_numbers
from .expression import CONSTANT, Expression, Variables, terms


class Declared:
    """A named state, action, noise or recourse."""

    def __init__(self, field: Field, value: Expression) -> None:
        self.field, self.value = field, value
        self.initial: Array = np.zeros(field.size)
        self.low: Array = np.zeros(field.size)
        self.high: Array = np.full(field.size, np.inf)
        self.dropped: Mask = np.zeros(field.size, dtype=bool)
        self.multiple: Array = np.zeros(field.size)
        self.upfront = False
        self.after_noise = False

    def set_bounds(self, low: Any, high: Any) -> None:
        name = self.field.name
        shape = self.value.shape
        self.low = checked_numbers(
            f"the lower bound of {name!r}", -np.inf if low is None else low, shape
        ).ravel()
        self.high = checked_numbers(
            f"the upper bound of {name!r}", np.inf if high is None else high, shape
        ).ravel()
        for i in np.flatnonzero(self.low > self.high)[:1]:
            raise StatementError(
                f"{self.field.entries[i]} has a lower bound of {self.low[i]:g}, "
                f"above its upper bound of {self.high[i]:g}"
            )


@dataclass(frozen=True, eq=False)
class DraftRows:
    name: str
    excess: Expression
    equal: bool
    owner: Expression | None = None  # the maximum that these rows bound
    labels: tuple[str, ...] | None = None

    @property
    def entries(self) -> list[str]:
        numbered = tuple(str(i + 1) for i in range(self.excess.cells.size)) if self.excess.shape else None
        return Field(self.name, self.labels or numbered).entries

    def without(self, void: Mask) -> "DraftRows":
        """The same rows, less some."""
        kept = np.flatnonzero(~np.broadcast_to(void, self.excess.shape))
        labels = tuple(self.labels[i] if self.labels else str(i + 1) for i in kept)
        excess = Expression(self.excess.cells.ravel()[kept], self.excess.variables)
        return DraftRows(self.name, excess, self.equal, self.owner, labels)


@dataclass(frozen=True, eq=False)
class DraftMaximum:
    value: Expression
    pieces: list[Expression]
    overflow: bool


@dataclass(frozen=True, eq=False)
class DraftStock:
    position: Expression
    refill: Indices
    usage: Expression
    figures: Array  # rows: the unit, holding and shortage costs, the lead time, and whether sales are lost


class Draft:
    """The statement of one period, as `Period` collects it."""

    def __init__(self, processes: Collection[str]) -> None:
        self.processes = processes
        self.reads_time = False  # whether the statement asked which period it is
        self.variables = Variables()
        self.declared: dict[str, dict[str, Declared]] = {
            "state": {},
            "action": {},
            "noise": {},
            "recourse": {},
        }
        self.setups: list[int] = []
        self.limits: list[DraftRows] = []
        self.rows: list[DraftRows] = []
        self.maxima: list[DraftMaximum] = []
        self.slots: dict[str, Mask] = {}  # by state with slots: the cells of its matrix that exist
        self.next_values: dict[str, Expression] = {}
        self.terms: dict[str, tuple[Expression, bool]] = {}
        self.measures: dict[str, tuple[Expression, bool]] = {}
        self.tie_breaks: list[Expression] = []
        self.signals: list[tuple[Indices, Expression]] = []
        self.stocks: list[DraftStock] = []

    def set_next(self, name: str, kept: Expression, limit: Any) -> Expression:
        """Give a state its next value, less any overflow beyond `limit`, and return that."""
        states = self.declared["state"]
        if name not in states:
            raise StatementError("m.next: " + unknown("state", name, states))
        if name in self.next_values:
            raise StatementError(f"the state {name!r} is given two next values")
        shape = states[name].value.shape
        if kept.shape not in ((), shape):
            raise StatementError(f"the state {name!r} has shape {shape}, but its next value has {kept.shape}")
        kept = kept.broadcast(shape)
        within = None if limit is None else kept <= limit
        if within is not None and (within.void is None or not within.void.all()):
            overflow = self.add_maximum(
                f"overflow of {name}", [within.excess, Expression.of(0.0, self.variables)], overflow=True
            )
            kept = kept - overflow
            self.rows.append(DraftRows(f"{name} kept", -kept, equal=False, owner=overflow))
        self.next_values[name] = kept
        return kept

    def declare(
        self, kind: str, name: str, labels: Labels, shape: tuple[int, ...] | None = None, twin: bool = False
    ) -> Declared:
        """New variables of this `kind`. A `twin` is the state that keeps an up-front action of its name."""
        if not twin and any(name in declared for declared in self.declared.values()):
            raise StatementError(f"the name {name!r} is declared twice")
        if kind == "state" and (name in ("period", "memory") or name.removeprefix("last_") in self.processes):
            raise StatementError(f"a state cannot be called {name!r}: the observation uses that name")
        field = Field(name, checked_labels(name, labels))
        shape = shape or (() if field.labels is None else (field.size,))
        declared = Declared(field, self.variables.add(kind, field.entries, shape))
        self.declared[kind][name] = declared
        return declared

    def add_maximum(self, name: str | None, pieces: list[Expression], overflow: bool) -> Expression:
        """A variable above all the pieces. An `overflow` is exactly their largest, and may feed a state."""
        shape = sum(pieces[1:], pieces[0]).shape
        name = name or f"maximum of {next((piece for piece in pieces if any(piece.rows())), pieces[0])!r}"
        names = [f"{name} [{i + 1}]" for i in range(int(np.prod(shape)))] if shape else [name]
        value = self.variables.add("maximum", names, shape)
        pieces = [piece.broadcast(shape) for piece in pieces]
        self.maxima.append(DraftMaximum(value, pieces, overflow))
        self.rows += [DraftRows(name, piece - value, equal=False, owner=value) for piece in pieces]
        return value

    def action_entries(self, action: Any, what: str) -> Indices:
        """The numbers of the variables in `action`, which must be entries of a declared action."""
        rows, kinds = Expression.of(action, self.variables).rows(), self.variables.kinds
        if any(list(row.values()) != [1.0] or min(row) < 0 or kinds[min(row)] != "action" for row in rows):
            raise StatementError(f"{what} belongs to an action as m.action returned it, not to {action!r}")
        return np.array([min(row) for row in rows], dtype=np.intp)

    def made_of(self, value: Any, what: str, *kinds: str) -> Expression:
        """`value`, which may hold variables of these `kinds` alone."""
        expression = Expression.of(value, self.variables)
        if any(self.variables.kinds_in(cell) - set(kinds) for cell in expression.cells.flat):
            raise StatementError(f"{what} must be made of {' and '.join(kinds)} alone, not of {expression!r}")
        return expression

    def add_term(self, name: str, amount: Expression, paid: bool) -> None:
        if name in self.terms:
            amount, paid = amount + self.terms[name][0], self.terms[name][1]
        self.terms[name] = (amount, paid)

    def add_rows(self, rows: DraftRows) -> None:
        """File a constraint as a limit on the action, or as part of settling."""
        kinds = [self.variables.kinds_in(cell) for cell in rows.excess.cells.flat]
        if not any(used & {"recourse", "maximum"} for used in kinds):
            for cell, used in zip(rows.excess.cells.flat, kinds, strict=True):
                if used & {"noise", "product"} and not self._late().intersection(terms(cell)):
                    chosen = self.variables.names_in(cell, ["action", "setup", "state", "product"])
                    raise StatementError(
                        f"the constraint {rows.name!r} makes {chosen or 'the period'} depend on this "
                        f"period's noise, {self.variables.names_in(cell, ['noise', 'product'])}, which is "
                        "revealed after the action; give it a penalty, or a recourse variable or an "
                        "after_noise action that can satisfy it"
                    )
            self.limits.append(rows)
        else:
            self.rows.append(rows)

    def _late(self) -> set[int]:
        """The variables of the actions that follow the noise."""
        late = (action.value for action in self.declared["action"].values() if action.after_noise)
        return {min(row) for value in late for row in value.rows()}

    def check(self) -> None:
        if not self.declared["action"]:
            raise StatementError("no action is declared; call m.action")
        if CARRIED in self.declared["state"] and self._late():
            raise StatementError(f"a state cannot be called {CARRIED!r}: after_noise actions use that name")
        for name in sorted(self.declared["state"].keys() - self.next_values.keys()):
            raise StatementError(f"the state {name!r} has no next value; call m.next({name!r}, ...)")
        self._check_convex()

    def _check_convex(self) -> None:
        """A linear program can only push a maximum down, so nothing may gain from a larger one."""
        costs = {min(row) for each in self.maxima if not each.overflow for row in each.value.rows()}
        uses = [(f"the next value of {name!r}", value, True) for name, value in self.next_values.items()]
        uses += [(f"the term {name!r}", -amount, False) for name, (amount, _) in self.terms.items()]
        for rows in self.rows:
            excess = rows.excess if rows.owner is None else rows.excess + rows.owner
            uses.append((f"the constraint {rows.name!r}", excess, rows.equal))
        for place, expression, barred in uses if costs else ():
            for row in expression.rows():
                for i in costs.intersection(row) - {CONSTANT}:
                    if barred or row[i] < 0:
                        raise StatementError(
                            f"nonlinear term: the {self.variables.names[i]} in {place} is not convex; "
                            "a maximum may only be paid for or bounded above, so state this with m.recourse"
                        )
