"""Typical sizes of a problem's money and quantities, so that tolerances can be relative.

This is dimensional analysis. The terms of one row share a unit, so a column whose size is unknown takes the
size at which its term equals the row's known terms. Sizes spread in this way from the noise. Columns that
the noise does not reach start from the initial state, then from limits, then from bounds, and last from what
they cost. Limits and bounds come late because they are often huge stand-ins for none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..processes import Noise
from ..solvers.scaling import row_numbers
from .stage import Stage


@dataclass(frozen=True)
class Units:
    """Positive sizes that are proportional to the user's units. They are orders of magnitude, not forecasts.

    Attributes:
        money: A typical period's reward, in size.
        state: A typical size of each entry of the state.
        action: The same for the action. A whole action's is at least 1.
        noise: The same for the noise.
        columns: By stage, the same for each column of z.
    """

    money: float
    state: Array
    action: Array
    noise: Array
    columns: Mapping[Stage, Array]


def typical_units(stages: Sequence[Stage], noise: Noise, initial: Array) -> Units:
    """The units of a problem with these distinct `stages`, this `noise` and this `initial` state."""
    first = stages[0].columns
    spread = np.nan_to_num(noise.sd(), posinf=0.0)  # a heavy tail has none, and the mean alone must do
    noise_size = np.sqrt(np.mean(noise.mean() ** 2 + spread**2, axis=0))
    places, width = _places(stages)
    rows = _Rows(stages, places, noise_size)
    bound, least = np.zeros(width), np.zeros(width)
    for stage, place in zip(stages, places, strict=True):
        chosen = np.r_[place[stage.columns.decision], place[stage.columns.recourse]]
        low, high = np.r_[stage.low, stage.recourse_low], np.r_[stage.high, stage.recourse_high]
        bound[chosen] = np.maximum(bound[chosen], np.maximum(np.abs(low), np.abs(high)))
        least[chosen] = np.maximum(least[chosen], np.maximum(low, -high))
    least[first.state] = np.abs(initial)

    size = np.zeros(width)  # zero stands for unknown
    size[places[0][first.noise]] = np.where(np.isfinite(noise_size), noise_size, 0.0)
    size = rows.spread(size, rows.needed)
    size = rows.spread(np.maximum(size, least), rows.needed)
    size = rows.spread(size, rows.allowed)
    size = rows.spread(np.where((size == 0) & np.isfinite(bound), bound, size), rows.allowed)
    size = np.where(bound > 0, np.minimum(size, bound), size)
    size[0] = 1.0
    for stage, place in zip(stages, places, strict=True):
        whole = place[stage.columns.decision][stage.integer]
        size[whole] = np.maximum(size[whole], 1.0)

    money, price = _money(stages, [size[place] for place in places]), np.zeros(width)
    for stage, place in zip(stages, places, strict=True):
        price[place] = np.maximum(price[place], np.abs(stage.reward))
    size = rows.spread(np.divide(money, price, out=size, where=(size == 0) & (price > 0)), rows.allowed)
    size[size == 0] = 1.0  # nothing depends on these
    columns = {stage: size[place] for stage, place in zip(stages, places, strict=True)}
    z = columns[stages[0]]
    return Units(money, z[first.state], z[first.action], z[first.noise], columns)


def _places(stages: Sequence[Stage]) -> tuple[list[Indices], int]:
    """One numbering of all stages' columns, in which they share the state, the action and the noise."""
    first = stages[0].columns
    places, width = [], first.width
    for stage in stages:
        place = width + np.arange(stage.columns.width)
        place[: first.action.stop] = np.arange(first.action.stop)
        place[stage.columns.noise] = np.arange(first.noise.start, first.noise.stop)
        places.append(place)
        width += stage.columns.width
    return places, width


class _Rows:
    """The sizes of the coefficients in all constraints, balances and products of all stages.

    A row's constant is `needed` if other terms must match it, as with a fixed demand. A capacity, or the
    coefficient of a set-up, is merely `allowed`.
    """

    def __init__(self, stages: Sequence[Stage], places: list[Indices], noise_size: Array) -> None:
        entries, signed, height = [], [], 0
        for stage, place in zip(stages, places, strict=True):
            columns, count = stage.columns, len(stage.product_noise)
            place = place.copy()
            place[columns.setup] = -1
            for matrix in (stage.limits.matrix, stage.rows.matrix, stage.next_state):
                entries.append((height + row_numbers(matrix), place[matrix.indices], matrix.data))
                height += matrix.shape[0]
            states, products = np.arange(columns.state.start, columns.state.stop), height + np.arange(count)
            entries += [
                (height - len(states) + np.arange(len(states)), states, np.ones(len(states))),
                (products, place[columns.product], np.ones(count)),
                (
                    products,
                    place[stage.product_factor],
                    noise_size[stage.product_noise - columns.noise.start],
                ),
            ]
            signed += [~stage.limits.equal, ~stage.rows.equal, np.zeros(len(states) + count, dtype=bool)]
            height += count
        row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
        constant = np.bincount(row, value * (column == 0), height)
        self.needed = np.abs(np.where(np.concatenate(signed), np.maximum(constant, 0.0), constant))
        self.allowed = np.bincount(row, np.abs(value) * (column <= 0), height).astype(float)
        kept = (column > 0) & (value != 0) & np.isfinite(value)
        self._row, self._column, self._value = row[kept], column[kept], np.abs(value[kept])

    def spread(self, size: Array, constant: Array) -> Array:
        """`size` with each zero filled in that some chain of rows links to a known size or a `constant`."""
        size = size.copy()
        while True:
            terms = self._value * size[self._column]
            known = np.hypot(constant, np.sqrt(np.bincount(self._row, terms**2, len(constant))))[self._row]
            new = (terms == 0) & (known > 0)
            count = np.bincount(self._column[new], minlength=len(size))
            logs = np.bincount(self._column[new], np.log(known[new] / self._value[new]), len(size))
            reached = (count > 0) & (size == 0)
            if not reached.any():
                return size
            # Where several rows suggest a size, their geometric mean; never zero, so that the loop ends.
            size[reached] = np.maximum(np.exp(logs[reached] / count[reached]), np.finfo(float).tiny)


def _money(stages: Sequence[Stage], sizes: list[Array]) -> float:
    """The median size of the reward's terms, which neither a prohibitive penalty nor a token cost moves."""
    terms = np.array(
        [
            np.bincount(row_numbers(each), np.abs(each.data) * size[each.indices], each.shape[0])
            for each, size in zip((stage.terms for stage in stages), sizes, strict=True)
        ]
    )
    used = np.count_nonzero(terms, axis=0)
    if not used.any():
        return 1.0
    return float(np.exp(np.median(np.log(terms.sum(axis=0)[used > 0] / used[used > 0]))))
