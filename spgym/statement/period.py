"""The vocabulary in which a problem states one period."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import StatementError, unknown
from .arguments import Labels, checked_counts, checked_initial, checked_labels, checked_numbers
from .draft import Draft, DraftRows, DraftStock
from .expression import Constraint, Expression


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

    Args:
        t: The period. The compiler makes a `Period`; a statement only receives one.
        horizon: The number of periods; None in the long run.
        draft: Collects what is stated.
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
            declared = self._draft.declare("state", name, labels)
            declared.initial = checked_initial(name, initial, declared.value.shape).ravel()
            return declared.value
        names = checked_labels(name, labels)
        counts = checked_counts(f"the slots of {name!r}", slots, () if names is None else (len(names),))
        exists = self._draft.slots[name] = np.arange(counts.max()) < counts[..., None]
        if not exists.any():
            return self._of(np.zeros(exists.shape))
        entries = [
            f"{names[cell[0]]}, {cell[1] + 1}" if names else str(cell[0] + 1) for cell in np.argwhere(exists)
        ]
        return self.state(name, entries, initial=checked_initial(name, initial, exists.shape)[exists]).placed(
            exists
        )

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
        declared = self._draft.declare("action", name, labels)
        declared.set_bounds(low, high)
        if not np.isfinite(declared.low).all():
            raise StatementError(f"the action {name!r} needs a finite lower bound")
        what = f"the multiple of {name!r}"
        pack = checked_numbers(what, 0.0 if multiple is None else multiple, declared.value.shape).ravel()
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
        kept = self._draft.declare("state", name, labels, twin=True).value
        return self.next(name, chosen if self.first else kept)

    def setup(self, action: Expression) -> Expression:
        """Whether an action is taken at all, for a set-up cost or a minimum order.

        Args:
            action: An action as `action` returned it, or some of its entries.

        Returns:
            1 where it is positive, and 0 elsewhere.
        """
        entries = self._draft.action_entries(action, "a set-up")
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
        return self._draft.declare("noise", name, labels).value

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
        rows, columns = checked_labels(name, labels), checked_labels(name, by)
        if columns is None:
            declared = self._draft.declare("recourse", name, labels)
        else:
            pairs = [f"{row}, {column}" for row in rows or ("",) for column in columns]
            declared = self._draft.declare(
                "recourse", name, pairs, shape=(len(pairs) // len(columns), len(columns))
            )
        declared.set_bounds(low, high)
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
        return self._draft.add_maximum(None, [self._of(piece) for piece in pieces], overflow=False)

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
                unmet = self._draft.add_maximum(
                    label, [(wanted - stock)[stocked], self._of(0.0)], overflow=True
                )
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
        names = checked_labels(name, labels)
        inflow = inflow.broadcast(() if names is None else (len(names),))
        lead = checked_counts(f"the lead time of {name!r}", lead_time, inflow.shape)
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
        names = checked_labels(name, labels)
        if penalty is None:
            excess = stated.excess if names is None else stated.excess.broadcast((len(names),))
            rows = DraftRows(name, excess, stated.equal, labels=names)
            self._draft.add_rows(rows if stated.void is None else rows.without(stated.void))
        else:
            other = -stated.excess if stated.equal else self._of(0.0)
            self.pay(
                name,
                self._draft.add_maximum(f"breach of {name}", [stated.excess, other], overflow=False)
                * penalty,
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
            return self._draft.set_next(name, self._of(value), limit)
        kept = self._of(value).broadcast(exists.shape)[exists]
        most = None if limit is None else np.broadcast_to(limit, exists.shape)[exists]
        return (self._draft.set_next(name, kept, most) if exists.any() else kept).placed(exists)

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
        entries = self._draft.action_entries(action, "a signal")
        self._draft.signals.append(
            (entries, self._draft.made_of(signal, "a signal", "noise").broadcast(action.shape))
        )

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
        entries = self._draft.action_entries(refill, "a refill")
        lead = checked_counts("a stock's lead time", lead_time, refill.shape)
        given = (unit_cost, holding_cost, shortage_cost, lead, lost_sales)
        figures = np.array([np.broadcast_to(each, refill.shape).ravel() for each in given], dtype=float)
        position = self._draft.made_of(position, "a stock's position", "state").broadcast(refill.shape)
        usage = self._draft.made_of(usage, "a stock's usage", "noise", "action").broadcast(refill.shape)
        self._draft.stocks.append(DraftStock(position, entries, usage, figures))

    def _of(self, value: Any) -> Expression:
        return Expression.of(value, self._draft.variables)
