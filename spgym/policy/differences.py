"""How two problems differ, in words."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any

from ..errors import listed
from ..registry import name_of
from ..statement.problem import Problem

SHOWN = 4  # differences in one message, so that it stays readable


def difference(old: Problem, new: Problem, ignored: Collection[str] = ()) -> str:
    """What was so in `old` and is otherwise in `new`; empty if nothing is."""
    if name_of(type(old)) != name_of(type(new)):
        return f"the problem was {name_of(type(old))}, and is now {name_of(type(new))}"
    before, after, axes = old.plain(), new.plain(), old.axes()
    found = []
    for name in before:
        if name not in ignored:
            labels = [list(old.axis(axis)) for axis in axes.get(name, ())]
            found += list(_changes(name, before[name], after.get(name), labels))
    more = f"; and {len(found) - SHOWN} more" if len(found) > SHOWN else ""
    if not found and not ignored and old != new:
        same = type(old) is type(new)
        return "numbers differ in their last digits" if same else f"{type(new).__name__} was defined again"
    return "; ".join(found[:SHOWN]) + more


def _changes(name: str, old: Any, new: Any, labels: list[list[str]]) -> Iterator[str]:
    """The first change in a table, or in each parameter of a process."""
    if old == new or (isinstance(old, float) and isinstance(new, float) and _shown(old) == _shown(new)):
        return
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        changes = (change for key in old for change in _changes(f"{name}.{key}", old[key], new[key], []))
        yield from itertools.islice(changes, None if "kind" in old else 1)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        names = (f"{name}[{label}]" for label in (labels[0] if labels else range(len(old))))
        each = (_changes(*entry, labels[1:]) for entry in zip(names, old, new, strict=True))
        yield from itertools.islice(itertools.chain.from_iterable(each), 1)
    elif not labels or old is None or new is None:  # a table's size follows from its axes
        yield f"{name} was {_shown(old)}, and is now {_shown(new)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return str(value.get("kind", f"given for {listed(value, 3)}"))
    if isinstance(value, list):
        return f"[{listed(map(_shown, value), 3)}]"
    return f"{value:.12g}" if isinstance(value, float) else "unset" if value is None else str(value)
