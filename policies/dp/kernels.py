"""The loops over states, actions and outcomes.

Next states are cells of a box. State s and action a lead to the cells `state_cell[s] + action_cell[a] +
offset[j]`, with probability `chance[j]`, for j from `start[k]` up to `start[k + 1]`, where k = `key[s, a]`.
A key below zero marks an action that the state does not allow.

Pairs with the same key and the same first cell have the same outcomes, as when they order up to one level. So
each cell remembers the last key that began there, and the sum over outcomes is seldom repeated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from spgym.arrays import Array, Indices, Mask

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # numba found no folder to write in
        return numba.njit(nogil=True)(function)


class Moves(NamedTuple):
    key: Any  # 32-bit, as it is by far the largest
    state_cell: Indices
    action_cell: Indices
    start: Indices
    offset: Indices
    chance: Array


@compiled
def largest_sums(key: Any, by_state: Array, by_action: Array, by_key: Array) -> Array:
    """For each column, the largest sum of the three parts over the allowed pairs."""
    largest = np.full(by_state.shape[1], -np.inf)
    for s in range(key.shape[0]):
        for a in range(key.shape[1]):
            k = key[s, a]
            if k >= 0:
                for i in range(len(largest)):
                    largest[i] = max(largest[i], by_state[s, i] + by_action[a, i] + by_key[k, i])
    return largest


@compiled
def mark(moves: Moves, reached: Mask) -> None:
    """Mark every cell that some pair can lead to."""
    key, state_cell, action_cell, start, offset, _ = moves
    last_key = np.full(len(reached), -1, np.int32)
    for s in range(key.shape[0]):
        for a in range(key.shape[1]):
            k = key[s, a]
            if k >= 0:
                cell = state_cell[s] + action_cell[a]
                first = cell + offset[start[k]]
                if last_key[first] != k:
                    last_key[first] = k
                    for j in range(start[k], start[k + 1]):
                        reached[np.uintp(cell + offset[np.uintp(j)])] = True


@compiled
def improve(moves: Moves, action_reward: Array, key_reward: Array, later: Array, tie: float) -> Any:
    """Each state's best action and its value, less the state's own reward. Of ties, the first wins."""
    key, state_cell, action_cell, start, offset, chance = moves
    choice, best = np.full(len(key), -1), np.full(len(key), -np.inf)
    last_key, last_mean = np.full(len(later), -1, np.int32), np.empty(len(later))
    for s in range(key.shape[0]):
        for a in range(key.shape[1]):
            k = key[s, a]
            if k >= 0:
                cell = state_cell[s] + action_cell[a]
                first = np.uintp(cell + offset[start[k]])  # unsigned indices spare the test for negative ones
                if last_key[first] != k:
                    mean = 0.0
                    for j in range(start[k], start[k + 1]):
                        mean += chance[np.uintp(j)] * later[np.uintp(cell + offset[np.uintp(j)])]
                    last_key[first], last_mean[first] = k, mean
                value = action_reward[a] + key_reward[k] + last_mean[first]
                if value > best[s] + tie:
                    choice[s], best[s] = a, value
    return choice, best


@compiled
def expect(moves: Moves, keys: Indices, cells: Indices, later: Array) -> Array:
    """The mean of `later` after each state's own key and cell."""
    start, offset, chance = moves.start, moves.offset, moves.chance
    mean = np.zeros(len(keys))
    for s, k in enumerate(keys):
        if k >= 0:
            cell, value = cells[s], 0.0
            for j in range(start[k], start[k + 1]):
                value += chance[np.uintp(j)] * later[np.uintp(cell + offset[np.uintp(j)])]
            mean[s] = value
    return mean


@compiled
def spread(moves: Moves, keys: Indices, cells: Indices, probability: Array, later: Array) -> None:
    """Add each state's probability to the cells that follow it."""
    for s, k in enumerate(keys):
        if k >= 0 and probability[s] > 0:
            for j in range(moves.start[k], moves.start[k + 1]):
                later[cells[s] + moves.offset[j]] += probability[s] * moves.chance[j]
