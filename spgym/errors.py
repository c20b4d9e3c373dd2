"""The errors that spgym raises on purpose. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Sequence


class SpgymError(Exception):
    """Base of every error that spgym raises on purpose."""


class InputError(SpgymError, ValueError):
    """A parameter, option, file or action is wrong."""


class StatementError(InputError):
    """A problem's statement is not a linear program that can be simulated."""


class UnsupportedError(InputError):
    """A method needs a trait that the problem lacks."""


class LimitError(InputError):
    """The work asked for is beyond a size limit."""


class SolveError(SpgymError, RuntimeError):
    """A solver ended without an optimum.

    Args:
        message: What was being solved, and how it ended.
        status: "infeasible", "unbounded" or "failed".
        rows: The constraints that conflict with each other, so that callers can name them.
        columns: The variables that grow without limit.
        index: Which member of a batch failed.
    """

    def __init__(
        self,
        message: str,
        status: str = "failed",
        rows: Sequence[int] = (),
        columns: Sequence[int] = (),
        index: int | None = None,
    ) -> None:
        super().__init__(message)
        self.status, self.rows, self.columns, self.index = status, list(rows), list(columns), index

    @property
    def verdict(self) -> str:
        """The status, to follow the name of what was solved."""
        return "was not solved" if self.status == "failed" else f"is {self.status}"


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the likeliest intention."""
    names = list(known)
    folded = {str(each).casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"unknown {what} {name!r}; did you mean {folded[close[0]]!r}?"
    return f"unknown {what} {name!r}; " + (f"choose from {listed(names, 30)}" if names else "there are none")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
