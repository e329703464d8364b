"""Sharing a kernel's chunks between threads.

Kernels release the GIL and run on an ordinary pool, because Numba's own layers either kill a
forked child or abort when two threads enter. The caller works too, and all threads claim chunks
from one atomic counter, so a helper that wakes late or never delays nobody. Chunks do not
depend on the thread count, and so neither do results.

A sleeping thread tends to wake on its waker's core. So a helper that has run out of chunks
lingers for a moment in compiled code, where it needs no GIL, in case another kernel follows.
"""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline
from memsolve.crossbar._kernels.intrinsics import fetch_add, yield_core

_CLAIMED, _FINISHED, _TOTAL, _LAUNCHES_BEFORE = range(4)
_SPINS = 4000  # a millisecond or two; after that, sleeping is cheaper
#: Work, in device reads, for which waking a thread pays.
WORK_PER_THREAD = 60_000

#: One kernel call's counters, the count of all launches, and whether the holder is a helper.
Queue: TypeAlias = tuple[Array, Array, bool]

_launches = np.zeros(1, np.int64)
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@cache
def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (text := os.environ.get(variable, "")).isdecimal() and int(text) > 0:
            return int(text)
    return cores or 1


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use at most `count` threads for kernels called from this thread."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, available_threads() - 1), thread_name_prefix="memsolve")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def _recruit(chunks: int, work: float, task: Callable[..., Any], *args: Any) -> list[Future[Any]]:
    threads = min(_limit.get() or available_threads(), chunks, int(work / WORK_PER_THREAD))
    with suppress(RuntimeError):  # the interpreter is shutting down: work alone
        return [_pool().submit(task, *args) for _ in range(threads - 1)]
    return []


def run_kernel(function: Any, chunks: int, work: float, *args: Any) -> None:
    """Run ``function(queue, *args)``, which loops with `first_chunk` and `next_chunk`."""
    counters = np.array([0, 0, chunks, _launches[0]], np.int64)
    # The first call runs alone, so that no helper holds Numba's compiler lock at a later fork.
    if function.overloads:
        _recruit(chunks, work, function, (counters, _launches, True), *args)
    function((counters, _launches, False), *args)
    while counters[_FINISHED] < chunks:
        time.sleep(1e-5)


def run_tasks(task: Callable[[int], None], chunks: int, work: float) -> None:
    """Run ``task(chunk)`` for each chunk, where the task is Python that releases the GIL."""
    pending = iter(range(chunks))

    def drain() -> None:
        try:
            for chunk in pending:
                task(chunk)
        finally:
            for _ in pending:  # after an error or Ctrl-C, leave nothing for the others
                pass

    helpers = _recruit(chunks, work, drain)
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@inline
def first_chunk(queue: Queue) -> int:
    """Claim a chunk, or return -1 if none is left."""
    _, launches, is_helper = queue
    if not is_helper:
        fetch_add(launches, 0, 1)  # the GIL is free now, so call in the lingering helpers
    return _claim(queue)


@inline
def next_chunk(queue: Queue) -> int:
    """Mark the last chunk finished, and claim another."""
    fetch_add(queue[0], _FINISHED, 1)
    return _claim(queue)


@inline
def _claim(queue: Queue) -> int:
    counters, launches, is_helper = queue
    chunk = fetch_add(counters, _CLAIMED, 1)
    if chunk < counters[_TOTAL]:
        return chunk
    for _ in range(_SPINS):
        next_has_started = fetch_add(launches, 0, 0) > counters[_LAUNCHES_BEFORE] + 1
        if next_has_started if is_helper else fetch_add(counters, _FINISHED, 0) == counters[_TOTAL]:
            break
        yield_core()
    return -1
