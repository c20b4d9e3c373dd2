"""A linear program and its solution, as every solver takes and returns them."""

from dataclasses import dataclass

from ..arrays import Array, Mask, Sparse

INFINITE = 1e20  # a limit this large is none, as HiGHS reads it


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost·x subject to matrix·x <= rhs (== where `equal`) and low <= x <= high.

    Attributes:
        cost: Of each column.
        matrix: A SciPy sparse array in CSR form.
        rhs: Of each row.
        equal: Which rows are equations.
        low: The columns' lower bounds, which may be infinite.
        high: Their upper bounds.
        integer: Which columns are whole, if any.
    """

    cost: Array
    matrix: Sparse
    rhs: Array
    equal: Mask
    low: Array
    high: Array
    integer: Mask | None = None


@dataclass(frozen=True)
class Solution:
    """An optimum, or a batch of them along a leading axis.

    `duals` is the objective's slope in each right-hand side, where asked for and defined. `bound` is a
    proven lower bound on the objective, which differs from it only with integers.
    """

    x: Array
    objective: Array
    bound: Array
    duals: Array | None = None
