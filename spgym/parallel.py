"""Run independent tasks on several cores, with the same results as on one."""

import functools
import hashlib
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

Shared, Task, Value = TypeVar("Shared"), TypeVar("Task"), TypeVar("Value")

WORTH_SECONDS = 4.0  # shorter work is done before workers would have started

_received: dict[bytes, Any] = {}


def all_cores() -> int:
    import joblib

    return joblib.cpu_count()


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    yield


def run_tasks(
    function: Callable[[Shared, Task], Value], shared: Shared, tasks: Sequence[Task], jobs: int
) -> Iterator[Value]:
    """`function(shared, task)` for each task, in order. No result may depend on the tasks before it.

    Tasks run here for as long as the rest look too quick to be worth starting workers for.
    """
    quickest = float("inf")
    for done, task in enumerate(tasks):
        left = len(tasks) - done
        if jobs > 1 and done and left > 1 and quickest * left > WORTH_SECONDS:
            packed = _pack(function, shared)
            if packed is not None:
                yield from _on_workers(packed, tasks[done:], min(jobs, left))
                return
            jobs = 1
        began = time.perf_counter()
        value = _single_threaded(function, shared, task)
        quickest = min(quickest, time.perf_counter() - began)
        yield value


def _pack(function: Any, shared: Any) -> bytes | None:
    import cloudpickle

    try:
        return cloudpickle.dumps((function, shared))
    except (pickle.PicklingError, TypeError):  # such as a user's policy with an open file: it stays here
        return None


def _on_workers(packed: bytes, tasks: Sequence[Any], jobs: int) -> Iterator[Any]:
    import joblib

    key = hashlib.sha256(packed).digest()
    # joblib's workers are spawned, not forked: a fork after a threaded solve hangs.
    pool = joblib.Parallel(n_jobs=jobs, return_as="generator", batch_size=1)
    return pool(joblib.delayed(_in_worker)(key, packed, task) for task in tasks)


def _in_worker(key: bytes, packed: bytes, task: Any) -> Any:
    if key not in _received:
        _received.clear()
        _received[key] = pickle.loads(packed)
    function, shared = _received[key]
    return _single_threaded(function, shared, task)


def _single_threaded(function: Callable[[Shared, Task], Value], shared: Shared, task: Task) -> Value:
    # Threaded BLAS may add in another order, which would make results depend on where a task ran.
    with _thread_pools().limit(limits=1):
        return function(shared, task)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  loads SciPy's own BLAS, so that it is found too
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
