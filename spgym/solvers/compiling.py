"""Compile kernels with numba, keeping the result on disk where that works."""

import contextlib
import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """`numba.njit(cache=True, **options)` for a kernel that Python calls, which survives a broken cache.

    A damaged cache is replaced. Where none can be read or written, the kernel is compiled without one.
    """

    options = {"no_cfunc_wrapper": True, **options}

    def decorate(function: Kernel) -> Kernel:
        plain = kernel = numba.njit(**options)(function)
        with contextlib.suppress(RuntimeError):  # numba found no folder to write in
            kernel = numba.njit(cache=True, **options)(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal kernel
            try:
                return kernel(*arguments) if kernel.overloads else _first_call(kernel, arguments)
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


def kernel_part(**options: Any) -> Callable[[Kernel], Kernel]:
    """Compile a function that only kernels call. It allocates nothing, so no references are counted."""
    return numba.njit(
        error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **options
    )


def _first_call(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Compiling makes so many objects that looking for garbage among them would take a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        return kernel(*arguments)
    finally:
        if enabled:
            gc.enable()


# CPython keeps frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses a block's end. At
# an unlucky depth that triples the compiler's time. A frame of over 512 kB gets 1 MB, which holds its calls.
_first_call.__code__ = _first_call.__code__.replace(co_stacksize=2**16)
