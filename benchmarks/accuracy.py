"""The paper's experiments over ten seeds, and what drift, slices and a fitted device do.

python benchmarks/accuracy.py [CSV of target and read-back conductance, in µS]
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from memsolve import ConvergenceWarning, gallery, solve
from memsolve.crossbar import PCMCrossbar, PCMDevice, SlicedMemory, fit_device
from memsolve.solvers import CG

SEEDS = range(10)
PAPER = {"scaling": "none", "outer": "refinement"}
DEVICE = PCMDevice()
EFFECTS = {
    "programming": ("reset_conductance", "current_spread", "pulse_spread"),
    "read noise": ("read_noise", "read_window", "iv_polynomial"),
    "drift": ("drift_exponent", "drift_spread"),
}
DAY = 86_400


def uniform(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(size=size)


def relative_error(memory, A: np.ndarray, X: np.ndarray) -> float:
    return float(np.linalg.norm(memory @ X - A @ X) / np.linalg.norm(A @ X))


def scalar_products() -> None:
    beta, gamma = uniform(1024, 0), uniform(1024, 1)
    counts = np.arange(1, 17)
    crossbars = (PCMCrossbar(devices_per_element=k, rng=k) for k in counts)
    spreads = [np.std(c.program(sp.diags_array(beta)) @ gamma - beta * gamma) for c in crossbars]
    exponent = np.polyfit(np.log(counts), np.log(spreads), 1)[0]
    print(f"scalar products: s.d. {spreads[0]:.4f} at K = 1, falling as K^{exponent:.2f}")
    print(
        "programming uniform targets:", PCMCrossbar(rng=0).program([uniform(10**5, 0)]).programming
    )


def covariance_experiments() -> None:
    for size, band, copies, steps in [(500, None, 4, 5), (500, 12, 4, 5), (5000, 12, 8, 10)]:
        A = gallery.model_covariance(size)
        run = partial(solve, A, rtol=0, atol=1e-5, band=band)
        memories = [PCMCrossbar(devices_per_element=copies, rng=seed) for seed in SEEDS]
        paper = [
            run(uniform(size, seed), inner=CG(steps), memory=memories[seed], **PAPER)
            for seed in SEEDS
        ]
        default = [run(uniform(size, seed), rng=seed) for seed in SEEDS]
        print(f"n = {size}, band {band}, K = {copies}: {memories[0].device_count:,} devices")
        for name, solutions in (("paper's loop", paper), ("default", default)):
            counts = [solution.digital_matvecs for solution in solutions]
            print(
                f"  {name}: {sum(s.converged for s in solutions)} of 10 converge, median "
                f"{np.median(counts):g} digital products ({min(counts)} to {max(counts)})"
            )

    A, b = gallery.model_covariance(500), uniform(500, 0)
    solution = solve(A, b, rtol=0, atol=1e-15, inner=CG(5), rng=0, **PAPER)
    error = np.linalg.norm(solution.x - np.linalg.solve(A, b))
    print(
        f"tolerance 1e-15: error {error:.1e}, residual {solution.residual_norm:.2e}, "
        f"{solution.status}"
    )

    memory, A = PCMCrossbar(rng=0), gallery.model_covariance_operator(10_000)
    solution = solve(A, uniform(10_000, 0), rtol=0, atol=1e-5, band=12, memory=memory)
    print(
        f"n = 10,000: {solution.status} on {memory.device_count:,} devices, "
        f"{solution.digital_matvecs} digital products"
    )


def drift_and_slices() -> None:
    rng = np.random.default_rng(0)
    A, X = rng.uniform(-1, 1, (200, 200)), rng.normal(size=(200, 8))
    crossbar = PCMCrossbar(rng=0).program(A)
    fresh = relative_error(crossbar, A, X)
    crossbar.wait(DAY)
    drifted = relative_error(crossbar, A, X)
    crossbar.calibrate()
    calibrated = relative_error(crossbar, A, X)
    print(
        f"product error: {fresh:.3f} fresh, {drifted:.3f} after a day, {calibrated:.3f} calibrated"
    )

    designs = {
        "1 slice, K = 1": (1, 1, "residual"),
        "1 slice, K = 4": (1, 4, "residual"),
        "2 residual, K = 2": (2, 2, "residual"),
        "4 residual, K = 1": (4, 1, "residual"),
        "2 significance, K = 2": (2, 2, "significance"),
        "4 significance, K = 1": (4, 1, "significance"),
    }
    columns = {
        name: (PCMDevice.ideal(**{f: getattr(DEVICE, f) for f in fields}), None, DAY)
        for name, fields in EFFECTS.items()
    } | {"all, fresh": (DEVICE, 8, 0), "all, a day": (DEVICE, 8, DAY)}
    print(f"{'product error':<22}", *(f"{name:>12}" for name in columns))
    for design, (slices, copies, kind) in designs.items():
        errors = []
        for device, bits, age in columns.values():
            template = PCMCrossbar(device, devices_per_element=copies, adc_bits=bits, rng=0)
            memory = SlicedMemory(template, slices, kind=kind).program(A)
            memory.wait(age)
            memory.calibrate()
            errors.append(relative_error(memory, A, X))
        print(f"{design:<22}", *(f"{error:>12.1e}" for error in errors))


def fitted_device(path: str) -> None:
    pairs = np.random.default_rng(0).permutation(np.loadtxt(path, delimiter=",", skiprows=1))
    training, (targets, readings) = pairs[::2].T, pairs[1::2].T
    device = fit_device(*training)
    predicted = device.sample(targets, rng=0)
    fifths = np.digitize(targets, np.linspace(targets.min(), targets.max(), 6)[1:-1])
    for name, measure in (("mean", np.mean), ("s.d.", np.std)):
        gaps = [measure(predicted[fifths == k]) / measure(readings[fifths == k]) for k in range(5)]
        print(f"fitted {name} against the other half, by fifth:", *(f"{g - 1:+.1%}" for g in gaps))
    memory = PCMCrossbar(device, rng=0)
    print(solve(gallery.model_covariance(500), uniform(500, 0), memory=memory, fallback=False))


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    scalar_products()
    covariance_experiments()
    drift_and_slices()
    for path in sys.argv[1:]:
        fitted_device(path)


if __name__ == "__main__":
    main()
