"""Turn stocks that actions draw on into echelon stocks, which only noise draws on (Clark and Scarf, 1960).

A stock's echelon is itself and every stock that it feeds. Moving goods within it changes nothing, so its
position is the sum of theirs, its usage is the demand on all of them, and a refill takes until it can reach
the furthest. Stocks whose positions share a state are one place with several refills, as in dual sourcing.
Places that can feed each other are peers, and a peer with a supply of its own is no part of the echelon.
"""

import dataclasses

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..model import Columns, Stocks


def as_echelons(stocks: Stocks, columns: Columns) -> Stocks:
    """`stocks`, with each that an action draws on replaced by its echelon."""
    if not stocks.usage[:, columns.action].nnz:
        return stocks
    from scipy.sparse.csgraph import connected_components

    position, usage = stocks.position.toarray(), stocks.usage.toarray()
    held = abs(stocks.position[:, columns.state])
    place = connected_components(held @ held.T)[1]
    first = np.unique(place, return_index=True)[1]  # a stock of each place
    draws = usage[first][:, columns.action.start + stocks.refill]  # places × stocks: units for one refilled
    usage[:, columns.action] = 0.0
    # All that a place has or awaits, whichever refill brings it.
    whole = np.array([_union(position[place == p]) for p in range(len(first))])
    has_demand = usage[first].any(axis=1)

    feeds = (draws > 0) @ (place[:, None] == np.arange(len(first)))
    group = connected_components(feeds, connection="strong")[1]
    from_peer = ((draws > 0) & (group[:, None] == group[place])).any(axis=0)
    supplied = np.isin(place, place[~from_peer])

    echelon, demand = position.copy(), usage.copy()
    lead_time, shortage_cost, lost = (
        stocks.lead_time.copy(),
        stocks.shortage_cost.copy(),
        stocks.lost_sales.copy(),
    )
    for i, top in enumerate(place):
        apart = supplied & (group[place] == group[top])
        content, delay = _downstream(top, place, draws * ~apart, stocks.lead_time)
        ends = (content > 0) & has_demand
        content[top] = 0.0
        echelon[i] += content @ whole
        demand[i] += content @ usage[first]
        lead_time[i] += int(delay[ends].max(initial=0))
        if ends.any() and not has_demand[top]:
            shortage_cost[i] = shortage_cost[i] or np.mean(stocks.shortage_cost[first][ends] / content[ends])
            lost[i] = stocks.lost_sales[first][ends].all()
    return dataclasses.replace(
        stocks,
        position=sparse.csr_array(echelon),
        usage=sparse.csr_array(demand),
        lead_time=lead_time,
        shortage_cost=shortage_cost,
        lost_sales=lost,
    )


def _union(positions: Array) -> Array:
    """Each column's largest coefficient, in size."""
    return np.take_along_axis(positions, np.abs(positions).argmax(axis=0)[None], axis=0)[0]


def _downstream(top: int, place: Indices, draws: Array, lead_time: Indices) -> tuple[Array, Array]:
    """For each place, the units of `top` in one unit there, and the periods that it takes to get there."""
    content, delay = np.zeros(len(draws)), np.full(len(draws), np.inf)
    content[top], delay[top] = 1.0, 0.0
    for _ in draws:  # no route passes more places than there are
        before = content.copy(), delay.copy()
        np.maximum.at(content, place, np.where(place == top, 0.0, content @ draws))
        np.minimum.at(delay, place, np.where(draws > 0, delay[:, None], np.inf).min(axis=0) + lead_time)
        if np.array_equal(before, (content, delay)):
            break
    return content, delay
