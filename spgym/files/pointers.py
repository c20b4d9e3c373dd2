"""Pointers from an instance to tables, and their replacement by the tables' data."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ..errors import InputError, unknown
from ..limits import check_limit
from . import columns
from .assortment import assortment
from .columns import Names, called, holds
from .keys import spread
from .labelled import Axis, PeriodFinder, is_list, keyed, label_column, read_array, read_labels, read_vector
from .spelling import is_number
from .tables import Reading, Table, read_table


@dataclass(frozen=True)
class TableRef:
    """A table that an instance points to. `reading.quantity_column` is the pointer's `column`."""

    path: Path
    reading: Reading

    @classmethod
    def parse(cls, value: object, folder: Path, reading: Reading) -> Self | None:
        """The pointer that `value` is, if it is one."""
        if isinstance(value, str):
            if (
                not value.strip().lower().endswith((".csv", ".tsv", ".xlsx"))
                and ".xlsx#" not in value.lower()
            ):
                return None
            value = {"file": value}
        if not isinstance(value, dict) or not isinstance(value.get("file"), str):
            return None
        for key in value.keys() - {"file", "column", *Reading.names()}:
            raise InputError(unknown("key of a table pointer", key, ["file", "column", *Reading.names()]))
        # What is tolerated in a history must not carry over: there, missing=zero would waive a price.
        options = {key: getattr(reading, key) for key in ("encoding", "delimiter", "decimal")}
        file = value["file"].strip().replace("\\", "/")
        if (end := file.lower().find(".xlsx#")) >= 0:
            file, options["sheet"] = file[: end + 5], file[end + 6 :] or None
        options |= {
            "quantity_column" if key == "column" else key: value[key] for key in value.keys() - {"file"}
        }
        return cls(folder / file, Reading(**options))

    def read(self, expected: Sequence[str]) -> Table:
        chosen = filter(None, [self.reading.quantity_column, self.reading.item_column])
        words = [name for name in expected if not is_number(name)]  # a row of numbers is no header
        return read_table(self.path, self.reading, [*words, *chosen, *columns.QUANTITY], in_instance=True)


def resolve_tables(
    values: dict[str, Any],
    axes: Mapping[str, tuple[str, ...]],
    changes: Mapping[str, Any] | None = None,
    unlimited: Collection[str] = (),
    period: PeriodFinder | None = None,
    sold: Sequence[str] | None = None,
    ignore_unknown: bool = False,
) -> dict[str, Any]:
    """`values` with the data of each table, by label, in place of its `TableRef`.

    `axes` gives the axes of each array parameter. Labels that `values` lacks are taken from the tables.
    Tables are matched to the labels and the horizon among the `changes`, and one that is changed is not read.
    In the tables of `unlimited` parameters, an empty cell or "inf" means that there is no limit.
    `period` is asked only if a column's title names a unit of time.
    `sold` names a history's items. It and `ignore_unknown` decide the `items`: see `assortment`.
    """
    values = values | ({"items": list(sold)} if sold else {})
    plain = {"horizon", *axes, *(axis for own in axes.values() for axis in own)}
    values = values | {name: value for name, value in (changes or {}).items() if name in plain}
    resolved = dict(values)
    known = {name: _axis(name, values) for names in [*axes.values(), ("periods",)] for name in names}
    tables: dict[str, tuple[Table, list[Axis]]] = {}
    for name, value in values.items():
        if isinstance(value, TableRef) and name in known:
            axis = known[name]
            resolved[name] = read_labels(keyed(value.read([*axis.titles, *columns.ITEM]), axis), axis)
        elif isinstance(value, TableRef) and name not in axes:
            raise InputError(f"{value.path}: " + unknown("array parameter", name, [*axes, *known]))
    for name, value in values.items():
        if isinstance(value, TableRef) and name not in known:
            own = [known[axis] for axis in axes[name]]
            tables[name] = replace(value.read([name, *_expected(own)]), of_limits=name in unlimited), own
    if sold and (items := known.get("items")):
        by_item = [table for table, own in tables.values() if own[-1] is items and _is_vector(own)]
        resolved["items"] = assortment(sold, by_item, ignore_unknown)
        items.labels = Names(resolved["items"])
    for name, (table, own) in tables.items():
        table = _keyed(table, own, _is_vector(own))
        tables[name] = table, _without_periods(table, own, name)

    def completeness(name: str) -> int:
        table, own = tables[name]
        return len(own) + (len(own) > 1 and is_list(table, own))

    # A list may leave labels out, so vectors and matrices get the first chance to supply them.
    for name in sorted(tables, key=completeness):
        table, own = tables[name]
        resolved[name] = read_vector(table, own[0], name, period) if len(own) == 1 else read_array(table, own)
    for name, axis in known.items():
        if name not in values and name != "periods" and axis.labels:
            resolved[name] = axis.names
    lists = [axis for name, axis in known.items() if name != "periods" and axis.labels]
    return {
        name: map_leaves(value, name, lambda leaf, key: _nested_table(leaf, key, lists))
        for name, value in resolved.items()
    }


def map_leaves(value: Any, key: str, change: Callable[[Any, str], Any]) -> Any:
    """`value` with `change` applied to it and, wherever that returns None, to the entries within it."""
    if (changed := change(value, key)) is not None:
        return changed
    if isinstance(value, dict):
        return {name: map_leaves(entry, f"{key}.{name}", change) for name, entry in value.items()}
    if isinstance(value, list):  # a text in a list is a label, whatever its ending
        return [
            map_leaves(entry, key, change) if isinstance(entry, dict | TableRef) else entry for entry in value
        ]
    return value


def _axis(name: str, values: Mapping[str, Any]) -> Axis:
    labels = values.get(name)
    if name == "periods" and isinstance(horizon := values.get("horizon"), int) and horizon > 0:
        check_limit("horizon", horizon, "horizon")
        labels = list(range(1, horizon + 1))
    return Axis(name, Names([str(each) for each in labels]) if isinstance(labels, list | tuple) else None)


def _is_vector(axes: Sequence[Axis]) -> bool:
    return len(axes) - (axes[0].name == "periods") == 1


def _keyed(table: Table, axes: Sequence[Axis], vector: bool) -> Table:
    for axis in axes:
        if axis.name != "periods" and (vector or (axis.labels and table.reading.item_column is None)):
            table = keyed(table, axis)
            table = spread(table, axis.labels) if vector and axis.labels else table
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    return table


def _expected(axes: Sequence[Axis]) -> list[str]:
    return [name for axis in axes for name in [*axis.titles, *axis.names]]


def _without_periods(table: Table, axes: list[Axis], name: str) -> list[Axis]:
    """The axes that a table spans: one that is constant in time leaves out the periods."""
    if len(axes) < 2 or axes[0].name != "periods":
        return axes
    top = table.names if any(table.names) else [table.text(1, i) for i in range(len(table.names))]
    along_top = (
        any(table.names) or len(top) > 2 or not top[0] or bool(called(table.promoted(), axes[1].titles))
    )
    numbered = holds(table, 0) and axes[1].fit(table, 0) < 0.4 and axes[1].share(table.names[:1]) == 0
    if called(table, axes[0].titles) or numbered or (along_top and all(map(is_number, top[1:]))):
        return axes
    return axes[1:]


def _nested_table(value: Any, key: str, lists: Sequence[Axis]) -> Any:
    """The data of a pointer within a process, such as demand.mean, in the forms that processes take.

    That is a dict by label, in which, or in place of which, numbered rows are a list.
    """
    if not isinstance(value, TableRef):
        return None
    name = key.rpartition(".")[2]
    table = value.read([name, "period", *_expected(lists)])
    table, periods = _keyed(table, lists, False), Axis("periods")
    axes = _shown_axes(table, name, lists, periods)
    data: Any = read_vector(table, axes[0], name) if len(axes) == 1 else read_array(table, axes)
    if axes[0] is not periods:
        return data
    steps = [str(step + 1) for step in range(len(data))]
    for label in (label for label in data if label not in steps):
        raise table.error(f"expected periods numbered from 1 to {len(steps)}, but one is {label!r}")
    if len(axes) == 1:
        return [data[step] for step in steps]
    return {label: [data[step][label] for step in steps] for label in axes[1].names}


def _shown_axes(table: Table, name: str, lists: Sequence[Axis], periods: Axis) -> list[Axis]:
    """The axes that a table's names show it to have; the periods come first."""
    down = max(lists, key=lambda axis: axis.fit(table, label_column(table, axis)), default=periods)
    across = max(lists, key=lambda axis: axis.share(table.names), default=periods)
    labelled = down is not periods and down.fit(table, label_column(table, down)) > 0
    timed = bool(called(table, periods.titles)) or holds(table, label_column(table, periods))
    if not labelled:
        down = periods if timed else Axis("names")  # the problem's default labels, which it checks itself
    if table.reading.quantity_column is None and not called(table, [name]) and across.share(table.names) > 0:
        if len(table.rows) == 1 and across.share(table.names[:1]) > 0:
            return [across]
        return [down if labelled else periods, across]
    if labelled and (called(table, periods.titles) or (len(table.names) > 2 and not any(table.names))):
        return [periods, down]
    if labelled and len(table.names) == 3 and all(down.share(table.sample(i)) > 0.5 for i in (0, 1)):
        return [down, down]
    return [down]
