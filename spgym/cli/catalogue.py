"""`spgym list` and `spgym describe`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
    template: Annotated[
        Path | None, Option(metavar="DIR", help="Write the problem here as files to edit, instead.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Show a problem's parameters, spaces and fitting policies, or a policy's options."""
    from ..reports.descriptions import policy_text, problem_text
    from ..reports.terminal import printable, show

    if name in entries(POLICIES):
        if template is not None:
            raise InputError(f"--template needs a problem, and {name} is a policy")
        show(policy_text(name, load(POLICIES, name)))
        return
    if (
        name is not None
        and ".py" not in name
        and name.removeprefix("spgym:").removesuffix("-v0") not in entries(PROBLEMS)
    ):
        raise InputError(unknown("problem or policy", name, [*entries(PROBLEMS), *entries(POLICIES)]))
    problem = options.problem_from(name or env, preset, instance, settings, options.reading_from(read))
    if template is None:
        show(problem_text(problem))
        return
    from ..reports.template import write_template

    files = write_template(problem, template, force)
    own = "" if problem.model.name in entries(PROBLEMS) else f"--env {name or env} "
    lines = [f"Wrote {', '.join(file.name for file in files)} in {template}. Edit them, then run:"]
    show(printable("\n".join([*lines, f"spgym evaluate {own}--instance {files[0]} --policy expected-value"])))


def _summary(group: str, name: str) -> str:
    try:
        found: Any = load(group, name)
    except InputError as error:  # one broken plug-in must not hide the rest
        return str(error)
    return " ".join((inspect.getdoc(found) or "").partition("\n\n")[0].split())
