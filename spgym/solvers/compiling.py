"""Compile kernels with numba, keeping the result on disk where that works."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """`numba.njit(cache=True, **options)` for a kernel that Python calls, which survives a broken cache.

    A damaged cache is replaced. Where none can be read or written, the kernel is compiled without one.
    """

    def decorate(function: Kernel) -> Kernel:
        plain = kernel = numba.njit(**options)(function)
        with contextlib.suppress(RuntimeError):  # numba found no folder to write in
            kernel = numba.njit(cache=True, **options)(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal kernel
            try:
                return kernel(*arguments)
            except Exception:  # a damaged pickle raises anything; the kernel's own errors recur below
                if kernel is plain:
                    raise
            with contextlib.suppress(Exception):
                if not kernel.signatures:  # else it compiled, and only saving failed
                    kernel.recompile()  # this empties the index
                return kernel(*arguments)
            kernel = plain
            return kernel(*arguments)

        return cast(Kernel, call)

    return decorate
