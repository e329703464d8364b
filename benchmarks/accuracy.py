"""The paper's experiments over ten seeds, and what drift, slices, HERMES and fitted devices give.

python benchmarks/accuracy.py [PCM.csv [RRAM.csv]]

Both files have a header. The first has the columns target and reading, in µS. The second has
cell, first read, reading and seconds since programming.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
import scipy.sparse as sp

from memsolve import ConvergenceWarning, gallery, solve
from memsolve.crossbar import (
    HermesDevice,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    Tile,
    fit_device,
)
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
SHORT = 5000  # µS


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


def paper_counts(name: str, **settings) -> None:
    """The paper's three solves, for which it reports 23 digital products each."""
    for size, band, copies, steps in [(500, None, 4, 5), (500, 12, 4, 5), (5000, 12, 8, 10)]:
        A = gallery.model_covariance(size)
        chip = partial(PCMCrossbar, devices_per_element=copies, **settings)
        print(f"{name}, n = {size}, band {band}, K = {copies}")
        for method, options in {
            "paper's loop": PAPER | {"inner": CG(steps)},
            "default": {},
        }.items():
            run = partial(solve, A, rtol=0, atol=1e-5, band=band, **options)
            memories = [chip(rng=seed) for seed in SEEDS]
            solutions = [run(uniform(size, seed), memory=memories[seed]) for seed in SEEDS]
            counts = [s.digital_matvecs for s in solutions if s.converged and not s.fallback]
            found = f"{len(counts)} of {len(SEEDS)} converge without a fallback"
            if counts:
                found += f", in {np.median(counts):g} products ({min(counts)} to {max(counts)})"
            print(f"  {method}, on {memories[0].device_count:,} devices: {found}")


def covariance_experiments() -> None:
    paper_counts("PCMDevice")
    paper_counts("JoshiDevice in pairs", device=JoshiDevice(), signs="differential")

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


def hermes() -> None:
    """A tile of HERMES's devices, beside the weights of few bits to which its makers liken it."""
    designs = {
        f"K = {copies}, {when}": partial(
            Tile, HermesDevice.published(), devices_per_element=copies, age=age
        )
        for when, age in (("fresh", 0), ("after an hour", 3600))
        for copies in (1, 2)
    }
    errors = defaultdict(list)
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        A = rng.uniform(-1, 1, (256, 256)) * (rng.random((256, 256)) > 0.3)
        X = rng.uniform(-1, 1, (256, 64))
        for name, design in designs.items():
            tile = design(rng=seed).program(A)
            tile.calibrate()
            errors[name].append(relative_error(tile, A, X))
        for bits in (3, 4):
            steps = 2 ** (bits - 1) - 1
            errors[f"{bits}-bit weights"].append(relative_error(np.rint(steps * A) / steps, A, X))
    print("product error of a 256 × 256 tile of HermesDevice.published():")
    for name, values in errors.items():
        print(f"  {name}: {np.median(values):.1%} ({min(values):.1%} to {max(values):.1%})")


def fitted_device(path: str) -> None:
    pairs = np.random.default_rng(0).permutation(np.loadtxt(path, delimiter=",", skiprows=1))
    training, (targets, readings) = pairs[::2].T, pairs[1::2].T
    device = fit_device(*training)
    predicted = device.sample(targets, rng=0)
    fifths = np.digitize(targets, np.linspace(targets.min(), targets.max(), 6)[1:-1])
    for name, measure in (("mean", np.mean), ("s.d.", np.std)):
        gaps = [measure(predicted[fifths == k]) / measure(readings[fifths == k]) for k in range(5)]
        print(f"fitted {name} against the other half, by fifth:", *(f"{g - 1:+.1%}" for g in gaps))
    device = fit_device(*pairs.T)
    paper_counts("fitted device", device=device)
    paper_counts("fitted device in pairs", device=device, signs="differential")


def held_out_misses(table: np.ndarray, is_training: np.ndarray) -> tuple[float, float, float]:
    """Fit some cells without their reads near 1 s, and predict the others' changes.

    Returns averages over the times and the fifths of the range: the relative miss of the s.d.,
    the miss of the mean in s.d., and the first of these for the training cells' own changes.
    """
    _, first, reading, time = table.T
    decade, change = np.rint(np.log10(time)), reading - first
    device = fit_device(*table[is_training & (decade != 0), 1:].T)
    fifth = np.digitize(first, np.linspace(first.min(), first.max(), 6)[1:-1])
    misses = []
    for moment, part in product(np.unique(decade), range(5)):
        here = (decade == moment) & (fifth == part)
        held, known = here & ~is_training, here & is_training
        targets = np.tile(first[held], 20)
        predicted = device.sample(targets, age=np.median(time[held]), rng=0) - targets
        mean, spread = change[held].mean(), change[held].std()
        ratios = predicted.std() / spread, change[known].std() / spread
        misses.append([ratios[0] - 1, (predicted.mean() - mean) / spread, ratios[1] - 1])
    return tuple(np.abs(misses).mean(axis=0))


def relaxing_device(path: str) -> None:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    cells, owner = np.unique(table[:, 0], return_inverse=True)
    orders = (np.random.default_rng(seed).permutation(len(cells)) for seed in range(40))
    misses = np.array([held_out_misses(table, order[owner] % 2 == 0) for order in orders])
    print(f"RRAM fitted to half of the cells, against the other half, over {len(misses)} splits:")
    names = ("s.d. missed by", "mean missed by, in s.d.,", "the halves' own s.d. differ by")
    for name, column in zip(names, misses.T, strict=True):
        print(f"  {name} {column.mean():.1%} ({column.min():.1%} to {column.max():.1%})")
    tables_as_they_come(*table[:, 1:].T)


def tables_as_they_come(first: np.ndarray, reading: np.ndarray, time: np.ndarray) -> None:
    """Spoil the table, give it in other units, and compare the working cells of the fits."""
    targets = np.tile(np.linspace(1, 40, 5), (50_000, 1))

    def moments(device) -> np.ndarray:
        drawn = np.array([device.sample(targets, age=age, rng=0) for age in (0.01, 1, 1e5)])
        working = np.ma.masked_greater(drawn, SHORT / 2)
        return np.array([working.mean(axis=1), working.std(axis=1)])

    clean = moments(fit_device(first, reading, time))
    rng = np.random.default_rng(0)
    print("RRAM with 2% of gaps and 0.03% of shorts, against the clean fit, on average:")
    for unit, convert in {"uS": np.array, "S": lambda g: g / 1e6, "ohm": lambda g: 1e6 / g}.items():
        spoilt = np.where(rng.random(len(reading)) < 0.02, np.nan, reading)
        spoilt[rng.choice(len(reading), round(3e-4 * len(reading)))] = SHORT
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            device = fit_device(convert(first), convert(spoilt), time, unit=unit)
        mean, spread = np.mean(np.abs(moments(device) - clean) / clean[1], axis=(1, 2))
        print(f"  in {unit}: the mean differs by {mean:.3f} s.d., and the s.d. by {spread:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pcm", nargs="?", help="CSV of targets and readings")
    parser.add_argument("rram", nargs="?", help="CSV of readings over time")
    paths = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    scalar_products()
    covariance_experiments()
    drift_and_slices()
    hermes()
    for name, path, run in (
        ("PCM", paths.pcm, fitted_device),
        ("RRAM", paths.rram, relaxing_device),
    ):
        if path:
            run(path)
        else:
            print(f"skipped the fit to {name} readings: no file was given")


if __name__ == "__main__":
    main()
