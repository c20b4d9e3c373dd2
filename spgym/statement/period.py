"""The vocabulary in which a problem states one period."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Indices
from ..errors import StatementError, unknown
from ..model import Field
from .draft import Declared, Draft, DraftMaximum, DraftRows, DraftStock
from .expression import Constraint, Expression

Labels: TypeAlias = Sequence[str] | int | None


class Period:
    """The `m` of `Problem.period`. Events run: observe, act, noise, settle, reward and next state.

    `t` counts periods from 0; `first` and `last` say whether it is the first or the last. Wherever `labels`
    are taken, None gives a scalar, and a count or a list of names gives a vector.
    """

    def __init__(self, t: int, horizon: int, draft: Draft) -> None:
        self.t, self.first, self.last = t, t == 0, t == horizon - 1
        self._draft = draft

    def state(self, name: str, labels: Labels = None, *, initial: Any = 0.0) -> Expression:
        """What is carried into this period. It needs a value in `next`."""
        declared = self._declare("state", name, labels)
        declared.initial = _numbers(f"the initial value of {name!r}", initial, declared)
        if not np.isfinite(declared.initial).all():
            raise StatementError(f"the initial value of {name!r} is infinite")
        return declared.value

    def action(
        self, name: str, labels: Labels = None, *, low: Any = 0.0, high: Any = None, integer: bool = False
    ) -> Expression:
        """What the policy chooses, before this period's noise is known."""
        declared = self._declare("action", name, labels)
        _bound(declared, low, high)
        declared.multiple[:] = integer
        if not np.isfinite(declared.low).all():
            raise StatementError(f"the action {name!r} needs a finite lower bound")
        if integer and (np.ceil(declared.low) > declared.high).any():
            raise StatementError(f"the integer action {name!r} has no whole number within its bounds")
        return declared.value

    def upfront(
        self, name: str, labels: Labels = None, *, low: Any = 0.0, high: Any = None, integer: bool = False
    ) -> Expression:
        """What the policy chooses once, in the first period. Afterwards it is part of the state."""
        chosen = self.action(name, labels, low=low, high=high, integer=integer)
        self._draft.declared["action"][name].upfront = True
        kept = self._declare("state", name, labels, twin=True).value
        return self.next(name, chosen if self.first else kept)

    def setup(self, action: Expression) -> Expression:
        """1 where `action` is positive and 0 elsewhere, to be multiplied by a set-up cost."""
        entries = self._action_entries(action, "a set-up")
        names = [f"setup of {self._draft.variables.names[i]}" for i in entries]
        self._draft.setups += entries.tolist()
        return self._draft.variables.add("setup", names, action.shape)

    def noise(self, name: str, labels: Labels = None) -> Expression:
        """This period's outcome of the process parameter called `name`."""
        if name in self._draft.declared["noise"]:
            return self._draft.declared["noise"][name].value
        if name not in self._draft.processes:
            raise StatementError(unknown("process parameter", name, self._draft.processes))
        return self._declare("noise", name, labels).value

    def recourse(
        self, name: str, labels: Labels = None, *, by: Labels = None, low: Any = 0.0, high: Any = None
    ) -> Expression:
        """What is settled once the noise is known, so as to maximise this period's reward.

        With `by`, a matrix whose columns have those labels. An entry with `high` 0 drops out.
        """
        rows, columns = _labels(name, labels), _labels(name, by)
        if columns is None:
            declared = self._declare("recourse", name, labels)
        else:
            pairs = [f"{row}, {column}" for row in rows or ("",) for column in columns]
            declared = self._declare(
                "recourse", name, pairs, shape=(len(pairs) // len(columns), len(columns))
            )
        _bound(declared, low, high)
        declared.dropped = (declared.low == 0) & (declared.high == 0)
        return declared.value

    def maximum(self, *pieces: Any) -> Expression:
        """The largest of the pieces, entry by entry: a convex cost such as holding or backlog."""
        if len(pieces) < 2:
            raise StatementError("m.maximum takes two or more pieces")
        return self._maximum(None, [self._of(piece) for piece in pieces], overflow=False)

    def require(self, name: str, constraint: Any, labels: Labels = None, *, penalty: Any = None) -> None:
        """A constraint. With a `penalty` it may be broken, at that cost per unit, paid as the term `name`."""
        if not isinstance(name, str) or not Constraint.accepts(constraint):
            raise StatementError(
                f"the constraint {name!r} must compare variables with <=, >= or ==, got {constraint!r}"
            )
        stated = Constraint.of(constraint, self._draft.variables)
        names = _labels(name, labels)
        if penalty is None:
            excess = stated.excess if names is None else stated.excess.broadcast((len(names),))
            rows = DraftRows(name, excess, stated.equal, labels=names)
            self._draft.add_rows(rows if stated.void is None else rows.without(stated.void))
        else:
            other = -stated.excess if stated.equal else self._of(0.0)
            self.pay(
                name, self._maximum(f"breach of {name}", [stated.excess, other], overflow=False) * penalty
            )

    def next(self, name: str, value: Any, *, limit: Any = None) -> Expression:
        """The state `name` in the next period, which is also returned. What exceeds `limit` is discarded."""
        states = self._draft.declared["state"]
        if name not in states:
            raise StatementError("m.next: " + unknown("state", name, states))
        if name in self._draft.next_values:
            raise StatementError(f"the state {name!r} is given two next values")
        kept, shape = self._of(value), states[name].value.shape
        if kept.shape not in ((), shape):
            raise StatementError(f"the state {name!r} has shape {shape}, but its next value has {kept.shape}")
        kept = kept.broadcast(shape)
        within = None if limit is None else kept <= limit
        if within is not None and (within.void is None or not within.void.all()):
            overflow = self._maximum(f"overflow of {name}", [within.excess, self._of(0.0)], overflow=True)
            kept = kept - overflow
            self._draft.rows.append(DraftRows(f"{name} kept", -kept, equal=False, owner=overflow))
        self._draft.next_values[name] = kept
        return kept

    def earn(self, name: str, amount: Any) -> None:
        """Money in, summed over entries, under the term `name`."""
        self._draft.add_term(name, self._of(amount).sum(), paid=False)

    def pay(self, name: str, amount: Any) -> None:
        """Money out, summed over entries, under the term `name`."""
        self._draft.add_term(name, -self._of(amount).sum(), paid=True)

    def record(self, name: str, measure: Any) -> None:
        """A measure that is not money: an amount is summed, and an inequality gives a share of periods."""
        share = Constraint.accepts(measure)
        if share:
            stated = Constraint.of(measure, self._draft.variables)
            if stated.equal or stated.excess.cells.size != 1:
                raise StatementError(f"the measure {name!r} must be an amount or a single inequality")
            measure = stated.excess
        before, was_share = self._draft.measures.get(name, (0.0, False))
        if name in self._draft.measures and (share or was_share):
            raise StatementError(f"the measure {name!r} is recorded twice")
        self._draft.measures[name] = (self._of(measure).sum() + before, share)

    def prefer(self, amount: Any) -> None:
        """Among settlements of equal reward, the simulator takes one with most of `amount`."""
        self._draft.tie_breaks.append(self._of(amount).sum())

    def signal(self, action: Expression, signal: Any) -> None:
        """Let each entry of `action`, in a decision rule, read only the past of its entry of `signal`."""
        entries = self._action_entries(action, "a signal")
        self._draft.signals.append((entries, self._only(signal, "noise", "a signal").broadcast(action.shape)))

    def stock(
        self,
        position: Any,
        *,
        refill: Expression,
        usage: Any,
        unit_cost: Any = 0.0,
        holding_cost: Any = 0.0,
        shortage_cost: Any = 0.0,
        lead_time: int = 0,
        lost_sales: bool = False,
    ) -> None:
        """Say that `position`, made of states, is a stock which `refill` adds to and `usage`, made of noise,
        draws on. It changes no reward: order-up-to and stock-valuing methods read it."""
        entries = self._action_entries(refill, "a refill")
        costs = [
            np.broadcast_to(cost, refill.shape).ravel() for cost in (unit_cost, holding_cost, shortage_cost)
        ]
        position = self._only(position, "state", "a stock's position").broadcast(refill.shape)
        usage = self._only(usage, "noise", "a stock's usage").broadcast(refill.shape)
        self._draft.stocks.append(
            DraftStock(position, entries, usage, np.array(costs), lead_time, lost_sales)
        )

    def _of(self, value: Any) -> Expression:
        return Expression.of(value, self._draft.variables)

    def _declare(
        self, kind: str, name: str, labels: Labels, shape: tuple[int, ...] | None = None, twin: bool = False
    ) -> Declared:
        if not twin and any(name in declared for declared in self._draft.declared.values()):
            raise StatementError(f"the name {name!r} is declared twice")
        if kind == "state" and (
            name in ("period", "memory") or name.removeprefix("last_") in self._draft.processes
        ):
            raise StatementError(f"a state cannot be called {name!r}: the observation uses that name")
        field = Field(name, _labels(name, labels))
        shape = shape or (() if field.labels is None else (field.size,))
        declared = Declared(field, self._draft.variables.add(kind, field.entries, shape))
        self._draft.declared[kind][name] = declared
        return declared

    def _maximum(self, name: str | None, pieces: list[Expression], overflow: bool) -> Expression:
        shape = sum(pieces[1:], pieces[0]).shape
        name = name or f"maximum of {next((piece for piece in pieces if any(piece.rows())), pieces[0])!r}"
        names = [f"{name} [{i + 1}]" for i in range(int(np.prod(shape)))] if shape else [name]
        value = self._draft.variables.add("maximum", names, shape)
        pieces = [piece.broadcast(shape) for piece in pieces]
        self._draft.maxima.append(DraftMaximum(value, pieces, overflow))
        self._draft.rows += [DraftRows(name, piece - value, equal=False, owner=value) for piece in pieces]
        return value

    def _action_entries(self, action: Any, what: str) -> Indices:
        rows, kinds = self._of(action).rows(), self._draft.variables.kinds
        if any(list(row.values()) != [1.0] or min(row) < 0 or kinds[min(row)] != "action" for row in rows):
            raise StatementError(f"{what} belongs to an action as m.action returned it, not to {action!r}")
        return np.array([min(row) for row in rows], dtype=np.intp)

    def _only(self, value: Any, kind: str, what: str) -> Expression:
        expression = self._of(value)
        if any(self._draft.variables.kinds_in(cell) - {kind} for cell in expression.cells.flat):
            raise StatementError(f"{what} must be made of {kind} alone, not of {expression!r}")
        return expression


def _labels(name: str, labels: Labels) -> tuple[str, ...] | None:
    if labels is None:
        return None
    names = [
        str(label)
        for label in (range(1, int(labels) + 1) if isinstance(labels, int | np.integer) else labels)
    ]
    if isinstance(labels, str) or not names or len(set(names)) < len(names):
        raise StatementError(f"{name!r} needs a positive count or a list of distinct labels, got {labels!r}")
    return tuple(names)


def _bound(declared: Declared, low: Any, high: Any) -> None:
    name = declared.field.name
    declared.low = _numbers(f"the lower bound of {name!r}", -np.inf if low is None else low, declared)
    declared.high = _numbers(f"the upper bound of {name!r}", np.inf if high is None else high, declared)
    for i in np.flatnonzero(declared.low > declared.high)[:1]:
        raise StatementError(
            f"{declared.field.entries[i]} has a lower bound of {declared.low[i]:g}, "
            f"above its upper bound of {declared.high[i]:g}"
        )


def _numbers(what: str, value: Any, declared: Declared) -> Array:
    if isinstance(value, Expression):
        early = "noise" in value.variables.kinds_in(value.sum().cells.item())
        raise StatementError(
            f"{what} must be a number, not {value!r}; use m.require"
            + (", and mind that an action is chosen before this period's noise is known" if early else "")
        )
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), declared.value.shape).ravel()
    except (TypeError, ValueError):
        raise StatementError(
            f"{what} must be numbers of shape {declared.value.shape}, got {value!r}"
        ) from None
    if np.isnan(array).any():
        raise StatementError(f"{what} is NaN")
    return array
