"""Run independent tasks on several cores, or on a Dask cluster, with the same results as on one."""

import functools
import hashlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import cloudpickle

from .errors import InputError, SpgymError
from .threads import one_thread

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Value = TypeVar("Value")

WORTH_SECONDS = 2.0  # shorter work is done before workers would have started
RESTARTS = 2  # of the workers, after one has died

_client: ContextVar[Any] = ContextVar("client", default=None)
_received = threading.local()  # a worker's copy of what its tasks share; Dask's workers have several threads


def all_cores() -> int:
    import joblib

    return joblib.cpu_count()


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within this block, work goes to the Dask scheduler at `address`. None changes nothing."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: run `pip install ".[cluster]"` in spgym\'s folder'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    token = _client.set(client)
    try:
        with client:
            try:
                client.wait_for_workers(1, timeout=600)
            except TimeoutError:
                raise InputError(f"the Dask scheduler at {address} got no worker in ten minutes") from None
            yield
    finally:
        _client.reset(token)


def run_tasks(
    function: Callable[[Shared, Task], Value], shared: Shared, tasks: Sequence[Task], jobs: int
) -> Iterator[Value]:
    """`function(shared, task)` for each task, in order. No result may depend on the tasks before it."""
    values: dict[int, Value] = {}
    due = 0
    for number, value in as_finished(function, shared, tasks, jobs):
        values[number] = value
        while due in values:
            yield values.pop(due)
            due += 1


def as_finished(
    function: Callable[[Shared, Task], Value], shared: Shared, tasks: Sequence[Task], jobs: int
) -> Iterator[tuple[int, Value]]:
    """The number and value of each task, as soon as it is known."""
    client = _client.get()
    packed = _pack(function, shared) if client or (jobs > 1 and len(tasks) > 1) else None
    if packed is None:
        return ((number, _single_threaded(function, shared, task)) for number, task in enumerate(tasks))
    if client:
        return _on_cluster(client, packed, tasks)
    return _OnCores[Value](packed, tasks, jobs).run(functools.partial(_single_threaded, function, shared))


class _OnCores(Generic[Value]):
    """Starts on the tasks here, and hands the rest to worker processes once they prove to be worth it."""

    def __init__(self, packed: tuple[bytes, bytes], tasks: Sequence[Any], jobs: int) -> None:
        self.packed, self.tasks, self.jobs = packed, tasks, jobs
        self.started = 0
        self.futures: dict[Any, int] = {}
        self.pool: Any = None
        self.lock, self.ended = threading.Lock(), threading.Event()

    def run(self, work: Callable[[Any], Value]) -> Iterator[tuple[int, Value]]:
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            while (number := self._take()) is not None:
                yield number, work(self.tasks[number])
            yield from self._collect()
        finally:
            with self.lock:
                self.ended.set()
                if self.futures:  # interrupted, or a task failed
                    self.pool.shutdown(wait=True, kill_workers=True)

    def _take(self) -> int | None:
        with self.lock:
            if self.futures or self.started == len(self.tasks):
                return None
            self.started += 1
            return self.started - 1

    def _watch(self) -> None:
        began = time.perf_counter()
        while not self.ended.wait(WORTH_SECONDS / 2):
            with self.lock:
                left = len(self.tasks) - self.started
                ahead = (time.perf_counter() - began) / max(self.started, 1) * left
                if ahead > 2 * WORTH_SECONDS and not self.ended.is_set():
                    self._submit(range(self.started, len(self.tasks)))
                    return

    def _submit(self, numbers: Any) -> None:
        from joblib.externals.loky import get_reusable_executor

        # These workers are spawned, not forked: a fork after a threaded solve hangs.
        self.pool = get_reusable_executor(self.jobs, initializer=_follow, initargs=(os.getpid(),))
        self.futures = {
            self.pool.submit(_in_worker, self.packed, cloudpickle.dumps(self.tasks[i])): i for i in numbers
        }

    def _collect(self) -> Iterator[tuple[int, Value]]:
        from concurrent.futures import as_completed

        for restart in range(RESTARTS + 1):
            try:
                for future in as_completed(list(self.futures)):
                    value = future.result()
                    yield self.futures.pop(future), value
                return
            except BrokenExecutor as error:
                if restart == RESTARTS:
                    raise SpgymError(
                        "worker processes keep dying, perhaps for lack of memory; try --jobs 1"
                    ) from error
                self._submit(sorted(self.futures.values()))


def _on_cluster(client: Any, packed: tuple[bytes, bytes], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker, as_completed

    # A task's result, unlike scattered data, is made again if the worker that holds it dies.
    shared = client.submit(tuple, list(packed), pure=False)
    futures = {
        client.submit(_in_worker, shared, cloudpickle.dumps(task), pure=False): i
        for i, task in enumerate(tasks)
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            value = future.result()
            yield futures.pop(future), value
            future.release()
    except KilledWorker as error:
        raise SpgymError(
            f"a task keeps killing Dask's workers, perhaps for lack of memory: {error}"
        ) from error
    finally:
        client.cancel(list(futures))


def _pack(function: Any, shared: Any) -> tuple[bytes, bytes] | None:
    try:
        data = cloudpickle.dumps((function, shared))
    except (pickle.PicklingError, TypeError):  # such as a user's policy with an open file: it stays here
        return None
    return hashlib.sha256(data).digest(), data


def _in_worker(packed: tuple[bytes, bytes], task: bytes) -> Any:
    # Work travels as bytes: only cloudpickle can carry a class from a user's file.
    key, data = packed
    if getattr(_received, "key", None) != key:
        _received.work, _received.key = pickle.loads(data), key
    function, shared = _received.work
    return _single_threaded(function, shared, pickle.loads(task))


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=wait, daemon=True).start()


def _single_threaded(function: Callable[[Shared, Task], Value], shared: Shared, task: Task) -> Value:
    with one_thread():
        return function(shared, task)
