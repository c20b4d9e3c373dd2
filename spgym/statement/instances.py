"""A problem from an instance file, with changes on top."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.instances import read_instance, resolve_tables
from ..files.reading import Reading
from ..files.text import read_text
from ..limits import DEEPEST
from .problem import Problem


def nested(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted names as nested dicts."""
    tree: dict[str, Any] = {}
    for key, value in parameters.items():
        if key.count(".") > DEEPEST:
            raise InputError(f"{key[:40]}...: the name is nested too deeply: over {DEEPEST} levels")
        name, dot, rest = key.partition(".")
        if dot:
            branch = tree.get(name, {})
            if not isinstance(branch, Mapping):
                raise InputError(f"{key}: {name} is also given whole; give one or the other")
            tree[name] = {**branch, rest: value}
        else:
            tree[name] = value
    return {name: nested(tree[name]) if name not in parameters else tree[name] for name in tree}


def problem_from_file(
    path: Path,
    name: Any,
    find: Callable[[Any], type[Problem]],
    changes: dict[str, Any],
    reading: Reading | None,
    items: Callable[[], list[str] | None] | None = None,
    period: Callable[[], str | None] | None = None,
) -> Problem:
    """The problem in the file `path`.

    `items` gives those of a history, for an instance that lists none, and `period` its unit of time.
    """
    kind = None if name is None else find(type(name) if isinstance(name, Problem) else name)
    own_format = kind is not None and _has_format(kind) and path.suffix.lower() not in (".toml", ".json")
    text = read_text(path, reading.encoding if reading else None) if own_format else ""
    values = {} if own_format else read_instance(path, reading)
    stated = values.pop("env", None)
    try:
        if name is None and stated is None:
            raise InputError("it has no `env` key, so name the problem with --env")
        if name is None and ".py:" in str(stated).lower():
            raise InputError(
                f"env: a data file may not run code; pass --env {stated} yourself if you trust it"
            )
        kind = kind or find(stated)
        parsed = kind.parse(text) if own_format else None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    listed = values | changes | (name.given() if isinstance(name, Problem) else {})
    if parsed is None:
        sold = items() if items and kind.generator is None and takes_items(kind, listed, reading) else None
        ignore = reading is not None and reading.unknown == "ignore"
        values = resolve_tables(values, kind.axes(), changes, kind.unlimited(), period, sold, ignore)
    else:
        values = parsed
    values = kind.overlay(name.given(), values) if isinstance(name, Problem) else values
    try:
        problem = kind(**kind.overlay(values, changes))
        problem.model  # noqa: B018  a process's shapes are checked only against the statement's labels
    except InputError as error:
        overridden = any(_blames(str(error), key) for key in changes)
        raise type(error)(str(error) if overridden else f"{path}: {error}") from None
    return problem


def takes_items(kind: type[Problem], given: Mapping[str, Any], reading: Reading | None) -> bool:
    """Whether a problem with these parameters leaves its items to a history, and ignores none of them."""
    chooses = reading is not None and reading.unknown == "ignore"
    return "items" in kind.model_fields and "items" not in given and not (chooses and kind.generator)


def with_items(problem: Problem, items: Sequence[str], reading: Reading | None = None) -> Problem:
    """`problem` with the `items` of a history, if it lists none and its default ones are not among them."""
    if (
        items
        and takes_items(type(problem), problem.given(), reading)
        and set(problem.axis("items")) - set(items)
    ):
        return problem.replace(items=list(items))
    return problem


def _has_format(kind: type[Problem]) -> bool:
    return any("parse" in vars(base) for base in kind.__mro__ if base is not Problem)


def _blames(message: str, key: str) -> bool:
    return bool(
        re.match(rf"{re.escape(key)}\b|unknown (parameter '{re.escape(key)}'|{re.escape(key)} )", message)
    )
