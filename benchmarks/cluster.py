"""Solve a system on 100 million devices on two Dask workers, and compare with one process.

python benchmarks/cluster.py [--size 5001] [--readout parallel]

Peak memory is read from /proc, so this needs Linux.
"""

import argparse
import statistics
import time

import numpy as np
import psutil
from distributed import Client, LocalCluster

import memsolve
from memsolve._threads import thread_limit
from memsolve.cluster import DaskMemory
from memsolve.crossbar import PCMCrossbar, TiledMemory

ROUNDS = 25


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def time_products(remote: DaskMemory, local: TiledMemory) -> None:
    vector = np.ones(remote.shape[1])
    cases = {"two workers": (remote, 1), "two threads": (local, 2), "one thread": (local, 1)}
    seconds = {name: [] for name in cases}
    for _ in range(ROUNDS):
        for name, (memory, threads) in cases.items():
            # Set here, since starting a LocalCluster puts OMP_NUM_THREADS=1 into this process.
            with thread_limit(threads):
                start = time.perf_counter()
                memory @ vector
                seconds[name].append(time.perf_counter() - start)
    there, *others = (1e3 * statistics.median(times) for times in seconds.values())
    print(f"  product     {there:.1f} ms on two workers")
    for name, here in zip(list(cases)[1:], others, strict=True):
        print(
            f"              {here:.1f} ms on {name} of one process; the workers take "
            f"{there / here:.2f}× that, {there - here:+.1f} ms"
        )


def measure(client: Client, size: int, readout: str) -> None:
    A = memsolve.gallery.model_covariance(size)
    b = np.random.default_rng(0).uniform(size=size)
    template = PCMCrossbar(readout=readout, rng=0)
    before, client_before = client.run(resident_bytes), resident_bytes() - A.nbytes

    start = time.perf_counter()
    solver = memsolve.Solver(A, memory=(remote := DaskMemory(template, client)))
    programmed = time.perf_counter()
    solution = solver.solve(b)
    solved = time.perf_counter()
    print(remote)
    print(f"  programming {programmed - start:.1f} s")
    print(
        f"  solve       {solved - programmed:.1f} s, {solution.status} with "
        f"{solution.refinements} refinements, {solution.analog_matvecs} analog products, "
        f"fallback={solution.fallback}"
    )
    print(f"  residual    {np.linalg.norm(b - A @ solution.x) / np.linalg.norm(b):.1e} of ‖b‖")
    after, peaks = client.run(resident_bytes), client.run(peak_bytes)
    for address in after:
        print(
            f"  worker      {after[address] / 1e9:.2f} GB, from {before[address] / 1e9:.2f} GB, "
            f"peak {peaks[address] / 1e9:.2f} GB"
        )
    growth = sum(after.values()) - sum(before.values())
    print(f"  workers     {growth / remote.device_count:.1f} bytes a device")
    print(
        f"  client      {resident_bytes() / 1e9:.2f} GB, from {client_before / 1e9:.2f} GB, "
        f"peak {peak_bytes() / 1e9:.2f} GB, with A of {A.nbytes / 1e9:.2f} GB"
    )

    local = TiledMemory(template, remote.parts[0].shape)
    np.testing.assert_array_equal(memsolve.solve(A, b, memory=local).x, solution.x)
    time_products(remote, local)


def measure_latency(client: Client, readout: str) -> None:
    A, template = memsolve.gallery.model_covariance(20), PCMCrossbar(readout=readout, rng=0)
    remote = DaskMemory(template, client, block_rows=10).program(A)
    print(remote)
    time_products(remote, TiledMemory(template, (10, 20)).program(A))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=5001)
    parser.add_argument("--readout", choices=["serial", "parallel"], default="serial")
    options = parser.parse_args()
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard
    )
    with cluster, Client(cluster) as client:
        measure_latency(client, options.readout)  # first, so that it loads the kernels
        measure(client, options.size, options.readout)


if __name__ == "__main__":
    main()
