"""Whole solves: against the sum of their parts, as they grow, and from a fresh interpreter."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator
from timing import race, report

from memsolve import Solver, gallery
from memsolve.crossbar import ComputationalMemory, PCMCrossbar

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
FIRST_SOLVE = "import memsolve; memsolve.solve(memsolve.gallery.model_covariance(500), [1] * 500)"


class Recorder(ComputationalMemory):
    """Records the products of a memory, and then plays them back at no cost."""

    def __init__(self, memory: ComputationalMemory) -> None:
        self.memory = memory
        self.tape = Tape(memory.matvec)

    def _program(self, matrix: np.ndarray) -> None:
        self.memory.program(matrix)

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return self.tape(vector)


class Tape:
    def __init__(self, multiply: Callable[[np.ndarray], np.ndarray]) -> None:
        self.multiply, self.products, self.position = multiply, [], 0

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        if self.position == len(self.products):
            self.products.append(self.multiply(vector))
        self.position += 1
        return self.products[self.position - 1]


def vector_work(A: np.ndarray, b: np.ndarray, readout: str, **options: object) -> Callable:
    """Return a solve whose products are all played back, which leaves the work between them."""
    recorder, exact = Recorder(PCMCrossbar(readout=readout, rng=0)), Tape(A.dot)
    operator = LinearOperator(A.shape, exact, dtype=float)
    solver = Solver(operator, approximation=A, memory=recorder, **options)

    def play() -> None:
        recorder.tape.position = exact.position = 0
        solver.solve(b)

    return play


def against_parts() -> None:
    """The parts are analog products, exact products, calibrations and vector work."""
    cases = {
        "default, n = 2000": (2000, "serial", {}),
        "band 12, n = 5000": (5000, "serial", {"band": 12}),
        "parallel, n = 2000": (2000, "parallel", {}),
        "parallel, n = 4000": (4000, "parallel", {}),
    }
    for name, (size, readout, options) in cases.items():
        A, b = gallery.model_covariance(size), np.random.default_rng(0).uniform(size=size)
        memory = PCMCrossbar(readout=readout, rng=0)
        solver = Solver(A, memory=memory, **options)
        solution = solver.solve(b)
        counts = [solution.analog_matvecs, solution.digital_matvecs, solution.refinements, 1]
        tasks = [partial(memory.matvec, b), partial(A.dot, b), memory.calibrate]
        tasks.append(vector_work(A, b, readout, **options))
        whole, *parts = race(partial(solver.solve, b), *tasks)
        report(f"solve, {name} / its parts", whole, float(np.dot(parts, counts)), "≤ 1.3×")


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
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (run_python(FIRST_SOLVE, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
    bare = np.median([run_python("import numba, scipy.sparse.linalg")[0] for _ in range(3)])
    for name, seconds, limit in (("cold", cold, 10), ("warm", np.median(warm), 2)):
        print(
            f"import and first solve, {name} cache: {seconds:.1f} s (≤ {limit}), "
            f"{seconds / bare:.1f}× the import of Numba and SciPy"
        )


def main() -> None:
    growth()  # first, since a child inherits the peak memory of its parent
    against_parts()
    start_up()


if __name__ == "__main__":
    main()
