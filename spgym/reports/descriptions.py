"""Problems and policies, described from their own declarations."""

import inspect
from typing import Any

import numpy as np

from ..errors import listed
from ..model import Layout
from ..parameters import Parameters
from ..policy.catalogue import refusals
from ..policy.traits import traits_of
from ..processes import Process
from ..statement.problem import Problem
from .terminal import printable, text_table


def problem_text(problem: Problem) -> str:
    kind, model = type(problem), problem.model
    values = [
        [name, _short(getattr(problem, name)), field.description or ""]
        for name, field in kind.model_fields.items()
    ]
    parts = [f"{model.name} (a {model.sense} problem)", inspect.getdoc(kind) or ""]
    parts.append(text_table(["parameter", "value", "meaning"], values, left=3, wrap=True))
    if kind.generator is not None:
        parts.append(_defaults("generator setting", kind.generator))
    spaces = [
        [
            "action",
            name,
            str(place.stop - place.start),
            _short(model.action_low[place]),
            _short(model.action_high[place]),
        ]
        for name, place in model.action_fields.items()
    ]
    parts.append(
        text_table(
            ["space", "field", "size", "low", "high"], spaces + _fields(model.observation_fields), left=2
        )
    )
    reasons = refusals(model)
    lines = [f"presets: {listed(kind.presets, 100)}"] if kind.presets else []
    lines += [f"terms: {listed(model.terms, 100)}", f"traits: {listed(traits_of(model), 100)}"]
    lines.append(f"policies: {listed((name for name, reason in reasons.items() if reason is None), 100)}")
    lines += [f"not {name}: {reason}" for name, reason in reasons.items() if reason is not None]
    return printable("\n\n".join([*parts, "\n".join(lines)]))


def policy_text(name: str, kind: Any) -> str:
    parts = [name, inspect.getdoc(kind) or ""]
    if getattr(kind, "needs", None):
        parts.append(f"needs: {listed(kind.needs)}")
    if hasattr(kind, "Options") and kind.Options.model_fields:
        parts.append(_defaults("option", kind.Options))
    return "\n\n".join(parts)


def _defaults(title: str, kind: type[Parameters]) -> str:
    rows = [
        [name, _short(field.default), field.description or ""] for name, field in kind.model_fields.items()
    ]
    return text_table([title, "default", "meaning"], rows, left=3, wrap=True)


def _fields(layout: Layout) -> list[list[str]]:
    return [["observation", field.name, str(field.size), "", ""] for field in layout.fields]


def _short(value: Any) -> str:
    if isinstance(value, Process):
        return f"{value.kind}: " + ", ".join(f"{name}={_short(each)}" for name, each in value.given().items())
    if isinstance(value, np.ndarray) and value.size and (value == value.flat[0]).all():
        return _short(float(value.flat[0]))
    if isinstance(value, np.ndarray | list | tuple):
        if np.ndim(value) > 1:
            return f"{' × '.join(map(str, np.shape(value)))} table"
        return f"[{listed(map(_short, value), 4)}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
