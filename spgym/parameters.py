"""Validated, immutable parameters: the base of problems, processes and policies' options."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeAlias, get_args

import numpy as np
import pydantic

from .arrays import Array
from .errors import InputError, listed, unknown
from .limits import LARGEST, check_limit


class Parameters(pydantic.BaseModel):
    """Keyword parameters. A wrong one raises `InputError` with its name and the cause."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        validate_default=True,
        defer_build=True,
    )
    _given: dict[str, Any] = pydantic.PrivateAttr(default_factory=dict)

    def __init__(self, /, **values: Any) -> None:
        for name in values:
            if name not in self.names():
                raise InputError(unknown("parameter", name, self.names()))
        try:
            super().__init__(**self.complete(dict(values)))
        except pydantic.ValidationError as error:
            raise InputError(_first_message(error)) from None
        self._given = values
        for name, field in type(self).model_fields.items():
            for spec in field.metadata:
                if isinstance(spec, ArraySpec) and not (
                    getattr(self, name) is None and field.default is None
                ):
                    self.__dict__[name] = spec.shaped(name, getattr(self, name), self)
            if name in values and not _may_be_unlimited(field):
                _check_size(name, getattr(self, name))
        self.check()

    @classmethod
    def names(cls) -> list[str]:
        """The keywords accepted."""
        return list(cls.model_fields)

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Fill in or translate keywords before they are validated."""
        return values

    def check(self) -> None:
        """Raise `InputError` if parameters that are valid one by one contradict each other."""

    def axis(self, name: str) -> Sequence[str]:
        """The labels along an axis of the tables: by default, the parameter of that name."""
        return getattr(self, name)

    def given(self) -> dict[str, Any]:
        """The keywords as they were passed."""
        return dict(self._given)

    def replace(self, **values: Any) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**self._given, **values})

    def plain(self) -> dict[str, Any]:
        """Every parameter as JSON values, from which an equal object can be built."""
        return {name: _plain(getattr(self, name)) for name in type(self).model_fields}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and type(other) is type(self) and other.plain() == self.plain()

    def __hash__(self) -> int:
        return hash((type(self), repr(self.plain())))


@dataclass(frozen=True)
class ArraySpec:
    """The axes and range of an array parameter."""

    axes: tuple[str, ...]
    low: float | None
    high: float | None
    limit: bool = False
    whole: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        # A table's shape depends on other parameters, so it is checked after them all.
        return handler(Any)

    def shaped(self, name: str, value: Any, owner: Parameters) -> Array:
        labels = [owner.axis(axis) for axis in self.axes]
        shape = tuple(len(each) for each in labels)
        check_limit("array_cells", float(np.prod(shape, dtype=float)), name)
        if self.limit and _none_if_unlimited(value) is None:
            value = np.inf
        array = numbers(
            name, _by_label(name, value, self.axes, labels), self.low, self.high, self.limit, self.whole
        )
        constant_in_time = self.axes[0] == "periods" and array.shape == shape[1:]
        if array.shape not in (shape, ()) and not constant_in_time:
            raise InputError(
                f"{name}: expected one number or shape {shape} ({' × '.join(self.axes)}), "
                f"got shape {array.shape}"
            )
        return np.broadcast_to(array, shape)


def table(
    *axes: str,
    default: Any = ...,
    low: float | None = 0.0,
    high: float | None = None,
    limit: bool = False,
    whole: bool = False,
    doc: str = "",
) -> Any:
    """Declare an array parameter of a problem.

    Its value may be one number, nested lists, or a dict or pandas object matched by label. A leading
    "periods" axis may be left out.

    Args:
        *axes: Each is "periods", or the name of a parameter that lists labels.
        default: The value if none is given. Without a default, one is required.
        low: The least value of an entry; None for no limit.
        high: The greatest value of an entry; None for no limit.
        limit: Whether `inf` is allowed, and means unlimited.
        whole: Whether entries must be whole numbers.
        doc: What `spgym describe` says of it.

    Returns:
        A field, to be assigned in the problem's class. On a problem, the parameter is a read-only array.
    """
    field = pydantic.Field(default=copy.deepcopy(default), description=doc)
    field.metadata.append(ArraySpec(axes, low, high, limit, whole))
    return field


def _none_if_unlimited(value: Any) -> Any:
    return None if isinstance(value, float | str) and value in (math.inf, "inf", "unlimited") else value


# One number that limits something. `inf` is kept as None, which JSON can hold.
Limit: TypeAlias = Annotated[pydantic.NonNegativeFloat | None, pydantic.BeforeValidator(_none_if_unlimited)]


def numbers(
    name: str,
    value: Any,
    low: float | None = None,
    high: float | None = None,
    limit: bool = False,
    whole: bool = False,
) -> Array:
    """`value` as a new array of floats within the given range. Only a `limit` may be infinite."""
    if value is None or isinstance(value, bool):
        raise InputError(f"{name}: expected numbers, got {str(value).lower()}")
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        shown = str(value) if len(str(value)) < 60 else str(value)[:57] + "..."
        raise InputError(f"{name}: expected numbers in rows of equal length (shape), got {shown}") from None
    faults = [(~np.isfinite(array), "must be a finite number, not NaN or infinite")]
    if limit:
        faults = [(np.isnan(array), "must be a number or inf, not NaN")]
    if low is not None:
        faults.append((array < low, "must not be negative" if low == 0 else f"must be at least {low:g}"))
    if high is not None:
        faults.append((array > high, f"must be at most {high:g}"))
    if whole:
        faults.append((array != np.floor(array), "must be a whole number"))
    for wrong, cause in faults:
        if wrong.any():
            place = tuple(int(i) for i in np.argwhere(np.atleast_1d(wrong))[0][: array.ndim])
            raise InputError(f"{name}{list(place) if place else ''}: {cause}, got {array[place]:g}")
    return array


def check_order(owner: Parameters, least: str, most: str) -> None:
    """Raise `InputError` where the parameter called `least` is above the one called `most`."""
    low, high = np.broadcast_arrays(getattr(owner, least), getattr(owner, most))
    for place in np.argwhere(low > high)[:1].tolist():
        raise InputError(
            f"{least}{place or ''}: must be at most {most}, {high[*place]:g}, got {low[*place]:g}"
        )


def _may_be_unlimited(field: Any) -> bool:
    """In a limit, a huge number may stand for none."""
    return type(None) in get_args(field.annotation) or any(
        getattr(each, "limit", 0) for each in field.metadata
    )


def _check_size(name: str, value: Any) -> None:
    if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
        size = np.max(np.abs(value), where=np.isfinite(value), initial=0.0)
        if size > LARGEST:
            raise InputError(f"{name}: {size:g} is too large to compute with; the limit is {LARGEST:g}")


def _by_label(name: str, value: Any, axes: Sequence[str], labels: Sequence[Sequence[str]]) -> Any:
    """Put a dict, Series or DataFrame into the order of the labels."""
    if hasattr(value, "to_dict"):
        value = value.to_dict("index") if value.ndim == 2 else value.to_dict()
    if not isinstance(value, Mapping) or not axes:
        return value
    entries = {str(key): entry for key, entry in value.items()}
    if axes[0] == "periods" and len(axes) > 1 and not entries.keys() <= set(labels[0]):
        return _by_label(name, value, axes[1:], labels[1:])
    for key in entries.keys() - set(labels[0]):
        raise InputError(f"{name}: " + unknown(f"name among the {axes[0]}", key, labels[0]))
    missing = [label for label in labels[0] if label not in entries]
    if missing:
        raise InputError(f"{name}: no value for {listed(missing)}")
    return [_by_label(f"{name}[{label}]", entries[label], axes[1:], labels[1:]) for label in labels[0]]


def _plain(value: Any) -> Any:
    if isinstance(value, Parameters):
        return value.plain()
    if isinstance(value, np.ndarray | np.generic):
        unlimited = value.dtype.kind == "f" and np.isinf(value).any()
        return _plain(value.tolist()) if unlimited else value.tolist()
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # JSON has no such number
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _first_message(error: pydantic.ValidationError) -> str:
    fault = error.errors()[0]
    name = str(fault["loc"][0]) if fault["loc"] else ""
    name += "".join(f"[{part}]" for part in fault["loc"][1:] if isinstance(part, int))
    if fault["type"] == "missing":
        return f"{name}: a value is required"
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
        return f"{name}: {cause}" if name else cause
    if fault["type"] == "literal_error" and isinstance(fault["input"], str):
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{name}: " + unknown("value", fault["input"], choices)
    cause = fault["msg"].replace("Input should", "must")
    cause = "must not be negative" if cause == "must be greater than or equal to 0" else cause
    return f"{name}: {cause}, got {str(fault['input'])[:60]}"
