"""The inventory position and the usage of the stocks that a problem declares with `m.stock`.

Every result has one entry for each stock, in the order of `Stocks.names`; `by_action` places them by action.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...model import Model, Stage, Stocks


class Affine(NamedTuple):
    """The map x -> constant + matrix @ x, with a row for each stock. The arrays are shared: do not edit."""

    constant: Array
    matrix: Array

    def __call__(self, x: Array) -> Array:
        """The value at a vector, or at each of a batch."""
        return self.constant + x @ self.matrix.T


def stocks_of(model: Model, t: int) -> Stocks:
    """The declared stocks of period `t`, for a method that needs the trait "declared stocks"."""
    stocks = model.stages[t].stocks
    assert stocks is not None  # such a method is refused otherwise
    return stocks


def position(model: Model, t: int) -> Affine:
    """The inventory position: what is on hand or on order, less what is owed.

    Args:
        model: A compiled problem.
        t: The period, from 0.

    Returns:
        The map from the state at the start of period `t`; it has no rows if no stock is declared.
    """
    return model.shared(_maps)[model.stages[t]][0]


def usage(model: Model, t: int) -> Affine:
    """The demand that one period puts on each stock.

    Args:
        model: A compiled problem.
        t: The period, from 0.

    Returns:
        The map from the noise of period `t`; it has no rows if no stock is declared.
    """
    return model.shared(_maps)[model.stages[t]][1]


def lead_time_demand(model: Model, t: int, noise: Array) -> Array:
    """The usage that the order of period `t` must cover: that of periods t to t + lead time.

    Args:
        model: A compiled problem.
        t: The period of the order, from 0.
        noise: The noise from period `t` on, (paths, periods, series). Periods beyond it count as nothing.

    Returns:
        The total for each path and stock.
    """
    lead_time = stocks_of(model, t).lead_time
    total = np.zeros((len(noise), len(lead_time)))
    for k in range(min(int(lead_time.max()) + 1, noise.shape[1])):
        total += usage(model, t + k)(noise[:, k]) * (k <= lead_time)
    return total


def by_action(model: Model, t: int, values: Array) -> Array:
    """Move each stock's value to the entry of the action that refills it.

    Args:
        model: A compiled problem.
        t: The period, from 0.
        values: An array whose last axis is the stocks.

    Returns:
        An array whose last axis is the action, with zero for an action that refills no stock.
    """
    placed, stocks = np.zeros((*values.shape[:-1], model.action_fields.size)), model.stages[t].stocks
    if stocks is not None:
        placed[..., stocks.refill] = values
    return placed


def _maps(model: Model) -> dict[Stage, tuple[Affine, Affine]]:
    maps = {}
    for stage in model.distinct_stages:
        stocks, columns = stage.stocks, stage.columns
        held = used = np.zeros((0, columns.width))
        if stocks is not None:
            held, used = stocks.position.toarray(), stocks.usage.toarray()
        maps[stage] = (
            Affine(held[:, 0].copy(), held[:, columns.state].copy()),
            Affine(used[:, 0].copy(), used[:, columns.noise].copy()),
        )
    return maps
