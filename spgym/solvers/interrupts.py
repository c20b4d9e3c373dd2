"""Let Ctrl-C act while a solver's compiled code runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Value = TypeVar("Value")

QUICK = 20_000  # a program with fewer nonzeros, and no integers, ends before Ctrl-C is missed


def interruptibly(solve: Callable[[threading.Event], Value]) -> Value:
    """Runs `solve` in a thread, as solvers poll only in some phases. Its event says when to stop."""
    stop, outcome = threading.Event(), Future[Value]()

    def work() -> None:
        try:
            outcome.set_result(solve(stop))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], 0.2).done:  # an endless wait ignores Ctrl-C on Windows
            pass
    except BaseException:
        stop.set()
        wait([outcome], 1.0)
        raise
    return outcome.result()
