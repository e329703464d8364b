"""Timing that survives a busy machine: rivals take turns, and medians are compared."""

import time
from collections.abc import Callable

import numpy as np

_SETTLE = 0.15  # s, for the last rival's threads to stop spinning


def race(*tasks: Callable[[], object], rounds: int = 5, seconds: float = 0.15) -> list[float]:
    """Return the median seconds per call of each task."""
    times: list[list[float]] = [[] for _ in tasks]
    for task in tasks:
        task()
    for _ in range(rounds):
        for task, record in zip(tasks, times, strict=True):
            time.sleep(_SETTLE)
            calls, deadline = [], time.perf_counter() + seconds
            while (start := time.perf_counter()) < deadline:
                task()
                calls.append(time.perf_counter() - start)
            record.append(float(np.median(calls)))
    return [float(np.median(record)) for record in times]


def report(name: str, ours: float, theirs: float, target: str, *, speedup: bool = False) -> None:
    is_faster = speedup and ours < theirs
    ratio = f"{theirs / ours:.1f}× faster" if is_faster else f"{ours / theirs:.2f}× the time"
    print(f"{name:<58}{ratio:>16}  {target:<14}({ours * 1e3:.3g} ms, {theirs * 1e3:.3g} ms)")
