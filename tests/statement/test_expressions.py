"""Expressions follow NumPy, and mix with PuLP's own, under PuLP 3 and PuLP 4."""

import numpy as np
import pandas as pd
import pulp
import pytest

from spgym import StatementError
from spgym.statement.expression import CONSTANT, Constraint, Expression, Variables

POINT = np.random.default_rng(0).normal(size=10)
WEIGHTS = np.array([2.0, 0.0, -1.5])
MATRIX = np.array([[1.0, 0.0, 2.0], [0.5, -3.0, 0.0]])


def declared():
    """A scalar, a vector and a matrix of variables."""
    variables = Variables()
    shapes = {"s": (), "x": (3,), "y": (2, 3)}
    return [variables.add("action", [name] * int(np.prod(shape)), shape) for name, shape in shapes.items()]


EARLIER, OWN = declared(), pulp.LpProblem("own")


def at_point(expression):
    values = [
        sum(w * (1 if i == CONSTANT else POINT[i]) for i, w in row.items()) for row in expression.rows()
    ]
    return np.reshape(values, expression.shape)


def assert_equals_numbers(formula, plain):
    s, x, y = declared()
    found = at_point(Expression.of(formula(s, x, y), s.variables))
    expected = np.asarray(plain(POINT[0], POINT[1:4], POINT[4:].reshape(2, 3)))
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert at_point(x).tolist() == POINT[1:4].tolist() and at_point(s) == POINT[0]  # nothing changed in place


@pytest.mark.parametrize(
    "formula",
    [
        lambda s, x, y: 2 * s - 1 + x / 4,
        lambda s, x, y: 5 - (+x) - (-y),
        lambda s, x, y: WEIGHTS * x + x * WEIGHTS - np.float64(2) * s,
        lambda s, x, y: [1, 2, 3] * x + [[1], [2]],
        lambda s, x, y: WEIGHTS @ x + x @ WEIGHTS + [1, 2, 3] @ x,
        lambda s, x, y: MATRIX @ x - x @ MATRIX.T,
        lambda s, x, y: y @ MATRIX.T + MATRIX @ y.T,
        lambda s, x, y: y @ WEIGHTS + y.sum(axis=1),
        lambda s, x, y: y.sum(axis=0) + y.sum() + np.sum(x) + sum(x),
        lambda s, x, y: y[1, ::-1] + x[[2, 0, 0]] + y[0][-1] + x[WEIGHTS > 0],
        lambda s, x, y: x[:0].sum() + 0 * s,
        lambda s, x, y: [s, *x[:2]] - x,
        lambda s, x, y: np.dot(WEIGHTS, x),
        lambda s, x, y: pd.Series(WEIGHTS) * x,
    ],
)
def test_arithmetic_is_numpys(formula):
    assert_equals_numbers(formula, formula)


@pytest.mark.parametrize(
    "formula",
    [
        lambda total, s, x, y: total(x),
        lambda total, s, x, y: total(WEIGHTS[i] * x[i] for i in range(3)),
        lambda total, s, x, y: total([x[0], s, 4.0]),
        lambda total, s, x, y: s + total(x),
        lambda total, s, x, y: total(x) + s,
        lambda total, s, x, y: 2 * total(x) - s,
        lambda total, s, x, y: x - total(x),
        lambda total, s, x, y: [total(row) for row in y],
    ],
)
def test_lpsum_is_a_sum(formula):
    assert_equals_numbers(lambda *v: formula(pulp.lpSum, *v), lambda *v: formula(sum, *v))


@pytest.mark.parametrize(
    ("comparison", "excess", "equal"),
    [
        (lambda s, x: pulp.lpSum(x) <= 4, lambda s, x: x.sum() - 4, False),
        (lambda s, x: pulp.lpSum(x) >= s + 1, lambda s, x: s + 1 - x.sum(), False),
        (lambda s, x: pulp.lpSum(x) + 2 == pulp.lpSum([s]), lambda s, x: x.sum() + 2 - s, True),
        (lambda s, x: s <= pulp.lpSum(x), lambda s, x: s - x.sum(), False),
        (lambda s, x: np.ones(3) <= x, lambda s, x: 1 - x, False),
        (lambda s, x: x <= [1, np.inf, 3], lambda s, x: (x - [1, 0, 3]) * [1, 0, 1], False),
    ],
)
def test_a_comparison_is_an_excess(comparison, excess, equal):
    s, x, _ = declared()
    stated = Constraint.of(comparison(s, x), s.variables)
    assert stated.equal == equal
    assert at_point(stated.excess).tolist() == pytest.approx(excess(POINT[0], POINT[1:4]).tolist())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda s, x, y: x + y.T, r"shapes \(3,\) and \(3, 2\) do not match"),
        (lambda s, x, y: MATRIX.T @ x, "do not match, at x"),
        (lambda s, x, y: y @ x, "two vectors of one length"),
        (lambda s, x, y: s + [x, s], "differ in shape"),  # noqa: RUF005
        (lambda s, x, y: x * np.nan, "not a finite number"),
        (lambda s, x, y: x >= np.inf, "not a finite number"),
        (lambda s, x, y: x / 0, "divided by zero"),
        (lambda s, x, y: x["flour"], "by position"),
        (lambda s, x, y: s + None, "not a finite number"),
        (lambda s, x, y: 0 <= s <= 1, "one comparison at a time"),
        (lambda s, x, y: pulp.lpSum(x) - x, "PuLP would add up the vector x"),
        (lambda s, x, y: pulp.lpSum(x) + y, "PuLP would add up the vector y"),
        (lambda s, x, y: s + EARLIER[0], "another period"),
        (lambda s, x, y: s + pulp.lpSum(EARLIER[1]), "another period"),
        (lambda s, x, y: s + OWN.add_variable("v1"), "'v1' is a PuLP variable"),
    ],
)
def test_a_wrong_expression_is_refused(formula, message):
    with pytest.raises(StatementError, match=message):
        formula(*declared())


def test_lpsum_compared_with_a_vector_is_never_summed():
    s, x, _ = declared()
    try:
        excess = Constraint.of(pulp.lpSum([s]) <= x, s.variables).excess
    except StatementError as error:  # PuLP 3; PuLP 4 leaves the comparison to us
        assert "PuLP would add up the vector x" in str(error)
    else:
        assert at_point(excess) == pytest.approx(POINT[0] - POINT[1:4])
