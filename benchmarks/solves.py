"""Whole solves: against their products alone, as they grow, and from a fresh interpreter."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from timing import race, report

from memsolve import Solver, gallery
from memsolve.crossbar import PCMCrossbar

LARGE_SOLVE = """
import resource, sys, time, numpy as np, memsolve
def run(n):
    A, b = memsolve.gallery.model_covariance_operator(n), np.random.default_rng(0).uniform(size=n)
    start = time.perf_counter()
    solution = memsolve.solve(A, b, band=12, rng=0)
    assert solution.converged and not solution.fallback
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
base = run(100)[1]
for n in (100_000, 1_000_000):
    print(*run(n), base)
"""
FIRST_SOLVE = """
from memsolve import gallery, solve
from memsolve.crossbar import JoshiDevice, Tile, TiledMemory
solve(gallery.model_covariance(500), [1] * 500, memory={})
"""
FIRST_MEMORIES = {"default": "None", "tiles": "TiledMemory(Tile(JoshiDevice()), (256, 256))"}


def against_products() -> None:
    model, sample = gallery.model_covariance, partial(gallery.sample_covariance, rng=0)
    cases = {
        "serial, model, n = 2000": (model, 2000, "serial", None),
        "serial, model, n = 5000, band 12": (model, 5000, "serial", 12),
        "parallel, model, n = 2000": (model, 2000, "parallel", None),
        "parallel, sample covariance, n = 2000": (sample, 2000, "parallel", None),
        "parallel, model, n = 4000": (model, 4000, "parallel", None),
    }
    for name, (build, size, readout, band) in cases.items():
        A, b = build(size), np.random.default_rng(0).uniform(size=size)
        memory = PCMCrossbar(readout=readout, rng=0)
        solver = Solver(A, memory=memory, band=band)
        solution = solver.solve(b)
        tasks = partial(solver.solve, b), partial(memory.matvec, b), partial(A.dot, b)
        whole, analog, exact = race(*tasks)
        products = solution.analog_matvecs * analog + solution.digital_matvecs * exact
        report(f"solve, {name} / its products", whole, products, "≤ 1.25×")


def run_python(code: str, **environment: str) -> tuple[float, str]:
    start = time.perf_counter()
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return time.perf_counter() - start, output


def growth() -> None:
    small, large = np.array(run_python(LARGE_SOLVE)[1].split(), float).reshape(2, 3)
    print(
        f"model operator, n = 10⁶, rtol 1e-10: {large[0]:.1f} s and {large[1]:.2f} GB (< 6); "
        f"{large[0] / small[0]:.1f}× the time and "
        f"{(large[1] - large[2]) / (small[1] - small[2]):.1f}× the memory of n = 10⁵"
    )


def start_up() -> None:
    bare = np.median([run_python("import numba, scipy.sparse.linalg")[0] for _ in range(3)])
    for name, memory in FIRST_MEMORIES.items():
        code = FIRST_SOLVE.format(memory)
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (run_python(code, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
        print(
            f"import and first solve, {name}: {cold:.1f} s with a cold cache, and "
            f"{np.median(warm):.1f} s with a warm one; Numba and SciPy take {bare:.1f} s"
        )


def main() -> None:
    growth()  # first, since a child inherits the peak memory of its parent
    against_products()
    start_up()


if __name__ == "__main__":
    main()
