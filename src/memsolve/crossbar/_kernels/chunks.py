"""Sharing a kernel's chunks between threads.

Kernels release the GIL and run on an ordinary pool, because Numba's own layers either kill a
forked child or abort when two threads enter. The caller works too, and each thread claims chunks
in turn from its own starting place: that keeps a chunk in one core's cache from call to call,
while a helper that wakes late or never delays nobody.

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

_FINISHED, _LAUNCHES_BEFORE = range(2)
_SPINS = 4000  # a millisecond or two; after that, sleeping is cheaper

#: A call's claims on each chunk and its counters, the count of all launches, and the holder's
#: starting chunk, which is 0 for the caller alone.
Queue: TypeAlias = tuple[Array, Array, Array, int]


def run_kernel(function: Any, chunks: int, work: float, *args: Any, keep: Any = None) -> None:
    """Run ``function(queue, *args)``, which loops with `first_chunk` and `next_chunk`.

    `keep` owns any memory that the kernel knows by address. Helpers outlive an interrupted caller.
    """
    counters = np.array([0, _threads.launches[0]], np.int64)
    shared = np.zeros(chunks, np.int64), counters, _threads.launches
    # The first call runs alone, so that no helper holds Numba's compiler lock at a later fork.
    threads = _threads.threads_for(chunks, work) if function.overloads else 1
    for thread in range(1, threads):
        helper = _threads.start_helper(function, (*shared, thread * chunks // threads), *args)
        helper.add_done_callback(lambda _: keep)
    function((*shared, 0), *args)
    while counters[_FINISHED] < chunks:
        time.sleep(1e-5)


@inline
def first_chunk(queue: Queue) -> int:
    """Claim a chunk, or return -1 if none is left."""
    _, _, launches, home = queue
    if home == 0:
        fetch_add(launches, 0, 1)  # the GIL is free now, so call in the lingering helpers
    return _claim(queue, home)


@inline
def next_chunk(queue: Queue, last: int) -> int:
    """Mark a chunk finished, and claim another."""
    fetch_add(queue[1], _FINISHED, 1)
    return _claim(queue, last)


@inline
def begin_phases(queue: Queue) -> None:
    """Start a kernel that goes over its chunks several times. It was run with their total."""
    if queue[3] == 0:
        fetch_add(queue[2], 0, 1)


@inline
def next_in_phase(queue: Queue, phase: int, chunks: int, last: int) -> int:
    """Finish `last`, unless it is -1, and claim another. Return -1 once the phase is complete."""
    claims, counters, _, home = queue
    if last >= 0:
        fetch_add(counters, _FINISHED, 1)
    start = last if last >= 0 else home * chunks // len(claims)
    for ahead in range(chunks):
        place = phase * chunks + (start + ahead) % chunks
        if claims[place] == 0 and fetch_add(claims, place, 1) == 0:
            return place - phase * chunks
    while fetch_add(counters, _FINISHED, 0) < (phase + 1) * chunks:
        yield_core()
    return -1


@inline
def end_phases(queue: Queue) -> None:
    _claim(queue, 0)  # none is left, so a helper lingers


@inline
def _claim(queue: Queue, start: int) -> int:
    claims, counters, launches, home = queue
    for ahead in range(len(claims)):
        chunk = (start + ahead) % len(claims)
        if claims[chunk] == 0 and fetch_add(claims, chunk, 1) == 0:
            return chunk
    for _ in range(_SPINS):
        next_has_started = fetch_add(launches, 0, 0) > counters[_LAUNCHES_BEFORE] + 1
        if next_has_started if home else fetch_add(counters, _FINISHED, 0) == len(claims):
            break
        yield_core()
    return -1
