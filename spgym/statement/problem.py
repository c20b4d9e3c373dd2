"""The base class of problems."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from ..errors import InputError, listed, unknown
from ..limits import check_limit
from ..parameters import Parameters, Table
from ..processes import Process, as_process

if TYPE_CHECKING:
    from ..model import Model
    from .period import Period


class ByPeriod(list[float]):
    """A preset's values by period. A shorter horizon drops the last ones; a longer one repeats the last."""


class Generator(Parameters):
    """Settings from which a problem's data are drawn, where a paper gives a recipe instead of data."""

    def processes(self) -> dict[str, Any]:
        """Processes that these settings put in place of the problem's defaults."""
        return {}

    def instance(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The problem's parameters. Those `given`, which include the horizon and processes, are kept."""
        raise NotImplementedError


class Problem(Parameters):
    """A planning problem: annotated parameters, and one method, `period`, that states a period."""

    sense: ClassVar[Literal["profit", "cost"]] = "profit"
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}  # the first is the default
    generator: ClassVar[type[Generator] | None] = None  # its settings are accepted as parameters too

    horizon: int = 1

    def period(self, m: "Period") -> None:
        """State one period. It is called once for each."""
        raise InputError(f"{type(self).__name__} has no `period` method")

    @cached_property
    def model(self) -> "Model":
        """The compiled problem."""
        from ..registry import name_of
        from .compiler import compile_model

        return compile_model(name_of(type(self)), self.sense, self.horizon, self.processes(), self.period)

    def processes(self) -> dict[str, Process]:
        """The parameters that are random processes."""
        return {name: getattr(self, name) for name in self._process_names()}

    def default_processes(self) -> list[str]:
        """The processes that were neither given nor set by a preset or a generator."""
        fields, given = type(self).model_fields, self.given()
        return [
            name
            for name, each in self.processes().items()
            if name not in given and each is fields[name].default
        ]

    @classmethod
    def parse(cls, text: str) -> dict[str, Any]:
        """Parameters from an instance file in a format of the problem's own."""
        raise InputError("an instance file must be TOML or JSON, with the ending .toml or .json")

    @classmethod
    def names(cls) -> list[str]:
        return ["preset", *cls.model_fields, *(cls.generator.names() if cls.generator else [])]

    @classmethod
    def axes(cls) -> dict[str, tuple[str, ...]]:
        """The axes of each array parameter."""
        fields = cls.model_fields.items()
        return {
            name: spec.axes for name, field in fields for spec in field.metadata if isinstance(spec, Table)
        }

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        name = values.pop("preset", None) or next(iter(cls.presets), None)
        presets = {key.lower(): preset for key, preset in cls.presets.items()}
        if name is not None and str(name).lower() not in presets:
            raise InputError(unknown("preset", name, cls.presets))
        preset = presets.get(str(name).lower(), {})
        horizon = values.get("horizon", preset.get("horizon", cls.model_fields["horizon"].default))
        if not isinstance(horizon, Real) or not float(horizon).is_integer() or horizon < 1:
            raise InputError(f"horizon: must be a whole number, at least 1, got {horizon}")
        check_limit("horizon", float(horizon), "horizon")
        values["horizon"] = int(float(horizon))
        preset = _over_horizon(preset, values["horizon"])
        generator = None
        if cls.generator is not None:
            settings = {key: each for key, each in (preset | values).items() if key in cls.generator.names()}
            generator = cls.generator(**settings)
            preset, values = (
                {key: each[key] for key in each if key not in settings} for each in (preset, values)
            )
        fields = {name: cls.model_fields[name] for name in cls._process_names()}
        defaults = {name: field.default for name, field in fields.items() if not field.is_required()}
        values = cls.overlay(
            cls.overlay(defaults | (generator.processes() if generator else {}), preset), values
        )
        for name in fields.keys() & values.keys():
            try:
                values[name] = as_process(values[name])
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return generator.instance(values) if generator else values

    @classmethod
    def overlay(cls, base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """`base` with `changes`. A process given without a `kind` changes the one beneath it."""
        merged = {**base, **changes}
        for name in cls._process_names():
            old, new = base.get(name), changes.get(name)
            if isinstance(new, Mapping) and "kind" not in new:
                old = {**old.given(), "kind": old.kind} if isinstance(old, Process) else old
                merged[name] = {**old, **new} if isinstance(old, Mapping) else new
        return merged

    def replace(self, **values: Any) -> Self:
        return type(self)(**self.overlay(self.given(), values))

    def axis(self, name: str) -> Sequence[str]:
        if name == "periods":
            return [str(t + 1) for t in range(self.horizon)]
        labels = super().axis(name)
        repeated = {label for label in labels if labels.count(label) > 1}
        if repeated or not labels:
            raise InputError(
                f"{name}: " + (f"{listed(repeated)} is listed twice" if labels else "the list is empty")
            )
        return labels

    @classmethod
    def _process_names(cls) -> list[str]:
        kinds = {name: field.annotation for name, field in cls.model_fields.items()}
        return [name for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, Process)]


def _over_horizon(value: Any, horizon: int) -> Any:
    if isinstance(value, ByPeriod):
        return [float(value[min(t, len(value) - 1)]) for t in range(horizon)]
    if isinstance(value, Mapping):
        return {key: _over_horizon(entry, horizon) for key, entry in value.items()}
    return value
