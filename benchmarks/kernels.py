"""Products and programming, against NumPy and SciPy in the same run. Every effect is on."""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from timing import race, report

from memsolve import gallery
from memsolve.crossbar import Device, JoshiDevice, PCMCrossbar

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import ReferenceRead


def serial(rng: np.random.Generator) -> None:
    matrices = {
        "dense, K = 4": (rng.uniform(-1, 1, (500, 500)), 4),
        "band, K = 8": (gallery.model_covariance_operator(5000).band(12), 8),
    }
    for name, (A, copies) in matrices.items():
        crossbar = PCMCrossbar(devices_per_element=copies, rng=0).program(A)
        v, reference = rng.normal(size=A.shape[1]), ReferenceRead(crossbar, np.float32)
        in_numpy = partial(reference.product, v, rng, elapsed=100.0, adc_bits=8)
        times = race(partial(crossbar.matvec, v), in_numpy)
        report(f"serial product, {name} / NumPy float32", *times, "≥ 15×", speedup=True)

        times = race(partial(crossbar.program, A), partial(rng.standard_normal, 1_000_000))
        report(f"programming, {name} / 10⁶ normal draws", *times, "≤ 40×")

        tracemalloc.start()
        crossbar = PCMCrossbar(devices_per_element=copies, rng=0).program(A)
        crossbar.matvec(v)
        kept = tracemalloc.get_traced_memory()[0] / crossbar.device_count
        tracemalloc.stop()
        print(f"{f'bytes kept per device, {name}':<58}{kept:>16.1f}  ≤ 16")


def parallel(rng: np.random.Generator) -> None:
    def compare(name: str, A: np.ndarray, operand: np.ndarray, target: str) -> None:
        crossbar = PCMCrossbar(readout="parallel", dac_bits=8, rng=0).program(A)
        report(name, *race(lambda: crossbar @ operand, lambda: A @ operand, rounds=9), target)

    A = rng.uniform(-1, 1, (2000, 2000))
    compare("parallel product, n = 2000 / float64 A @ x", A, rng.normal(size=2000), "≤ 1.5×")
    compare("batch of 64 / float64 A @ X", A, rng.normal(size=(2000, 64)), "≤ 1.5×")
    for size in (10_000, 200_000):
        width, x = 1_000_000 // size, rng.normal(size=size)
        places = np.repeat(np.arange(size), width), rng.integers(size, size=size * width)
        scattered = sp.csr_array((rng.uniform(-1, 1, size * width), np.int32(places)))
        band = sp.diags_array([1.0] * width, offsets=range(width), shape=(size, size)).tocsr()
        for name, matrix in (("scattered", scattered), ("banded", band)):
            compare(f"10⁶ {name} entries, {width} a row / SciPy CSR", matrix, x, "≤ 1.2×")


class OwnDevice(Device):
    max_conductance = 25.0

    def program(self, targets, rng):
        return targets * rng.lognormal(0, 0.05, targets.shape)

    def aged(self, conductances, targets, seconds, rng):
        return conductances / (1 + rng.uniform(0, 0.01, targets.shape) * np.log1p(seconds))

    def read_spread(self, conductances):
        return 0.02 * np.sqrt(conductances)


def devices_and_directions(rng: np.random.Generator) -> None:
    A, x = rng.uniform(-1, 1, (2000, 2000)), rng.normal(size=2000)
    for readout in ("parallel", "serial"):
        own, joshi = (
            PCMCrossbar(device, devices_per_element=1, readout=readout, age=3600, rng=0).program(A)
            for device in (OwnDevice(), JoshiDevice())
        )
        tasks = (partial(multiply, x) for multiply in (joshi.matvec, joshi.rmatvec, own.matvec))
        forward, transposed, own_time = race(*tasks, rounds=9)
        report(f"transposed {readout} product, n = 2000 / forward", transposed, forward, "≤ 1.3×")
        report(f"{readout} product on a user's Device / JoshiDevice", own_time, forward, "≤ 1.2×")
        times = race(partial(joshi.program, A), partial(rng.standard_normal, A.size), rounds=9)
        report(f"programming JoshiDevice, {readout} / as many normal draws", *times, "≤ 1×")


def main() -> None:
    rng = np.random.default_rng(0)
    serial(rng)
    parallel(rng)
    devices_and_directions(rng)


if __name__ == "__main__":
    main()
