"""Which names a problem's own code reads, so that a parameter of its own keeps its meaning."""

import contextlib
import inspect
from collections.abc import Iterable
from types import CodeType, FunctionType, ModuleType
from typing import Any

LIBRARIES = ("spgym", "numpy", "scipy", "pandas", "pulp", "pydantic")  # they read no parameter for a problem


def names_used(members: Iterable[Any]) -> set[str]:
    """The attributes and texts that these methods and properties mention, or any function that they call."""
    names: set[str] = set()
    waiting, seen = list(members), set()
    while waiting:
        member = waiting.pop()
        if not isinstance(member, FunctionType):
            parts = () if isinstance(member, type) else ("__func__", "__wrapped__", "fget", "func")
            waiting += [getattr(member, part) for part in parts if inspect.getattr_static(member, part, None)]
        elif member not in seen:
            seen.add(member)
            mentioned = _mentioned(member.__code__)
            names |= mentioned
            waiting += _callees(member, mentioned)
    return names


def _mentioned(code: CodeType) -> set[str]:
    constants = [
        each for value in code.co_consts for each in (value if isinstance(value, tuple) else [value])
    ]
    texts = {each for each in constants if isinstance(each, str)}
    return texts.union(code.co_names, *(_mentioned(each) for each in constants if isinstance(each, CodeType)))


def _callees(function: FunctionType, names: set[str]) -> list[FunctionType]:
    """The user's functions that `function` may call: by name, through a module or class, or as a closure."""
    found = [function.__globals__[name] for name in names & function.__globals__.keys()]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            found.append(cell.cell_contents)
    holders = [each for each in found if isinstance(each, ModuleType | type)]
    found += [vars(holder)[name] for holder in holders for name in names & vars(holder).keys()]
    functions = (each.__func__ if isinstance(each, staticmethod | classmethod) else each for each in found)
    return [
        each
        for each in functions
        if isinstance(each, FunctionType) and str(each.__module__).partition(".")[0] not in LIBRARIES
    ]
