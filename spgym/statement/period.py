"""The vocabulary in which a problem states one period."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, Indices
from ..errors import StatementError, unknown
from ..limits import check_limit
from ..model import Field
from .draft import Declared, Draft, DraftMaximum, DraftRows, DraftStock
from .expression import Constraint, Expression

Labels: TypeAlias = Sequence[str] | int | None


class Pipeline(NamedTuple):
    """What `Period.pipeline` returns. Each part is shaped like what goes in; `due` has one more axis.

    Attributes:
        arriving: What comes out in this period.
        under_way: What went in earlier and had not come out when this period began.
        due: The same, by when it comes out: `due[..., 0]` now, `due[..., 1]` in the next period, and so on.
    """

    arriving: Expression
    under_way: Expression
    due: Expression


class Period:
    """The `m` of `Problem.period`.

    Events run: observe, act, noise, act again (`after_noise`), settle, reward and next state. Wherever
    `labels` are taken, None gives a scalar, and a count or a list of names gives a vector. Numbers broadcast.

    Attributes:
        t: The period, from 0.
        first: Whether it is the first. In the long run, none is.
        last: Whether it is the last. In the long run, none is.
    """

    t: int
    first: bool
    last: bool

    def __init__(self, t: int, horizon: int | None, draft: Draft) -> None:
        self._time = {"t": t, "first": t == 0 and horizon is not None, "last": t + 1 == horizon}
        self._draft, self._long_run = draft, horizon is None

    if not TYPE_CHECKING:  # so that type checkers still find misspelt methods

        def __getattr__(self, name):
            if name not in ("t", "first", "last"):
                raise AttributeError(f"'Period' object has no attribute {name!r}")
            self._draft.reads_time |= name == "t" or not self._long_run
            return self._time[name]

    def state(self, name: str, labels: Labels = None, *, initial: Any = 0.0, slots: Any = None) -> Expression:
        """Declare what is carried into this period. It needs a value in `next`.

        Args:
            name: Its name in the observation.
            labels: Its entries.
            initial: Its value before the first period.
            slots: For each entry, a number of values to keep, such as one for each age. The state then has
                one more axis, as long as the largest number; cells beyond an entry's own number are zero.

        Returns:
            The state.
        """
        if slots is None:
            declared = self._declare("state", name, labels)
            declared.initial = _initial(name, initial, declared.value.shape).ravel()
            return declared.value
        names = _labels(name, labels)
        counts = _counts(f"the slots of {name!r}", slots, () if names is None else (len(names),))
        exists = self._draft.slots[name] = np.arange(counts.max()) < counts[..., None]
        if not exists.any():
            return self._of(np.zeros(exists.shape))
        entries = [
            f"{names[cell[0]]}, {cell[1] + 1}" if names else str(cell[0] + 1) for cell in np.argwhere(exists)
        ]
        return self.state(name, entries, initial=_initial(name, initial, exists.shape)[exists]).placed(exists)

    def action(
        self,
        name: str,
        labels: Labels = None,
        *,
        low: Any = 0.0,
        high: Any = None,
        integer: bool = False,
        multiple: Any = None,
        after_noise: bool = False,
    ) -> Expression:
        """Declare what the policy chooses.

        Args:
            name: Its name in the action.
            labels: Its entries.
            low: Its least value, which must be finite.
            high: Its greatest value; None for no limit.
            integer: Whether it is a whole number.
            multiple: A pack size, of which it is a whole multiple; 0 for an entry that has none.
            after_noise: Choose it once this period's noise is known, and not before.

        Returns:
            The action.
        """
        declared = self._declare("action", name, labels)
        _bound(declared, low, high)
        if not np.isfinite(declared.low).all():
            raise StatementError(f"the action {name!r} needs a finite lower bound")
        what = f"the multiple of {name!r}"
        pack = _numbers(what, 0.0 if multiple is None else multiple, declared.value.shape).ravel()
        if not np.isfinite(pack).all() or (pack < 0).any() or (integer and (pack % 1).any()):
            raise StatementError(f"{what} must be a positive {'whole ' * integer}number, got {multiple!r}")
        declared.multiple, declared.after_noise = np.where(pack > 0, pack, float(integer)), bool(after_noise)
        step = np.where(declared.multiple > 0, declared.multiple, np.nan)
        if (np.ceil(declared.low / step) * step > declared.high).any():
            kind, value = ("action", "multiple") if pack.any() else ("integer action", "whole number")
            raise StatementError(f"the {kind} {name!r} has no {value} within its bounds")
        return declared.value

    def upfront(
        self, name: str, labels: Labels = None, *, low: Any = 0.0, high: Any = None, integer: bool = False
    ) -> Expression:
        """Declare what the policy chooses once, in the first period. Afterwards it is part of the state.

        Args:
            name: Its name in the action and in the observation.
            labels: Its entries.
            low: Its least value, which must be finite.
            high: Its greatest value; None for no limit.
            integer: Whether it is a whole number.

        Returns:
            The value chosen, in every period.
        """
        if self._long_run:
            raise StatementError(
                f"long_run needs periods that repeat, but {name!r} is chosen only in the first"
            )
        chosen = self.action(name, labels, low=low, high=high, integer=integer)
        self._draft.declared["action"][name].upfront = True
        kept = self._declare("state", name, labels, twin=True).value
        return self.next(name, chosen if self.first else kept)

    def setup(self, action: Expression) -> Expression:
        """Whether an action is taken at all, for a set-up cost or a minimum order.

        Args:
            action: An action as `action` returned it, or some of its entries.

        Returns:
            1 where it is positive, and 0 elsewhere.
        """
        entries = self._action_entries(action, "a set-up")
        names = [f"setup of {self._draft.variables.names[i]}" for i in entries]
        self._draft.setups += entries.tolist()
        return self._draft.variables.add("setup", names, action.shape)

    def noise(self, name: str, labels: Labels = None) -> Expression:
        """Read a process.

        Args:
            name: The name of a parameter that is a process.
            labels: Its series.

        Returns:
            This period's outcome.
        """
        if name in self._draft.declared["noise"]:
            return self._draft.declared["noise"][name].value
        if name not in self._draft.processes:
            raise StatementError(unknown("process parameter", name, self._draft.processes))
        return self._declare("noise", name, labels).value

    def recourse(
        self, name: str, labels: Labels = None, *, by: Labels = None, low: Any = 0.0, high: Any = None
    ) -> Expression:
        """Declare what is settled once the noise is known, so as to maximise this period's reward alone.

        Args:
            name: Its name in messages.
            labels: Its entries, or rows.
            by: The labels of the columns, for a matrix.
            low: Its least value; None for no limit.
            high: Its greatest value; None for no limit. An entry with `high` 0 drops out.

        Returns:
            The recourse.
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
        """A convex cost, such as that of holding or backlog. It may only be paid for, or bounded above.

        Args:
            *pieces: Two or more expressions or numbers.

        Returns:
            The largest of them, entry by entry.
        """
        if len(pieces) < 2:
            raise StatementError("m.maximum takes two or more pieces")
        return self._maximum(None, [self._of(piece) for piece in pieces], overflow=False)

    def serve(self, demand: Any, supplies: Any) -> Expression:
        """Meet demand as far as supplies go, in an order that nobody chooses, such as the newest first.

        The simulator follows the order exactly. A linear program may take less, or take in another order, so
        its optimum is a bound.

        Args:
            demand: What is asked for, which is never negative.
            supplies: What is on hand, which is never negative; or a list of such, to be used up in turn.

        Returns:
            What is taken; for a list, with a first axis that says from which.
        """
        several = isinstance(supplies, list | tuple)
        stocks = [self._of(each) for each in (supplies if several else [supplies])]
        wanted = self._of(demand)
        name, taken = f"unmet {wanted!r}", []
        wanted = wanted.broadcast(sum(stocks, wanted).shape)
        for k, stock in enumerate(each.broadcast(wanted.shape) for each in stocks):
            stocked = np.reshape([bool(row) for row in stock.rows()], stock.shape)  # the rest need no column
            unmet = wanted[stocked]
            if stocked.any():
                label = f"{name} after supply {k + 1}" if several else name
                unmet = self._maximum(label, [(wanted - stock)[stocked], self._of(0.0)], overflow=True)
                self._draft.rows.append(DraftRows(label, unmet - wanted[stocked], equal=False, owner=unmet))
            taken.append((wanted[stocked] - unmet).placed(stocked))
            wanted = wanted - taken[-1]
        return self._of(taken) if several else taken[0]

    def pipeline(
        self, name: str, inflow: Any, lead_time: Any, labels: Labels = None, *, initial: Any = 0.0
    ) -> Pipeline:
        """State a lead time: what goes in now comes out `lead_time` periods later.

        Args:
            name: The name of the state that holds what is under way.
            inflow: What goes in, such as an order: a scalar or a vector.
            lead_time: Whole periods, for all entries or for each. With 0 it comes out at once.
            labels: The names of a vector's entries; by default they are numbered.
            initial: What is under way before the first period, shaped like `due`.

        Returns:
            What is `arriving` now, what is `under_way`, and when that is `due`.
        """
        inflow = self._of(inflow)
        labels = len(inflow) if labels is None and inflow.shape else labels
        names = _labels(name, labels)
        inflow = inflow.broadcast(() if names is None else (len(names),))
        lead = _counts(f"the lead time of {name!r}", lead_time, inflow.shape)
        due = self.state(name, labels, initial=initial, slots=lead)
        slot = np.arange(due.shape[-1])
        moved = due[..., np.roll(slot, -1)] * (slot < lead[..., None] - 1)
        self.next(name, moved + inflow[..., None] * (slot == lead[..., None] - 1))
        return Pipeline(due[..., :1].sum(axis=-1) + inflow * (lead == 0), due.sum(axis=-1), due)

    def require(self, name: str, constraint: Any, labels: Labels = None, *, penalty: Any = None) -> None:
        """State a constraint.

        Args:
            name: Its name in messages, and that of its penalty among the terms.
            constraint: A comparison with <=, >= or ==.
            labels: The names of its rows.
            penalty: If given, it may be broken at this cost per unit.
        """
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
        """Give a state its value in the next period.

        Args:
            name: The state.
            value: Its next value. For a state with slots, cells beyond an entry's own are dropped.
            limit: What exceeds this is discarded.

        Returns:
            The next value, within the limit.
        """
        exists = self._draft.slots.get(name)
        if exists is None:
            return self._next(name, self._of(value), limit)
        kept = self._of(value).broadcast(exists.shape)[exists]
        most = None if limit is None else np.broadcast_to(limit, exists.shape)[exists]
        return (self._next(name, kept, most) if exists.any() else kept).placed(exists)

    def earn(self, name: str, amount: Any) -> None:
        """Take money in.

        Args:
            name: The term under which it is reported.
            amount: The money, which is summed over entries.
        """
        self._draft.add_term(name, self._of(amount).sum(), paid=False)

    def pay(self, name: str, amount: Any) -> None:
        """Pay money out.

        Args:
            name: The term under which it is reported.
            amount: The money, which is summed over entries.
        """
        self._draft.add_term(name, -self._of(amount).sum(), paid=True)

    def record(self, name: str, measure: Any) -> None:
        """Report something that is not money.

        Args:
            name: Its name in results.
            measure: An amount, which is summed; or one inequality, for the share of periods when it holds.
        """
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
        """Break ties between settlements of equal reward.

        Args:
            amount: What the simulator then takes most of.
        """
        self._draft.tie_breaks.append(self._of(amount).sum())

    def signal(self, action: Expression, signal: Any) -> None:
        """Keep decision rules small: each entry of an action reads only the past of its own signal.

        Args:
            action: An action as `action` returned it.
            signal: An expression of noise alone, shaped like the action.
        """
        entries = self._action_entries(action, "a signal")
        self._draft.signals.append((entries, self._only(signal, "a signal", "noise").broadcast(action.shape)))

    def stock(
        self,
        position: Any,
        *,
        refill: Expression,
        usage: Any,
        unit_cost: Any = 0.0,
        holding_cost: Any = 0.0,
        shortage_cost: Any = 0.0,
        lead_time: Any = 0,
        lost_sales: Any = False,
    ) -> None:
        """Describe a stock, for order-up-to and stock-valuing methods. It changes no reward.

        Args:
            position: What is on hand or under way, less what is owed. It is made of states.
            refill: The action that adds to it, with an entry for each stock.
            usage: What draws on it: noise, and actions that refill other stocks. With such actions, methods
                see its echelon: this stock and all that it feeds.
            unit_cost: Per unit of the refill.
            holding_cost: Per unit left after a period.
            shortage_cost: Per unit short.
            lead_time: The periods before a refill can be used; with 0 it serves this period's demand.
            lost_sales: Whether unmet demand is lost, and not owed.
        """
        entries = self._action_entries(refill, "a refill")
        lead = _counts("a stock's lead time", lead_time, refill.shape)
        given = (unit_cost, holding_cost, shortage_cost, lead, lost_sales)
        figures = np.array([np.broadcast_to(each, refill.shape).ravel() for each in given], dtype=float)
        position = self._only(position, "a stock's position", "state").broadcast(refill.shape)
        usage = self._only(usage, "a stock's usage", "noise", "action").broadcast(refill.shape)
        self._draft.stocks.append(DraftStock(position, entries, usage, figures))

    def _next(self, name: str, kept: Expression, limit: Any) -> Expression:
        states = self._draft.declared["state"]
        if name not in states:
            raise StatementError("m.next: " + unknown("state", name, states))
        if name in self._draft.next_values:
            raise StatementError(f"the state {name!r} is given two next values")
        shape = states[name].value.shape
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

    def _only(self, value: Any, what: str, *kinds: str) -> Expression:
        expression = self._of(value)
        if any(self._draft.variables.kinds_in(cell) - set(kinds) for cell in expression.cells.flat):
            raise StatementError(f"{what} must be made of {' and '.join(kinds)} alone, not of {expression!r}")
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
    shape = declared.value.shape
    declared.low = _numbers(f"the lower bound of {name!r}", -np.inf if low is None else low, shape).ravel()
    declared.high = _numbers(f"the upper bound of {name!r}", np.inf if high is None else high, shape).ravel()
    for i in np.flatnonzero(declared.low > declared.high)[:1]:
        raise StatementError(
            f"{declared.field.entries[i]} has a lower bound of {declared.low[i]:g}, "
            f"above its upper bound of {declared.high[i]:g}"
        )


def _initial(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = _numbers(f"the initial value of {name!r}", value, shape)
    if not np.isfinite(array).all():
        raise StatementError(f"the initial value of {name!r} is infinite")
    return array


def _counts(what: str, value: Any, shape: tuple[int, ...]) -> Indices:
    array = _numbers(what, value, shape)
    for wrong in array[(array < 0) | (array != np.floor(array))][:1]:
        raise StatementError(
            f"{what} must {'not be negative' if wrong < 0 else 'be a whole number'}, got {wrong:g}"
        )
    check_limit("horizon", array.max(initial=0), what)
    return array.astype(np.intp)


def _numbers(what: str, value: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(value, Expression):
        early = "noise" in value.variables.kinds_in(value.sum().cells.item())
        raise StatementError(
            f"{what} must be a number, not {value!r}; use m.require"
            + (", and mind that an action is chosen before this period's noise is known" if early else "")
        )
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise StatementError(f"{what} must be numbers of shape {shape}, got {value!r}") from None
    if np.isnan(array).any():
        raise StatementError(f"{what} is NaN")
    return array
