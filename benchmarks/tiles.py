"""A chip of tiles with wires: against the idealised crossbar, as it grows, and in a whole solve.

python benchmarks/tiles.py [crossbar] [growth] [solve]
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from timing import race, report

from memsolve import Solver, gallery
from memsolve._threads import thread_limit
from memsolve.crossbar import JoshiDevice, PCMCrossbar, Tile, TiledMemory

DAY = 86_400.0


def chip(side: int = 256, **options) -> TiledMemory:
    return TiledMemory(Tile(JoshiDevice(), rng=0, **options), (side, side))


def drift(memory, x: np.ndarray) -> None:
    memory.wait(max(DAY, memory.describe().age / 20))  # far enough to change every device
    memory.calibrate()
    memory @ x


def against_crossbar() -> None:
    rng = np.random.default_rng(0)
    A, x, X = (rng.normal(size=shape) for shape in ((2048, 2048), 2048, (2048, 64)))
    ideal = PCMCrossbar(JoshiDevice(), devices_per_element=1, readout="parallel", rng=0)
    memories = chip(256), chip(64), ideal
    jobs = {
        "set-up": (lambda m: m.program(A), "≤ 20×", ""),
        "product": (lambda m: m @ x, "≤ 2×", "≤ 3×"),
        "transposed product": (lambda m: m.T @ x, "", ""),
        "batch of 64": (lambda m: m @ X, "", ""),
        "drift, calibration and a product": (partial(drift, x=x), "≤ 20×", ""),
    }
    for job, (task, *targets) in jobs.items():
        rounds = 2 if job == "set-up" else 5
        *times, reference = race(*(partial(task, memory) for memory in memories), rounds=rounds)
        for side, seconds, target in zip((256, 64), times, targets, strict=True):
            report(f"{job}, tiles of {side} / crossbar", seconds, reference, target)

    def on_one_thread(matrix: np.ndarray) -> None:
        with thread_limit(1):
            chip().program(matrix)

    part = A[:1024, :1024]
    exact = chip(wire_tolerance=0)
    tasks = (
        partial(chip().program, part),
        partial(on_one_thread, part),
        partial(exact.program, part),
    )
    usual, *others = race(*tasks, rounds=3)
    for name, seconds in zip(("one thread", "exact wires"), others, strict=True):
        report(f"set-up of 16 tiles / with {name}", usual, seconds, "", speedup=True)


def growth() -> None:
    """From 64 tiles to 640. The smaller chip may fit in the processor's cache."""
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=shape) for shape in ((4096, 10240), (2048, 2048))]
    memories = [chip(), chip()]
    pairs = list(zip(memories, matrices, strict=True))
    times = race(*(partial(memory.program, A) for memory, A in pairs), rounds=2)
    report("set-up, ten times the entries", *times, "≤ 12×")
    times = race(*(partial(memory.matvec, A[0]) for memory, A in pairs))
    report("product, ten times the entries", *times, "≤ 12×")
    times = race(*(partial(np.dot, np.float32(A), np.float32(A[0])) for A in matrices))
    report("the same for a float32 product in NumPy", *times, "")
    peaks = []
    for A in matrices:
        tracemalloc.start()
        drift(memory := chip().program(A), A[0])
        kept, peak = np.divide(tracemalloc.get_traced_memory(), memory.device_count)
        tracemalloc.stop()
        peaks.append(peak * memory.device_count)
        print(f"bytes for each of {memory.device_count:,} devices: {kept:.1f}, {peak:.1f} at most")
    print(f"peak memory, ten times the entries: {peaks[0] / peaks[1]:.1f}×  ≤ 12×")


def whole_solve() -> None:
    Solver(gallery.model_covariance(300), memory=chip()).solve(np.ones(300))  # compiles
    A, b = gallery.model_covariance(8192), np.random.default_rng(0).uniform(size=8192)
    start = time.perf_counter()
    solver = Solver(A, memory=chip())
    programmed = time.perf_counter()
    solution = solver.solve(b)
    seconds = time.perf_counter() - programmed
    assert solution.converged
    assert not solution.fallback
    print(
        f"model matrix, n = 8192: set-up {programmed - start:.1f} s, solve {seconds:.1f} s, with "
        f"{solution.digital_matvecs} exact and {solution.analog_matvecs} analog products"
    )


if __name__ == "__main__":
    parts = {"crossbar": against_crossbar, "growth": growth, "solve": whole_solve}
    for name in sys.argv[1:] or parts:
        parts[name]()
