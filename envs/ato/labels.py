"""Names for the items, components and machines of an instance that leaves them out."""

from collections.abc import Mapping, Sized
from typing import Any

from spgym.errors import InputError

NOUNS = {"items": "item", "components": "part", "machines": "machine"}
# The tables along each axis, and which of their dimensions it is. The first one decides a dispute.
TABLES = {
    "items": (("bom", 1), ("price", 0), ("lost_sale_penalty", 0)),
    "components": (("bom", 0), ("component_cost", 0), ("processing_time", 1), ("holding_cost", 0)),
    "machines": (("processing_time", 0), ("capacity", 0)),
}


def numbered(axis: str, count: int) -> list[str]:
    return [f"{NOUNS[axis]}{i + 1}" for i in range(count)]


def implied_labels(axis: str, data: Mapping[str, Any]) -> list[str]:
    """The names that the tables give along an axis, or else as many numbered ones as they need."""
    sides = [_side(data.get(name), dimension) for name, dimension in TABLES[axis]]
    for side in sides:
        if isinstance(side, Mapping) and side:
            return [str(name) for name in side]
    for side in sides:
        if is_list(side) and len(side):
            return numbered(axis, len(side))
    if axis == "machines":
        return numbered(axis, 1)
    raise InputError(f"bom: expected a matrix (components × items), or else list the {axis}")


def is_list(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def _side(table: Any, dimension: int) -> Any:
    """The table itself for dimension 0, and its first row for dimension 1."""
    if hasattr(table, "to_dict"):
        table = table.to_dict("index") if table.ndim == 2 else table.to_dict()
    if dimension == 0:
        return table
    rows = table.values() if isinstance(table, Mapping) else table
    return next(iter(rows), None) if is_list(rows) else None
