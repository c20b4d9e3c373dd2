"""Find problems and policies by name: ours and anyone's, through entry points. Nothing loads until used."""

import hashlib
import importlib.metadata
import importlib.util
import os
import re
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError, unknown
from .plugins import POLICIES, PROBLEMS, entries, name_of

if TYPE_CHECKING:
    from .files.reading import Reading
    from .statement.problem import Problem

__all__ = [
    "POLICIES",
    "PROBLEMS",
    "code_files",
    "entries",
    "load",
    "make_problem",
    "name_of",
    "problem_class",
    "register_environments",
]


def code_files(text: str) -> list[str]:
    """The Python files that a name, or an option within it, would have `load` run."""
    return [re.split(r"=[\"']?", part)[-1] + ".py" for part in text.split(".py:")[:-1]]


def load(group: str, name: str) -> Any:
    """The object registered as `name`, or the one that `file.py:Name` names."""
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py"):
        module = _module_from(Path(file).resolve(), file)
        if not hasattr(module, attribute):
            raise InputError(
                f"{file}: " + unknown("name", attribute, (key for key in vars(module) if key[0] != "_"))
            )
        return getattr(module, attribute)
    if name.endswith(".py"):
        raise InputError(f"{name}: say which class or function to use, as in {name}:Name")
    if name not in entries(group):
        hint = "" if entries(group) else " (spgym is not installed: run `pip install .` in its folder)"
        raise InputError(unknown("problem" if group == PROBLEMS else "policy", name, entries(group)) + hint)
    try:
        return importlib.metadata.EntryPoint(name, entries(group)[name], group).load()
    except Exception as error:  # a plug-in can fail in any way
        if not isinstance(error, ModuleNotFoundError) or error.name not in (PROBLEMS, POLICIES):
            raise InputError(f"{name} cannot be loaded from {entries(group)[name]}: {error}") from error
        raise InputError(
            f"Python took spgym from the source folder {Path(__file__).parent}, which hides the installed "
            "package; start Python in another folder, or install with `pip install -e .`"
        ) from None


def problem_class(name: Any) -> type["Problem"]:
    from .statement.problem import Problem

    if isinstance(name, str) and name not in entries(PROBLEMS) and ".py" not in name.lower():
        name = name.strip().lower().removeprefix("spgym:").removesuffix("-v0")
    found = load(PROBLEMS, name) if isinstance(name, str) else name
    if not (isinstance(found, type) and issubclass(found, Problem)):
        raise InputError(f"{name!r} is not a problem: expected a name or a subclass of spgym.Problem")
    return found


def make_problem(
    name: Any = None,
    /,
    *,
    instance: str | os.PathLike[str] | None = None,
    reading: "Reading | None" = None,
    **parameters: Any,
) -> "Problem":
    """Make a problem.

    Args:
        name: A problem's name, "my_file.py:Class", a subclass of `Problem`, or a problem to change. It may be
            left out if the instance has an `env` key.
        instance: A TOML or JSON file of parameters. It overrides the `preset`.
        reading: How to read the tables that the instance points to, if they could be read in two ways.
        **parameters: They override the instance. A dotted name such as `demand.sd` changes one parameter of a
            process.

    Returns:
        The problem, with its parameters checked.

    Raises:
        InputError: If a name, a parameter or a file is wrong.
    """
    from .statement.instances import nested, problem_from_file
    from .statement.problem import Problem

    changes = nested(parameters)
    if instance is not None:
        return problem_from_file(Path(instance), name, problem_class, changes, reading)
    if name is None:
        raise InputError(
            "name a problem (--env) or an instance file (--instance); `spgym list` shows the problems"
        )
    if isinstance(name, Problem):
        return name.replace(**changes) if changes else name
    return problem_class(name)(**changes)


def register_environments() -> None:
    """Give Gymnasium an id for each registered problem."""
    import gymnasium

    for name in entries(PROBLEMS):
        if f"{name}-v0" not in gymnasium.registry:
            gymnasium.register(
                f"{name}-v0",
                entry_point="spgym.adapters.env:Env",
                vector_entry_point="spgym.adapters.vector:VectorEnv",
                kwargs={"problem": name},
                # The environment checks its own calls, and each wrapper would add to every step.
                order_enforce=False,
                disable_env_checker=True,
            )


def _module_from(path: Path, shown: str) -> Any:
    import cloudpickle

    if not path.is_file():
        raise InputError(f"{shown}: no such file")
    source = path.read_bytes()
    name = f"_spgym_{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            lines = [
                each.lineno
                for each in traceback.extract_tb(error.__traceback__)
                if each.filename == str(path)
            ]
            place = f"{shown}, line {lines[-1]}" if lines else shown
            cause = str(error).partition("\n\n")[0]
            raise InputError(f"{place}: cannot be imported: {type(error).__name__}: {cause}") from error
        cloudpickle.register_pickle_by_value(module)  # workers cannot import it by this name
    return sys.modules[name]
