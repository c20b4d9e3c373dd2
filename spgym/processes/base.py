"""The base of all processes, and how their parameters are spread over periods and series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np
from pydantic_core import core_schema

from ..arrays import Array
from ..errors import InputError, listed, unknown
from ..parameters import Parameters, numbers
from .sources import Source

Values: TypeAlias = Any  # a number, a vector, a matrix, or a dict or pandas object by series name
Range: TypeAlias = tuple[float | None, float | None]
ANY: Range = (None, None)
NON_NEGATIVE: Range = (0.0, None)

KINDS: dict[str, type["Process"]] = {}


@dataclass(frozen=True)
class Panel:
    """The periods and series that a process is bound to.

    Attributes:
        horizon: The number of periods.
        labels: The names of the series.
        repeating: In the long run, how many values a parameter by period lists. They must repeat.
        idle: How many last periods have no noise, and no values in a parameter by period.
        cycles: The length of each cycle found in the parameters so far.
    """

    horizon: int
    labels: Sequence[str]
    repeating: int | None = None
    idle: int = 0
    cycles: set[int] = field(default_factory=set)

    @property
    def live(self) -> Array:
        """A column with 1 for each period that has noise, and 0 for an idle one."""
        return (np.arange(self.horizon) < self.horizon - self.idle)[:, None].astype(float)

    def spread(self, name: str, value: Values) -> Array:
        """A parameter as a (periods, series) array."""
        size, periods = len(self.labels), self.repeating or self.horizon - self.idle
        given = self.by_name(name, value)
        array = given[:, None] if given.ndim == 1 and size == 1 else given
        try:
            stated = np.broadcast_to(array, (periods, size))
        except ValueError:
            forms = f"{periods} values, one for each period"
            if size != 1:
                forms = (
                    f"{size} values (one for each series), shape {(periods, size)} (periods × series) "
                    f"or a column of shape {(periods, 1)}"
                )
            hint = "; in the long run, give factors that repeat as `season`" if self.repeating else ""
            raise InputError(
                f"{name}: expected one number or {forms}; got shape {given.shape}{hint}"
            ) from None
        if array.ndim < 2 or len(array) == 1:
            return np.broadcast_to(array, (self.horizon, size))
        if self.repeating is None:
            return stated[np.minimum(np.arange(self.horizon), periods - 1)]
        length = cycle_length([row.tobytes() for row in stated])
        if length is None:
            raise InputError(
                f"{name}: long_run needs periods that repeat, but these {periods} values never do; "
                "give factors that repeat as `season`, or set long_run to false"
            )
        self.cycles.add(length)
        return stated[np.arange(self.horizon) % length]

    def rows(self, name: str, value: Values) -> Array:
        """A parameter of any length as a (length, series) array. A vector serves every series."""
        array = self.by_name(name, value)
        array = array.reshape(-1, 1) if array.ndim < 2 else array
        if array.shape[1] not in (1, len(self.labels)):
            raise InputError(
                f"{name}: expected {len(self.labels)} columns, one for each series, got shape {array.shape}"
            )
        return np.broadcast_to(array, (len(array), len(self.labels)))

    def cycle(self, name: str, value: Values) -> Array:
        """Factors that repeat from the first period, as a (periods, series) array; ones for None."""
        factors = self.rows(name, 1.0 if value is None else value)
        self.cycles.add(cycle_length([row.tobytes() for row in factors] * 2) or len(factors))
        return factors[np.arange(self.horizon) % len(factors)] * self.live

    def by_name(self, name: str, value: Values) -> Array:
        """A dict by series name as a matrix with a column for each series; anything else as it is."""
        if not isinstance(value, Mapping):
            return np.asarray(value, dtype=float)
        columns = [np.atleast_1d(entry) for entry in self.ordered(name, value)]
        if any(column.ndim > 1 for column in columns) or len({len(column) for column in columns} - {1}) > 1:
            raise InputError(f"{name}: each series needs one number, or a list as long as the others' lists")
        return np.column_stack(np.broadcast_arrays(*columns))

    def ordered(self, name: str, entries: Mapping[str, Any]) -> list[Any]:
        """The entries of a dict in the order of the series."""
        for key in sorted(entries.keys() - set(self.labels)):
            raise InputError(f"{name}: " + unknown("series", key, self.labels))
        missing = [label for label in self.labels if label not in entries]
        if missing:
            raise InputError(f"{name}: no value for {listed(missing)}")
        return [entries[label] for label in self.labels]


def cycle_length(values: Sequence[Any]) -> int | None:
    """The length of the shortest pattern that `values` repeat, at least twice; None if there is none."""
    lengths = range(1, max(len(values) // 2, 1) + 1)
    return next((length for length in lengths if values[length:] == values[:-length]), None)


class Process(Parameters):
    """A description of exogenous noise, not yet tied to a horizon or to series.

    Args:
        **values: The parameters of its kind. Each is one number, a list by series (or by period, for a single
            series), a matrix of periods × series, or a dict or pandas object by the series' names.
    """

    kind: ClassVar[str]
    ranges: ClassVar[Mapping[str, Range]] = {}  # of the numeric parameters

    def __init__(self, /, **values: Any) -> None:
        if not hasattr(self, "kind"):
            raise InputError(f"a process needs a kind; choose from {listed(KINDS, 30)}")
        super().__init__(**values)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in cls.__dict__:
            KINDS.setdefault(cls.kind, cls)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any, /) -> Any:
        return core_schema.no_info_plain_validator_function(as_process) if cls is Process else handler(source)

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        for name, limits in cls.ranges.items():
            optional = cls.model_fields[name].default is None
            if name in values and not (optional and values[name] is None):
                values[name] = numeric(name, values[name], limits)
        return values

    def check(self) -> None:
        # With single numbers every contradiction shows at once; otherwise when the process is bound.
        if all(isinstance(getattr(self, name), float | None) for name in self.ranges):
            self.check_on(Panel(1, ["any"]))

    def check_on(self, panel: Panel) -> None:
        """Raise `InputError` if the parameters contradict each other on `panel`'s periods and series."""

    def bind(self, panel: Panel) -> Source:
        """The process over the periods and series of `panel`, ready to be sampled."""
        raise NotImplementedError

    def plain(self) -> dict[str, Any]:
        """The kind and every parameter as JSON values, from which `as_process` builds an equal process."""
        return {"kind": self.kind, **super().plain()}


def as_process(value: Any) -> Process:
    """Make a process from any of its forms.

    Args:
        value: A process, a dict with a "kind" and its parameters, or a frozen `scipy.stats` law.

    Returns:
        The process.
    """
    if isinstance(value, Process):
        return value
    if isinstance(value, Mapping):
        values = {str(key): entry for key, entry in value.items()}
        if "kind" not in values:
            raise InputError(f"a process needs a kind; choose from {listed(KINDS, 30)}")
        kind = values.pop("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(unknown("kind", kind, KINDS))
        return KINDS[kind](**values)
    if hasattr(value, "ppf"):
        return KINDS["scipy"](law=value)
    raise InputError(
        'expected a process, such as Normal(mean=100, sd=20), {"kind": "poisson", "mean": 8} '
        f"or a frozen scipy.stats law; got {str(value)[:60]}"
    )


def numeric(name: str, value: Any, limits: Range) -> Values:
    """A checked, private copy of a parameter: a float, a read-only array, or a dict of those."""
    if hasattr(value, "to_dict"):
        names = value.columns if value.ndim == 2 else value.index
        if names.dtype.kind not in "mM" and list(names) != list(range(len(names))):
            if not names.is_unique:
                raise InputError(f"{name}: a series is named twice")
            value = {key: np.asarray(entry) for key, entry in value.items()}
    if isinstance(value, Mapping):
        return {str(key): _array(f"{name}[{key}]", entry, limits) for key, entry in value.items()}
    return _array(name, value, limits)


def _array(name: str, value: Any, limits: Range) -> Values:
    array = numbers(name, value, *limits)
    if array.size == 0 or array.ndim > 2:
        raise InputError(f"{name}: expected a number, a list or a matrix, got shape {array.shape}")
    array.flags.writeable = False
    return float(array) if array.ndim == 0 else array


def require(holds: Any, message: str, *shown: Array) -> None:
    """Raise `InputError` unless `holds` everywhere; the message takes the first wrong entry of each array."""
    if not np.all(holds):
        place = tuple(np.argwhere(~holds)[0])
        raise InputError(message.format(*(f"{array[place]:g}" for array in shown)))


def square_root(name: str, matrix: Array) -> Array:
    """The lower triangular L with L L' = matrix. Unlike NumPy's Cholesky, it accepts a singular matrix."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    slack = np.outer(scale, scale)
    if np.any(np.abs(matrix - matrix.T) > 1e-9 * slack):
        raise InputError(f"{name}: the matrix must be symmetric")
    root = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        column = matrix[j:, j] - root[j:, :j] @ root[j, :j]
        if column[0] > 1e-12 * slack[j, j]:
            root[j:, j] = column / np.sqrt(column[0])
    if np.any(np.abs(root @ root.T - matrix) > 1e-5 * slack):
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{name}: the matrix must be positive semidefinite, but has the eigenvalue {least:.3g}"
        )
    return root
