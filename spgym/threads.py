"""Keep linear algebra on one thread.

Threaded BLAS adds in another order. Where a program has several optima, that last digit can change which one
is found, so results would depend on the number of cores and on where a task ran.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0  # the limit is the whole process's, and a Dask worker's threads overlap


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_pools("blas").limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """OpenMP too, for work that runs beside other work on every core."""
    with one_blas_thread(), _pools("openmp").limit(limits=1):
        yield


@cache
def _pools(api: str) -> Any:
    import scipy.linalg  # noqa: F401  loads SciPy's own BLAS, so that it is found too
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=api)
