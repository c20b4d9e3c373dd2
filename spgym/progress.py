"""Progress bars, on standard error and only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_display: list[Any] = []  # the one live display, which nested bars share


@contextmanager
def progress_bar(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the bar. Without a total, the bar only shows that work goes on."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    if not _display:
        columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
        text = progress.TextColumn("{task.description}", markup=False)
        _display.append(
            progress.Progress(
                text, *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
        )
        _display[0].start()
    display = _display[0]
    task = display.add_task(label, total=total)
    try:
        yield lambda amount: display.advance(task, amount)
    finally:
        display.remove_task(task)
        if not display.tasks:
            _display.pop().stop()
