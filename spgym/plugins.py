"""The names under which problems and policies are registered as entry points."""

import functools
import importlib.metadata
import sys

PROBLEMS, POLICIES = "spgym.envs", "spgym.policies"


@functools.cache
def entries(group: str) -> dict[str, str]:
    """The `module:attribute` of each registered name."""
    return {entry.name: entry.value for entry in importlib.metadata.entry_points(group=group)}


def name_of(kind: type) -> str:
    """The name under which a class is registered, or else its own."""
    for name, target in (entries(PROBLEMS) | entries(POLICIES)).items():
        module, _, attribute = target.partition(":")
        if getattr(sys.modules.get(module), attribute, None) is kind:
            return name
    return kind.__name__
