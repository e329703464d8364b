"""Time one sweep on processes, threads and Dask, with one and two one-thread workers.

python benchmarks/sweep.py [--only processes dask] [--workers 1 2] [--rounds 3] [--repeats 2]
"""

import argparse
import multiprocessing
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import psutil
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import memsolve

SIZE = 700
GRID = {"devices_per_element": [1, 2, 4, 8], "read_noise": [0.01, 0.04], "adc_bits": [6, 8]}


def start_processes(stack: ExitStack, workers: int) -> ProcessPoolExecutor:
    return stack.enter_context(ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")))


def start_threads(stack: ExitStack, workers: int) -> ThreadPoolExecutor:
    return stack.enter_context(ThreadPoolExecutor(workers))


def start_dask(stack: ExitStack, workers: int) -> Client:
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


EXECUTORS = {"processes": start_processes, "threads": start_threads, "dask": start_dask}


def cpu_seconds() -> float:
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(process.cpu_times()[:2]) for process in family)


def measure(kinds: list[str], workers: int, rounds: int, repeats: int) -> dict[str, list[float]]:
    """Return the seconds of each round on each kind of executor. The kinds take turns."""
    A, b = memsolve.gallery.model_covariance(SIZE), np.ones(SIZE)
    seconds, cpu, tables = {kind: [] for kind in kinds}, {kind: [] for kind in kinds}, []
    for _ in range(rounds):
        for kind in kinds:
            # One at a time, since an idle Dask cluster would take CPU time from the others.
            with ExitStack() as stack:
                stack.enter_context(patch.dict(os.environ))  # which Dask changes
                executor = EXECUTORS[kind](stack, workers)
                memsolve.sweep(A, b, {}, repeats=6, executor=executor)  # loads the kernels
                start, cpu_start = time.perf_counter(), cpu_seconds()
                tables.append(memsolve.sweep(A, b, GRID, repeats=repeats, executor=executor, rng=0))
                seconds[kind].append(time.perf_counter() - start)
                cpu[kind].append(cpu_seconds() - cpu_start)
            assert_frame_equal(tables[0], tables[-1], check_exact=True)
    print(f"{workers} worker(s): {len(tables[0])} runs on {SIZE} equations, {rounds} rounds")
    for kind in kinds:
        elapsed, used = statistics.median(seconds[kind]), statistics.median(cpu[kind])
        print(f"  {kind:<10}{elapsed:5.1f} s, with {used:.1f} s of CPU time")
    if {"dask", "processes"} <= set(kinds):
        print(f"  Dask over processes: {ratio(seconds['dask'], seconds['processes'])}")
    return seconds


def ratio(numerators: list[float], denominators: list[float]) -> str:
    ratios = np.divide(numerators, denominators)
    return f"{np.median(ratios):.2f}× ({ratios.min():.2f}–{ratios.max():.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=EXECUTORS, nargs="+", default=list(EXECUTORS))
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    first, *others = (
        measure(options.only, workers, options.rounds, options.repeats)
        for workers in options.workers
    )
    for workers, seconds in zip(options.workers[1:], others, strict=True):
        print(f"Speed-up from {options.workers[0]} to {workers} workers")
        for kind in options.only:
            print(f"  {kind:<10}{ratio(first[kind], seconds[kind])}")


if __name__ == "__main__":
    main()
