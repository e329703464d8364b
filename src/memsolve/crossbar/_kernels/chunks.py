"""Sharing a kernel's chunks between threads.

Kernels release the GIL and run on an ordinary pool, because Numba's own layers either kill a
forked child or abort when two threads enter. The caller works too, and all threads claim chunks
from one atomic counter, so a helper that wakes late or never delays nobody.

A sleeping thread tends to wake on its waker's core. So a helper that has run out of chunks
lingers for a moment in compiled code, where it needs no GIL, in case another kernel follows.
"""

import time
from typing import Any, TypeAlias

import numpy as np

from memsolve import _threads
from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline
from memsolve.crossbar._kernels.intrinsics import fetch_add, yield_core

_CLAIMED, _FINISHED, _TOTAL, _LAUNCHES_BEFORE = range(4)
_SPINS = 4000  # a millisecond or two; after that, sleeping is cheaper

#: One kernel call's counters, the count of all launches, and whether the holder is a helper.
Queue: TypeAlias = tuple[Array, Array, bool]


def run_kernel(function: Any, chunks: int, work: float, *args: Any) -> None:
    """Run ``function(queue, *args)``, which loops with `first_chunk` and `next_chunk`."""
    counters = np.array([0, 0, chunks, _threads.launches[0]], np.int64)
    # The first call runs alone, so that no helper holds Numba's compiler lock at a later fork.
    if function.overloads:
        _threads.recruit(chunks, work, function, (counters, _threads.launches, True), *args)
    function((counters, _threads.launches, False), *args)
    while counters[_FINISHED] < chunks:
        time.sleep(1e-5)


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
