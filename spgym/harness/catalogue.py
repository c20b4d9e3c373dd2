"""Policies by name, and which of them fit a problem."""

import inspect
import re
from typing import Any

from ..errors import InputError
from ..model import Model
from ..registry import POLICIES, entries, load
from ..settings import parse_settings
from .foreign import adopt
from .policy import Policy

SPEC = re.compile(r"(?P<name>.*?\.py:\w+|[^:]*)(?::(?P<options>.*))?", re.DOTALL)


def make_policy(name: Any, /, **options: Any) -> Policy:
    """A policy from `NAME[:KEY=VALUE,…]`, `file.py:Name`, a class, a function, or an object that acts."""
    found = name
    if isinstance(name, str):
        match = SPEC.fullmatch(name.strip())
        assert match is not None
        options = {**parse_settings(match["options"] or ""), **options}
        found = load(POLICIES, match["name"])
    if isinstance(found, type):
        try:
            inspect.signature(found).bind(**options)
        except TypeError as error:
            raise InputError(f"{found.__name__}: {error}") from None
        return adopt(found(**options))
    if options:
        raise InputError(f"{name!r} is not a class, so it takes no options")
    return adopt(found)


def refusals(model: Model) -> dict[str, str | None]:
    """For every registered policy, why it cannot be used on `model` with its defaults, or None."""
    reasons: dict[str, str | None] = {}
    for name in entries(POLICIES):
        try:
            reasons[name] = make_policy(name).refusal(model)
        except InputError as error:
            reasons[name] = str(error).removeprefix(f"{name}: ")
    return reasons
