"""Measure how much faster a sweep runs on two one-thread workers than on one.

python benchmarks/sweep.py [--only processes|threads|dask] [--rounds 3] [--repeats 5]
"""

import argparse
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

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


def compare(kind: str, rounds: int, repeats: int) -> None:
    A, b = memsolve.gallery.model_covariance(SIZE), np.ones(SIZE)
    seconds, cores, tables = {1: [], 2: []}, {1: [], 2: []}, {}
    with ExitStack() as stack:
        executors = {workers: EXECUTORS[kind](stack, workers) for workers in seconds}
        for executor in executors.values():  # imports and kernel loading are not timed
            memsolve.sweep(A, b, {}, repeats=6, executor=executor)
        for _ in range(rounds):
            for workers, executor in executors.items():
                start, cpu_start = time.perf_counter(), cpu_seconds()
                tables[workers] = memsolve.sweep(
                    A, b, GRID, repeats=repeats, executor=executor, rng=0
                )
                seconds[workers].append(time.perf_counter() - start)
                cores[workers].append((cpu_seconds() - cpu_start) / seconds[workers][-1])
    assert_frame_equal(tables[1], tables[2], check_exact=True)
    print(f"{kind}: {len(tables[1])} runs on {SIZE} equations, medians of {rounds} rounds")
    for workers in seconds:
        elapsed, busy = (statistics.median(values[workers]) for values in (seconds, cores))
        print(f"  {workers} worker(s)  {elapsed:5.1f} s  {busy:.2f} cores busy")
    ratios = np.divide(seconds[1], seconds[2])
    print(f"  speed-up     {np.median(ratios):.2f}× ({ratios.min():.2f}–{ratios.max():.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=EXECUTORS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    for kind in [options.only] if options.only else EXECUTORS:
        compare(kind, options.rounds, options.repeats)


if __name__ == "__main__":
    main()
