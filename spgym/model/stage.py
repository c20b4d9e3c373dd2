"""One period as sparse matrices.

Every matrix has the same columns, z = [1 | state | action | set-up | noise | product | recourse], so any
quantity of the period is `matrix @ z`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, Indices, Mask, Sparse, constant


@dataclass(frozen=True)
class Columns:
    """Where each kind of column lies in z. Column 0 is the constant."""

    state: slice
    action: slice
    setup: slice
    noise: slice
    product: slice
    recourse: slice

    @classmethod
    def of_sizes(cls, *sizes: int) -> Self:
        edges = np.cumsum([1, *sizes]).tolist()
        return cls(*map(slice, edges[:-1], edges[1:]))

    @cached_property
    def decision(self) -> slice:
        """What is chosen before the noise: the action, and the set-ups that it needs."""
        return slice(self.action.start, self.setup.stop)

    @property
    def width(self) -> int:
        return self.recourse.stop


@dataclass(frozen=True)
class Rows:
    """Constraints `matrix @ z <= 0`, or `== 0` where `equal`."""

    matrix: Sparse
    equal: Mask
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def where(self, keep: Mask) -> "Rows":
        names = tuple(name for name, kept in zip(self.names, keep, strict=True) if kept)
        return Rows(self.matrix[np.flatnonzero(keep)], self.equal[keep], names)


@dataclass(frozen=True)
class Maximum:
    """Recourse columns of z that equal the largest of `piece @ z`, entry by entry.

    A cost maximum is exact in a linear program, which pushes it down on to its rows. An `overflow`, what a
    state loses above its limit, is exact only in the simulator: a program may also discard below the limit.
    """

    columns: slice
    pieces: tuple[Sparse, ...]
    overflow: bool


@dataclass(frozen=True)
class Stocks:
    """The stocks of a period, one entry for each, for order-up-to and stock-valuing methods."""

    names: tuple[str, ...]
    position: Sparse  # the inventory position, from the state columns of z
    refill: Indices  # the entry of the action that adds to it
    usage: Sparse  # the period's demand on it, from the noise columns of z
    unit_cost: Array
    holding_cost: Array
    shortage_cost: Array
    lead_time: Indices  # periods before a refill can serve demand; 0 is this period's demand
    lost_sales: Mask  # unmet demand is lost at once rather than backlogged


@dataclass(frozen=True, eq=False)
class Stage:
    """One compiled period. Periods that are stated alike share one Stage."""

    columns: Columns
    names: tuple[str, ...]  # of every column of z

    # The decision. An up-front action is inactive, and fixed at zero, after the first period.
    low: Array
    high: Array  # as stated, so perhaps infinite; Model.action_high is finite
    integer: Mask
    active: Mask  # over the action alone
    multiple: Array  # over the action alone: the step between its values, such as a pack; 0 if continuous
    setup_of: Indices  # the entry of the action that each set-up allows
    limits: Rows  # on state and decision alone

    # Settling. Product k is z[product_noise[k]] * z[product_factor[k]], a noise times a state or an action.
    product_noise: Indices
    product_factor: Indices
    recourse_low: Array
    recourse_high: Array
    rows: Rows  # includes the rows that bound each maximum
    row_owner: Indices  # the column of the maximum that a row bounds, or -1
    maxima: tuple[Maximum, ...]  # each may use those before it
    tie_break: Array  # over z; the simulator prefers more of it among equal rewards

    # The outcome.
    terms: Sparse  # a row for each of Model.terms, with costs negative
    reward: Array  # their sum
    measures: Sparse  # a row for each of Model.measures
    next_state: Sparse

    # Hints for methods. Signal k is read by action signal_owner[k]; an action with none reads all noise.
    signals: Sparse
    signal_owner: Indices
    stocks: Stocks | None

    @property
    def decision_size(self) -> int:
        return len(self.low)

    @property
    def recourse_size(self) -> int:
        return len(self.recourse_low)

    @property
    def delay(self) -> int:
        """The longest lead time that is declared, or that the state's equations show; at least 1."""
        state, uses = self.columns.state, abs(self.next_state)
        moves = uses[:, state]
        reached, periods = uses[:, state.stop :].sum(axis=1) > 0, 1
        while (more := (moves @ reached > 0) & ~reached).any():
            reached, periods = reached | more, periods + 1
        return periods if self.stocks is None else max(periods, int(self.stocks.lead_time.max()))

    def maximum_columns(self, overflow: bool) -> Mask:
        """Which columns of z are cost maxima, or overflows."""
        mask = np.zeros(self.columns.width, dtype=bool)
        for maximum in self.maxima:
            mask[maximum.columns] = maximum.overflow == overflow
        return mask

    def lift(self, state: Array, decision: Array, noise: Array) -> Array:
        """z for a batch, with the recourse at zero."""
        columns, count = self.columns, len(state)
        rest = constant(0.0, count, columns.recourse.stop - columns.noise.stop)
        z = np.concatenate((constant(1.0, count, 1), state, decision, noise, rest), 1)
        if len(self.product_noise):
            z[:, columns.product] = z[:, self.product_noise] * z[:, self.product_factor]
        return z
