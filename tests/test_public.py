"""Each public function and class documents its arguments and its result."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pydantic
import pytest

PAGES = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
MODULES = sorted(re.search(r"automodule:: (\S+)", page.read_text("utf-8"))[1] for page in PAGES)


def arguments(function):
    return [
        name
        for name in inspect.signature(function).parameters
        if name not in ("self", "cls") and name[0] != "_"
    ]


def unexplained(names, text):
    """A name is explained under Args or Attributes, or in backticks in a sentence."""
    return [
        name
        for name in names
        if not re.search(rf"^\s+(\*?\*?\w+, )*\**{name}(, \w+)*:|`{name}\b", text, re.M)
    ]


def gaps_of_function(function):
    text = function.__doc__ or ""
    returns = inspect.signature(function).return_annotation not in (None, "None")
    return unexplained(arguments(function), text) + ["Returns"] * (returns and "Returns:" not in text)


def gaps_of_class(cls):
    text = cls.__doc__
    if not cls.__doc__:
        return ["a docstring"]
    if issubclass(cls, pydantic.BaseModel):
        names = [name for name, field in cls.model_fields.items() if not field.description]
        text = "\n".join(base.__doc__ or "" for base in cls.__mro__)
    else:
        names = arguments(cls) if "__init__" in vars(cls) or dataclasses.is_dataclass(cls) else []
    gaps = unexplained(names, text)
    for name in vars(cls):
        method, overrides = getattr(cls, name, None), any(hasattr(base, name) for base in cls.__bases__)
        if (inspect.isfunction(method) or inspect.ismethod(method)) and name[0] != "_" and not overrides:
            text = method.__doc__ or ""
            if ":meta private:" not in text:
                gaps += [f"{name}({each})" for each in unexplained(arguments(method), text)]
    return gaps


@pytest.mark.parametrize("name", MODULES)
def test_arguments_and_results_are_documented(name):
    if name == "spgym.rl":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(name)
    values = {each: getattr(module, each) for each in module.__all__}
    gaps = {key: gaps_of_class(value) for key, value in values.items() if inspect.isclass(value)}
    gaps |= {key: gaps_of_function(value) for key, value in values.items() if inspect.isfunction(value)}
    assert gaps
    assert not (lacking := [f"{key}: {', '.join(found)}" for key, found in gaps.items() if found]), "\n".join(
        lacking
    )
