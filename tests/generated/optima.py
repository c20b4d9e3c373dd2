"""Exact optima, and the mean cost of a policy's episodes, by code that uses nothing of spgym's.

Everything here is a cost, in the units in which a case was drawn.
"""

import itertools
from functools import cache, cached_property

import numpy as np
from scipy import ndimage, optimize, sparse


class Sum:
    """A linear expression: coefficients by column, with the constant under None."""

    __array_ufunc__ = None  # a NumPy number on the left defers to these operators

    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        terms = dict(self.terms)
        for column, value in (other.terms if isinstance(other, Sum) else {None: other}).items():
            terms[column] = terms.get(column, 0.0) + value
        return Sum(terms)

    def __mul__(self, factor):
        return Sum({column: factor * value for column, value in self.terms.items()})

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return -1 * self + other

    __radd__, __rmul__ = __add__, __mul__


class Program:
    """A mixed-integer program for SciPy."""

    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, low=0.0, high=np.inf, integer=False):
        self.columns.append((low, high, integer))
        return Sum({len(self.columns) - 1: 1.0})

    def at_most(self, left, right):
        self.rows.append((Sum({}) + left - right).terms)

    def equal(self, left, right):
        self.at_most(left, right)
        self.at_most(right, left)

    def maximum(self, *pieces):
        largest = self.variable(-np.inf)
        for piece in pieces:
            self.at_most(piece, largest)
        return largest

    def minimum(self, *pieces):
        """Of quantities that are never negative, where more of it is better."""
        least = self.variable()
        for piece in pieces:
            self.at_most(least, piece)
        return least

    def least(self, cost):
        low, high, integer = np.array(self.columns, dtype=float).T
        cells = [
            (value, i, column)
            for i, row in enumerate([cost.terms, *self.rows])
            for column, value in row.items()
            if column is not None
        ]
        values, rows, columns = zip(*cells, strict=True)
        places = np.array([rows, columns], dtype=np.int32)  # as older releases of milp need
        matrix = sparse.csr_array((values, tuple(places)), shape=(1 + len(self.rows), len(low)))
        limits = optimize.LinearConstraint(matrix[1:], ub=[-row.get(None, 0.0) for row in self.rows])
        weight = 1e4  # keeps a rare path's costs above the solver's absolute tolerances
        found = optimize.milp(
            weight * matrix[[0]].toarray()[0],
            constraints=limits,
            integrality=integer,
            bounds=optimize.Bounds(low, high),
            options={"mip_rel_gap": 1e-8},
        )
        assert found.success, found.message
        return found.fun / weight + cost.terms.get(None, 0.0)


class Tree:
    """A case that is solved on its whole scenario tree, and whose policies are run on every path.

    It gives `horizon`, `initial`, `law(t)` (rows of noise and their probabilities), `decide(program, t,
    state)` and `settle(program, t, state, action, noise)`, which returns the cost and the next state.
    """

    accuracy = 1e-6

    @cached_property
    def optimum(self):
        program, nodes, costs = Program(), [(1.0, self.initial)], {}
        for t in range(self.horizon):
            children = []
            for weight, state in nodes:
                action = self.decide(program, t, state)
                for noise, chance in zip(*self.law(t), strict=True):
                    cost, following = self.settle(program, t, state, action, noise)
                    children.append((weight * chance, following))
                    for column, value in (Sum({}) + cost).terms.items():
                        costs[column] = costs.get(column, 0.0) + weight * chance * value
            nodes = children
        return program.least(Sum(costs))

    def paths(self):
        """Every path (paths × periods × series), and its probability."""
        laws = [self.law(t) for t in range(self.horizon)]
        noise = np.array(list(itertools.product(*(rows for rows, _ in laws))), dtype=float)
        chances = np.prod(list(itertools.product(*(chance for _, chance in laws))), axis=1)
        return noise, chances


class Recursion:
    """A case whose policies are scored on sampled paths, with the optimal value as a control variate.

    An episode counts the optimum plus, in each period, what its action adds to the expected cost from then
    on. The mean of that is the policy's, and its spread falls to nothing as the policy nears the optimum.
    A case gives `horizon`, `initial`, `optimum`, `step(t, state, action, noise)`, which returns the cost and
    the next state, and `regret(t, state, action, past noise)`. States and actions are lists of arrays.
    """

    warmup = 0

    def replay(self, actions, noise):
        """For each episode, its cost by a plain loop, and its score."""
        state = [np.full(len(noise), float(each)) for each in self.initial]
        total, score = 0.0, self.optimum
        for t in range(self.warmup + self.horizon):
            action = list(actions[:, t].T)
            cost, following = self.step(t, state, action, noise[:, t, 0])
            if t >= self.warmup:
                total, score = total + cost, score + self.regret(t, state, action, noise[:, :t, 0])
            state = following
        return total, score


class Lattice(Recursion):
    """Dynamic programming over the whole states in a `box`, and the actions in `choices` that are `allowed`.

    A unit of state outside the box costs `steepest` in each period, which is more than it truly can. So the
    values never lie below the true ones, and equal them if a larger box changes nothing.
    """

    accuracy = 1e-6

    def allowed(self, state, action):
        return True

    def phase(self, t):
        """The first period that is like period t."""
        return t

    @cached_property
    def backup(self):
        """Bellman's equation: a function from a period and the next one's values to its own."""
        shape = [high - low + 1 for low, high in self.box]
        points = np.indices(shape).reshape(len(shape), -1, 1, 1)
        state = [point + low for point, (low, _) in zip(points, self.box, strict=True)]
        action = [each[:, None] for each in np.array(list(itertools.product(*self.choices))).T]
        barred = np.where(self.allowed(state, action), 0.0, np.inf)

        @cache
        def period(t):
            noise, chances = self.law(t)
            cost, following = self.step(t, state, action, noise)
            places, outside = self._placed(following)
            index = np.ravel_multi_index([np.rint(each).astype(int) for each in places], shape)
            return (cost + barred) @ chances, outside @ chances, index, chances

        def backup(t, values):
            cost, outside, index, chances = period(self.phase(t))
            later = values.ravel()[index] @ chances + self._penalty(t + 1) * outside
            return (cost + later).min(axis=1).reshape(shape)

        return backup

    @cached_property
    def values(self):
        values = [np.zeros([high - low + 1 for low, high in self.box])]
        for t in reversed(range(self.horizon)):
            values.insert(0, self.backup(t, values[0]))
        return values

    @cached_property
    def optimum(self):
        return float(self.value(0, [np.array([each]) for each in self.initial])[0])

    def value(self, t, state):
        places, outside = self._placed(state)
        within = ndimage.map_coordinates(self.values[t], places, order=1, mode="nearest")
        return within + self._penalty(t) * outside

    def regret(self, t, state, action, past):
        noise, chances = self.law(t)
        cost, following = self.step(t, *([each[:, None] for each in part] for part in (state, action)), noise)
        return (cost + self.value(t + 1, following)) @ chances - self.value(t, state)

    def _penalty(self, t):
        return self.steepest * (self.horizon - t)

    def _placed(self, state):
        state = np.broadcast_arrays(*state)
        kept = [np.clip(each, *ends) for each, ends in zip(state, self.box, strict=True)]
        outside = sum(np.abs(each - inside) for each, inside in zip(state, kept, strict=True))
        return [inside - low for inside, (low, _) in zip(kept, self.box, strict=True)], outside


class AverageCost(Lattice):
    """The long run, by relative value iteration over a `season`. The optimum is the mean cost × `horizon`.

    An episode's score leaves out the change in relative value over it, whose long-run mean is zero.
    """

    @cached_property
    def solution(self):
        """The mean cost of a season, and the relative values at the start of each of its periods."""
        values = [np.zeros([high - low + 1 for low, high in self.box])]
        for _ in range(20_000):
            values = values[-1:]
            for t in reversed(range(self.season)):
                values.insert(0, self.backup(t, values[0]))
            gain = values[0] - values[-1]
            if np.ptp(gain) <= 1e-8 * gain.max():  # the mean cost lies between the least and the most
                return gain.max(), values
            values[-1] += 0.7 * (gain - gain.min())  # less than a whole step, lest order cycles oscillate
        raise AssertionError("relative value iteration did not converge")

    @cached_property
    def values(self):
        gain, values = self.solution
        steps = range(self.warmup + self.horizon + 1)
        return [values[t % self.season] - gain * (t // self.season) for t in steps]

    @cached_property
    def optimum(self):
        return float(self.solution[0] * self.horizon / self.season)

    def _penalty(self, t):
        return 20 * self.steepest  # periods: several times as long as it takes to get back into the box
