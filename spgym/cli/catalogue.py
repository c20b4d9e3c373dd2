"""`spgym list` and `spgym describe`."""

import inspect
from typing import Annotated, Any

from typer import Argument

from ..errors import InputError, unknown
from ..registry import POLICIES, PROBLEMS, entries, load
from . import options


def list_all(json: options.Json = False) -> None:
    """Show the problems and the policies."""
    from ..reports.terminal import show, text_table

    found = {
        title: {name: _summary(group, name) for name in entries(group)}
        for title, group in (("problem", PROBLEMS), ("policy", POLICIES))
    }
    if json:
        options.print_json({"format": 1, "problems": found["problem"], "policies": found["policy"]})
    else:
        show(
            "\n\n".join(
                text_table([title, ""], rows.items(), left=2, wrap=True) for title, rows in found.items()
            )
        )


def describe(
    name: Annotated[str | None, Argument(help="A problem, a policy, or my_file.py:MyProblem.")] = None,
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    read: options.Read = None,
) -> None:
    """Show a problem's parameters, spaces and fitting policies, or a policy's options."""
    from ..reports.descriptions import policy_text, problem_text
    from ..reports.terminal import show

    if name in entries(POLICIES):
        show(policy_text(name, load(POLICIES, name)))
        return
    if (
        name is not None
        and ".py" not in name
        and name.removeprefix("spgym:").removesuffix("-v0") not in entries(PROBLEMS)
    ):
        raise InputError(unknown("problem or policy", name, [*entries(PROBLEMS), *entries(POLICIES)]))
    show(
        problem_text(
            options.problem_from(name or env, preset, instance, settings, options.reading_from(read))
        )
    )


def _summary(group: str, name: str) -> str:
    try:
        found: Any = load(group, name)
    except InputError as error:  # one broken plug-in must not hide the rest
        return str(error)
    return " ".join((inspect.getdoc(found) or "").partition("\n\n")[0].split())
