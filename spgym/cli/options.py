"""Options that several commands share."""

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from ..registry import make_problem
from ..settings import parse_setting

if TYPE_CHECKING:
    from ..files.reading import Reading
    from ..policy.base import Policy
    from ..statement.problem import Problem

Env = Annotated[
    str | None, Option("--env", metavar="NAME", help="A problem's name, or my_file.py:MyProblem.")
]
Preset = Annotated[str | None, Option("--preset", metavar="NAME", help="One of its published instances.")]
Instance = Annotated[
    Path | None,
    Option("--instance", metavar="FILE", help="Parameters in TOML or JSON; its env key stands for --env."),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a parameter, as in demand.sd=8 or price=[1,2]. Repeatable.",
    ),
]
Read = Annotated[
    list[str] | None,
    Option("--read", metavar="KEY=VALUE", help="How to read tables, as in dates=dmy. Repeatable."),
]
Seed = Annotated[int, Option("--seed", metavar="S", help="Fixes the paths and the fitting.")]
Jobs = Annotated[
    int | None,
    Option("--jobs", metavar="N", help="Processes to use; no result changes. [default: all cores]"),
]
Train = Annotated[
    Path | None,
    Option("--train", metavar="FILE", help="Fit on exactly these paths: path,period,<series...>."),
]
History = Annotated[
    Path | None, Option("--history", metavar="FILE", help="Real demand: a date, and a column for each item.")
]
Season = Annotated[
    str, Option("--season", metavar="KIND", help="Of the history: auto, weekday, month or none.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Force = Annotated[bool, Option("--force", help="Overwrite earlier output.")]


def reading_from(read: list[str] | None) -> "Reading":
    from ..files.reading import Reading

    pairs = [each.partition("=") for each in read or []]
    values: dict[str, Any] = {key.strip(): value for key, _, value in pairs}
    try:
        return Reading(**values)
    except InputError as error:
        raise InputError(f"--read: {error}") from None


def problem_from(
    env: "str | Problem | None",
    preset: str | None,
    instance: Path | None,
    settings: list[str] | None,
    reading: "Reading | None" = None,
) -> "Problem":
    changes = dict(map(parse_setting, settings or [])) | ({} if preset is None else {"preset": preset})
    for reserved in changes.keys() & {"instance", "reading"}:
        raise InputError(f"--set: unknown parameter {reserved!r}")
    return make_problem(env, instance=instance, reading=reading, **changes)


def problem_and_policies(
    names: list[str],
    env: str | None,
    preset: str | None,
    instance: Path | None,
    settings: list[str] | None,
    reading: "Reading | None" = None,
) -> tuple["Problem", list["str | Policy"]]:
    """The problem that the options state, or else the first saved policy's; and saved policies, loaded."""
    from ..policy.catalogue import saved_file
    from ..policy.saving import load_policy

    # The problem comes first: it may define a class that a saved policy needs.
    files = [saved_file(name) for name in names]
    stated = env or instance or not any(file for file, _ in files)
    problem = problem_from(env, preset, instance, settings, reading) if stated else None
    policies = [
        load_policy(file, kind=kind) if file else name
        for name, (file, kind) in zip(names, files, strict=True)
    ]
    if problem is not None:
        return problem, policies
    saved = next(policy.problem for policy in policies if not isinstance(policy, str))
    if preset is not None:
        raise InputError("--preset needs --env")
    return problem_from(saved, None, None, settings), policies


def number_list(option: str, text: str | None, kind: type[float] = float) -> list[float] | None:
    """The numbers in `1,2` or `[1,2]`, or None for an option that was not given."""
    try:
        return None if text is None else [kind(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{option}: expected {wanted} joined by commas, got {text!r}") from None


def note_default_demand(problem: "Problem", instance: Path | None) -> None:
    if instance and "demand" in problem.default_processes():
        note(f"note: {instance} gives no [demand], so the default is used; see --history")


def note(text: str) -> None:
    from ..reports.terminal import printable

    print(printable(text), file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Warnings as lines on standard error, without Python's file names and source."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"spgym\.")
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        yield


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
