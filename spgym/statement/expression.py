"""Scalars, vectors and matrices of PuLP expressions. The only module that calls PuLP.

It keeps to the calls that PuLP 3 and 4 share.
"""

import inspect
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pulp
from numpy.typing import NDArray

from ..arrays import Mask
from ..errors import StatementError, listed

Cells: TypeAlias = NDArray[np.object_]
Terms: TypeAlias = dict[int, float]  # coefficients by variable number; the constant is under CONSTANT
CONSTANT = -1
KEPT = "an expression from another period was kept; carry it in a state"


class Variables:
    """The variables of one period, numbered as they are made."""

    _serials = itertools.count()

    def __init__(self) -> None:
        self._problem = pulp.LpProblem("period")
        self._prefix = f"spgym{next(self._serials)}_"
        self._cells: list[Any] = []
        self._products: dict[tuple[int, int], int] = {}
        self.kinds: list[str] = []
        self.names: list[str] = []

    def add(self, kind: str, names: Sequence[str], shape: tuple[int, ...]) -> "Expression":
        first = len(self.names)
        self._cells += [
            self._problem.add_variable(f"{self._prefix}{first + i}") * 1.0 for i in range(len(names))
        ]
        self.kinds += [kind] * len(names)
        self.names += names
        return Expression(_cells(self._cells[first:], shape), self)

    @property
    def products(self) -> list[tuple[int, int]]:
        """The noise and the other factor of each product variable."""
        return list(self._products)

    def own(self, cell: Any) -> Any:
        """A PuLP expression, once it is known to be made of this period's variables."""
        for variable, _ in cell.items():
            if not variable.name.startswith(self._prefix):
                raise StatementError(
                    KEPT
                    if variable.name.startswith("spgym")
                    else f"{variable.name!r} is a PuLP variable; declare it with m.action or m.recourse"
                )
        _finite([cell.constant, *(weight for _, weight in cell.items())])
        return cell

    def multiply(self, left: Any, right: Any) -> Any:
        """The product of two cells, which is linear if one is a number, or is noise alone."""
        for one, other in ((left, right), (right, left)):
            if terms(one).keys() <= {CONSTANT}:
                return other * float(one.constant)
        for one, other in ((left, right), (right, left)):
            if self.kinds_in(one) == {"noise"} and self.kinds_in(other) <= {"state", "action"}:
                pairs = ((i, j, a * b) for i, a in terms(one).items() for j, b in terms(other).items())
                return pulp.lpSum(self._product(i, j) * weight for i, j, weight in pairs)
        raise StatementError(
            f"nonlinear term: ({self.names_in(left)}) times ({self.names_in(right)}); "
            "only noise may multiply a state or an action"
        )

    def kinds_in(self, cell: Any) -> set[str]:
        return {self.kinds[i] for i in terms(cell) if i != CONSTANT}

    def names_in(self, cell: Any, kinds: Sequence[str] | None = None) -> str:
        used = (i for i in terms(cell) if i != CONSTANT)
        return listed((self.names[i] for i in used if kinds is None or self.kinds[i] in kinds), 4)

    def _product(self, noise: int, factor: int) -> Any:
        if CONSTANT in (noise, factor):
            return 1.0 if noise == factor else self._cells[max(noise, factor)]
        if (noise, factor) not in self._products:
            self._products[noise, factor] = len(self.names)
            self.add("product", [f"{self.names[noise]} × {self.names[factor]}"], ())
        return self._cells[self._products[noise, factor]]


class Expression:
    """A linear scalar, vector or matrix, with NumPy's arithmetic, indexing and broadcasting."""

    __array_ufunc__ = None  # so that `array * expression` comes here
    __pandas_priority__ = 5000  # and `series * expression`

    def __init__(self, cells: Cells, variables: Variables) -> None:
        self.cells, self.variables = cells, variables

    @classmethod
    def of(cls, value: Any, variables: Variables) -> "Expression":
        """An expression from numbers, PuLP expressions, expressions, or lists of them."""
        if isinstance(value, Expression):
            if value.variables is not variables:
                raise StatementError(KEPT)
            return value
        if isinstance(value, pulp.LpAffineExpression | pulp.LpVariable):
            return cls(_cells([variables.own(value * 1.0)], ()), variables)
        if isinstance(value, Iterator) or (isinstance(value, np.ndarray) and value.dtype == object):
            return cls.of(list(value), variables)
        if isinstance(value, list | tuple) and len(value):
            parts = [cls.of(part, variables) for part in value]
            if len({part.shape for part in parts}) > 1:
                raise StatementError(f"the entries of a list differ in shape: {listed(parts)}")
            cells = [cell for part in parts for cell in part.cells.flat]
            return cls(_cells(cells, (len(parts), *parts[0].shape)), variables)
        array = _finite(value)
        return cls(
            _cells([pulp.lpSum([]) + number for number in array.ravel().tolist()], array.shape), variables
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @property
    def T(self) -> "Expression":
        return Expression(self.cells.T, self.variables)

    def rows(self) -> list[Terms]:
        """The coefficients of each entry."""
        return [terms(cell) for cell in self.cells.flat]

    def sum(self, axis: int | None = None, **_: Any) -> "Expression":
        lines = self.cells.reshape(1, -1) if axis is None else np.moveaxis(self.cells, axis, -1)
        shape = () if axis is None else lines.shape[:-1]
        sums = [pulp.lpSum(list(line)) for line in lines.reshape(int(np.prod(shape)), lines.shape[-1])]
        return Expression(_cells(sums, shape), self.variables)

    def broadcast(self, shape: tuple[int, ...]) -> "Expression":
        try:
            return Expression(np.broadcast_to(self.cells, shape), self.variables)
        except ValueError:
            raise StatementError(f"{self!r} has shape {self.shape}, where {shape} is needed") from None

    def placed(self, where: Mask) -> "Expression":
        """An array shaped like `where`, with this one's entries where it is true and zeros elsewhere."""
        cells = Expression.of(np.zeros(where.shape), self.variables).cells
        cells[where] = self.cells.ravel()
        return Expression(cells, self.variables)

    def __getitem__(self, key: Any) -> "Expression":
        if isinstance(key, str):
            raise StatementError(f"entries are picked by position, not by a label such as {key!r}")
        picked = self.cells[key]
        return Expression(picked if isinstance(picked, np.ndarray) else _cells([picked], ()), self.variables)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        if self.cells.size > 1 and _in_pulp_operator():
            raise StatementError(
                f"PuLP would add up the vector {self!r} here; put it on the left of the pulp.lpSum"
            )
        # A scalar yields its PuLP expression, which is what lets pulp.lpSum take ours.
        return (self[i] for i in range(len(self))) if self.shape else iter([self.cells.item()])

    def _combine(self, other: Any, operation: Callable[[Any, Any], Any]) -> "Expression":
        right = Expression.of(other, self.variables)
        try:
            pairs = np.broadcast(self.cells, right.cells)
        except ValueError:
            raise StatementError(f"shapes {self.shape} and {right.shape} do not match, at {self!r}") from None
        return Expression(_cells([operation(*pair) for pair in pairs], pairs.shape), self.variables)

    def __add__(self, other: Any) -> "Expression":
        return self._combine(other, operator.add)

    def __sub__(self, other: Any) -> "Expression":
        return self._combine(other, operator.sub)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        return self._combine(other, self.variables.multiply)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            return other._nonlinear()
        if not _finite(other).all():
            raise StatementError(f"{self!r} is divided by zero")
        return self * (1.0 / _finite(other))

    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            if self.shape != other.shape or len(self.shape) != 1:
                raise StatementError(f"@ between expressions takes two vectors of one length, at {self!r}")
            return (self * other).sum()
        return self.T.__rmatmul__(_finite(other).T).T

    def __rmatmul__(self, other: Any) -> "Expression":
        matrix = _finite(other)
        if not (matrix.ndim and self.shape) or matrix.shape[-1] != len(self):
            raise StatementError(f"shapes {matrix.shape} and {self.shape} do not match, at {self!r}")
        sums = [
            pulp.lpSum([column[i] * float(weights[i]) for i in np.flatnonzero(weights)])
            for weights in np.atleast_2d(matrix)
            for column in self.cells.reshape(len(self), -1).T
        ]
        return Expression(_cells(sums, matrix.shape[:-1] + self.shape[1:]), self.variables)

    def __le__(self, other: Any) -> "Constraint":
        return self._bounded(other, 1.0)

    def __ge__(self, other: Any) -> "Constraint":
        return self._bounded(other, -1.0)

    def _bounded(self, bound: Any, sign: float) -> "Constraint":
        unlimited = _equals(bound, sign * np.inf)
        if not unlimited.any():
            return Constraint(self - bound if sign > 0 else -(self - bound), equal=False)
        excess = (self - np.where(unlimited, 0.0, bound)) * np.where(unlimited, 0.0, sign)
        return Constraint(excess, equal=False, void=np.broadcast_to(unlimited, excess.shape))

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, equal=True)

    def _nonlinear(self, *_: Any) -> Any:
        raise StatementError(
            f"nonlinear term in {self!r}: a variable cannot be a divisor, raised to a power, tested or "
            "compared strictly; use <=, >= or ==, and m.maximum(a, b) in place of max, min and abs"
        )

    __pow__ = __rpow__ = __rtruediv__ = __abs__ = __bool__ = __float__ = __lt__ = __gt__ = __ne__ = _nonlinear

    def __repr__(self) -> str:
        return self.variables.names_in(self.sum().cells.item()) or "a constant"


@dataclass(frozen=True)
class Constraint:
    """`excess <= 0`, or `excess == 0`."""

    excess: Expression
    equal: bool
    void: Mask | None = None  # entries whose bound is infinite; their excess is zero

    @staticmethod
    def accepts(value: Any) -> bool:
        """Whether `value` is a comparison, ours or PuLP's."""
        return isinstance(value, Constraint) or getattr(value, "sense", None) is not None

    @classmethod
    def of(cls, value: Any, variables: Variables) -> "Constraint":
        if isinstance(value, Constraint):
            return cls(Expression.of(value.excess, variables), value.equal, value.void)
        if not cls.accepts(value):
            raise StatementError(f"expected a comparison with <=, >= or ==, got {value!r}")
        sign = -1.0 if value.sense == pulp.LpConstraintGE else 1.0
        excess = pulp.lpSum([variable * weight for variable, weight in value.items()]) + value.constant
        return cls(Expression.of(excess * sign, variables), value.sense == pulp.LpConstraintEQ)

    def __bool__(self) -> bool:
        raise StatementError(
            f"a comparison of {self.excess!r} has no truth value: give m.require one comparison at a time"
        )


def terms(cell: Any) -> Terms:
    found = {
        int(variable.name.rpartition("_")[2]): float(weight) for variable, weight in cell.items() if weight
    }
    return {**found, CONSTANT: float(cell.constant)} if cell.constant else found


def _cells(values: Sequence[Any], shape: tuple[int, ...]) -> Cells:
    # Filled one by one, since NumPy would unpack PuLP 3's expressions, which are dicts.
    cells = np.empty(len(values), dtype=object)
    for i, value in enumerate(values):
        cells[i] = value
    return cells.reshape(shape)


def _in_pulp_operator() -> bool:
    """Whether PuLP's + or - or a comparison is iterating: it sums what NumPy's rules would broadcast."""
    frame, entry = inspect.currentframe(), ""
    while frame is not None and frame.f_globals.get("__name__", "").startswith((__name__, "pulp.")):
        if frame.f_globals["__name__"] != __name__:
            entry = frame.f_code.co_name
        frame = frame.f_back
    return entry.startswith("__")


def _equals(value: Any, number: float) -> Mask:
    """Where `value` is that number; nowhere, if it holds expressions."""
    if isinstance(value, list | tuple):
        plain = all(isinstance(entry, int | float) for entry in value)
    else:
        plain = isinstance(value, float) or getattr(value, "dtype", None) == np.float64
    return np.asarray(value) == number if plain else np.zeros((), dtype=bool)


def _finite(value: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise StatementError(f"expected numbers or an expression, got {value!r}") from None
    if not np.isfinite(array).all():
        raise StatementError(f"a coefficient or constant is not a finite number: {value!r}")
    return array
