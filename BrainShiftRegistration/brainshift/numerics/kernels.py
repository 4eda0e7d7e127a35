"""How hot loops are compiled and spread over threads.

A kernel releases the GIL and a thread pool runs ranges of it. That compiles several times faster than numba's
`parallel=True`, never spins on a busy machine, and cuts the work alike for any number of threads, so sums repeat.
Kernels see every image as a volume: a slice has a first axis of length one.
"""

from __future__ import annotations

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.numerics.kernel_cache import KernelCache

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")

# All of fastmath but the promise that nothing is infinite or NaN: an unknown uncertainty is infinite.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"fastmath": _FASTMATH, "error_model": "numpy", "nogil": True}
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_in_pool = threading.local()


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function, repr(sorted(_FASTMATH)))
    return cast(_F, compiled)


def inline(function: _F) -> _F:
    """A small helper that is compiled into the kernels that call it."""
    return cast(_F, numba.njit(forceinline=True, **_OPTIONS)(function))


def thread_count() -> int:
    return _threads.get() or int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def threads_limited(count: int | None) -> Iterator[None]:
    """Use `count` threads within the block; None leaves the limit as it is, at first every core."""
    if count is not None and count < 1:
        raise InputError(f"The number of threads must be at least 1, not {count}.")
    token = _threads.set(count or _threads.get())
    try:
        yield
    finally:
        _threads.reset(token)


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(count, "brainshift", initializer=lambda: setattr(_in_pool, "yes", True))


def concurrently(*jobs: Callable[[], _T]) -> list[_T]:
    """Run jobs on the pool and return their results in order. A job's own parallel calls run on its thread."""
    if len(jobs) < 2 or thread_count() == 1 or hasattr(_in_pool, "yes"):
        return [job() for job in jobs]
    pool = _pool(thread_count(), os.getpid())
    futures = [pool.submit(copy_context().run, job) for job in jobs]
    for future in futures:
        future.exception()  # No job may outlive the call, even if an earlier one failed.
    return [future.result() for future in futures]


def in_parallel(function: Callable[..., _T], count: int, *arguments: Any, parts: int = 8) -> list[_T]:
    """Call `function(start, stop, *arguments)` on ranges that cover `range(count)`; return each range's result."""
    parts = max(1, min(parts, count))
    edges = [count * part // parts for part in range(parts + 1)]

    def job(start: int, stop: int) -> Callable[[], _T]:
        return lambda: function(start, stop, *arguments)

    return concurrently(*[job(start, stop) for start, stop in itertools.pairwise(edges)])


def as_volume(array: Array, ndim: int) -> Array:
    """A contiguous float32 array of `ndim` spatial axes, seen with three."""
    array = np.ascontiguousarray(array, np.float32)
    return array if ndim == 3 else array[None]


def as_channels(array: Array, ndim: int) -> Array:
    """As `as_volume`, with a last axis for components even if there is only one."""
    volume = as_volume(array, ndim)
    return volume if volume.ndim == 4 else volume[..., None]
