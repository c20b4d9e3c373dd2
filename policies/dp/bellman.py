"""Bellman's equations, solved over a finite horizon or for the long-run mean."""

from dataclasses import dataclass

import numpy as np

from spgym.arrays import Array

from .transitions import BellmanOperator, DecisionTable

TIE = 1e-11  # of a period's typical money: above the rounding of a sum of values
TOLERANCE = 1e-8  # of the same: how closely the long-run mean is bracketed
DAMPING = 0.8  # any weight below 1 lets a policy that cycles converge; near 1, the others lose little
SWEEPS = 20  # evaluations after an improvement, which together cost about as much as it does
DRIFT = 5000  # seasons that probabilities are given to settle: time for a slow drift to cross the states


@dataclass(frozen=True)
class OptimalValues:
    """For each period: the best rule, each state's value, and its probability under those rules.

    Attributes:
        highest: The most probable that each state ever is, on the way to the long run.
        reward: What the rules earn, in all or in one season; -inf if every policy meets a dead end.
        limit: What no policy beats.
        converged: Whether the two agree.
    """

    rules: list[DecisionTable]
    values: list[Array]
    probabilities: list[Array]
    highest: list[Array]
    reward: float
    limit: float
    converged: bool = True


def backward_induction(links: list[BellmanOperator], money: float) -> OptimalValues:
    """The optimum over a finite horizon, from the first period's only state."""
    rules, values = _improved(links, np.zeros(links[-1].following), money)
    probabilities = _forward(links, rules, np.ones(1))[:-1]
    return OptimalValues(rules, values, probabilities, probabilities, values[0][0], values[0][0])


def policy_iteration(links: list[BellmanOperator], start: int, money: float, rounds: int) -> OptimalValues:
    """The best mean reward of a season, by modified policy iteration (Puterman 1994, section 8.7).

    For any values V, no policy earns more than the largest entry of TV - V, where T is a season of Bellman
    steps, and the rules that attain TV earn the mean of TV - V under their own long-run probabilities.

    Args:
        links: The periods of a season.
        start: The initial state, among the first period's.
        money: A period's typical reward, in size.
        rounds: The most improvements.
    """
    later, tolerance = np.zeros(links[-1].following), TOLERANCE * money * len(links)
    for done in range(rounds):
        rules, values = _improved(links, later, money)
        live = np.isfinite(values[0])
        if not live[start]:
            return OptimalValues(rules, values, [], [], -np.inf, -np.inf)
        rise, same = values[0][live] - later[live], np.array_equal(live, np.isfinite(later))
        if same and np.ptp(rise) <= tolerance:
            break
        later = values[0]
        for _ in range((SWEEPS + done) * same):  # more as it drags on, since the rules then seldom change
            value = later
            for link, rule in zip(links[::-1], rules[::-1], strict=True):
                value = link.backward(rule, value)
            later = DAMPING * value + (1 - DAMPING) * later
        later = later - later[start]
    probabilities, highest = _long_run_probabilities(links, rules, start, max(SWEEPS * rounds, DRIFT))
    reward = float(probabilities[0][live] @ rise)
    values = [each - values[0][start] for each in values]
    converged = same and rise.max() - reward <= tolerance
    return OptimalValues(rules, values, probabilities, highest, reward, rise.max(), converged)


def _improved(
    links: list[BellmanOperator], later: Array, money: float
) -> tuple[list[DecisionTable], list[Array]]:
    rules, values = [], []
    for link in reversed(links):
        rule, later = link.best(later, TIE * money)
        rules.append(rule)
        values.append(later)
    return rules[::-1], values[::-1]


def _forward(links: list[BellmanOperator], rules: list[DecisionTable], first: Array) -> list[Array]:
    probabilities = [first]
    for link, rule in zip(links, rules, strict=True):
        probabilities.append(link.forward(rule, probabilities[-1]))
    return probabilities


def _long_run_probabilities(
    links: list[BellmanOperator], rules: list[DecisionTable], start: int, most: int
) -> tuple[list[Array], list[Array]]:
    first = (np.arange(links[-1].following) == start).astype(float)
    highest = [np.zeros(len(rule.choice)) for rule in rules]
    for _ in range(most):
        *season, following = _forward(links, rules, first)
        highest = [np.maximum(*pair) for pair in zip(highest, season, strict=True)]
        if np.abs(following - first).sum() <= TOLERANCE:
            break
        first = DAMPING * following + (1 - DAMPING) * first
    return season, highest
