"""Exact products from bit slices: which devices they need, what they take, and what they gain.

python benchmarks/bit_slices.py [exactness] [limits] [outer] [speed] [designs]

A product is exact if its relative error is below 1e-10. Matrices and vectors are Gaussian, and
tiles have their default wires and converters and devices of 5 to 100 µS with 0.5% of read noise.
"""

import sys
from dataclasses import replace

import numpy as np
from timing import race, report

from memsolve import Solver, cost, gallery
from memsolve.crossbar import (
    BitSlicedMemory,
    Counters,
    DatasheetDevice,
    HostMemory,
    JoshiDevice,
    Tile,
    TiledMemory,
)

EXACT, ENOUGH = 1e-10, 0.95


def datasheet(error: float, **drift: float) -> DatasheetDevice:
    return DatasheetDevice(programming_error=error, read_noise=0.005, **drift)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def trial(
    tile: Tile, side: int, coded: bool, seed: int, products: int, positive: bool = False
) -> tuple[np.ndarray, Counters]:
    """Return the errors of so many products with one chip, and what it counted meanwhile."""
    rng = np.random.default_rng([side, seed])
    A, X = rng.normal(size=(side, side)), rng.normal(size=(side, products))
    if positive:
        A, X = np.abs(A), np.abs(X)
    memory = BitSlicedMemory(tile, error_correction=coded).program(A)
    memory.calibrate()
    before = memory.counters
    errors = np.linalg.norm(memory @ X - A @ X, axis=0) / np.linalg.norm(A @ X, axis=0)
    return errors, memory.counters - before


def exactness(chips: int = 5, products: int = 40) -> None:
    print(f"64 × 64, {chips} chips with {products} products each. Counts are for one product.")
    names = "read_cycles", "marginal_digits", "corrected_sums", "uncorrectable_sums"
    print_row("Device", "Code", "Exact", "Median error", *names)
    drifting = datasheet(0.5, drift_exponent=0.05, drift_spread=0.005)
    for name, device, age in (
        ("0.5 µS", datasheet(0.5), 0),
        ("1.25 µS", datasheet(1.25), 0),
        ("0.5 µS, after a day of drift with ν = 0.05 ± 0.005", drifting, 86400),
        ("JoshiDevice", JoshiDevice(), 0),
    ):
        for coded in (False, True):
            runs = [
                trial(Tile(device, age=age, rng=seed), 64, coded, seed, products)
                for seed in range(chips)
            ]
            errors = np.concatenate([errors for errors, _ in runs])
            total = sum((counts for _, counts in runs), Counters())
            counts = (f"{getattr(total, name) / len(errors):,.1f}" for name in names)
            exact = f"{np.mean(errors < EXACT):.1%}"
            print_row(name, coded, exact, f"{np.median(errors):.0e}", *counts)


def worst_error(side: int, coded: bool, positive: bool, compensated: bool) -> str:
    """Bisect for the largest programming error at which enough products are exact."""

    def passes(tenths: int) -> bool:
        failures = 0
        for seed in range(2):
            # Near-perfect devices would otherwise get exact wires, which are slow to solve.
            wires = {"compensate_wires": compensated, "wire_tolerance": 5e-4}
            tile = Tile(datasheet(tenths / 10), **wires, rng=seed)
            failures += np.sum(trial(tile, side, coded, seed, 20, positive)[0] >= EXACT)
            if failures > round(40 * (1 - ENOUGH)):
                return False
        return True

    good, bad = 1, round(180 / side**0.5)  # at which sums err by about 0.2 units
    if not passes(good):
        return "< 0.1"
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return f"{good / 10:.1f}"


def limits() -> None:
    print(f"The largest programming error in µS at which {ENOUGH:.0%} of 40 products are exact")
    print_row("Side", "Gaussian", "with the code", "Positive", "with the code")
    for side, compensated in ((32, False), (64, False), (128, False), (128, True), (256, False)):
        print_row(
            f"{side}{', with compensate_wires' * compensated}",
            *(
                worst_error(side, coded, positive, compensated)
                for positive in (False, True)
                for coded in (False, True)
            ),
        )


def slices(seed: int = 1, **options: int) -> TiledMemory:
    return TiledMemory(BitSlicedMemory(Tile(datasheet(0.5), rng=seed), **options), (64, 64))


def chip() -> TiledMemory:
    return TiledMemory(Tile(datasheet(0.5), rng=0), (256, 256))


def outer(systems: int = 5) -> None:
    print(f"{systems} sample covariances with n = 128, on an outer memory of 64 × 64 tiles")
    print_row(
        "Directions", "Most products on the host", "Outer products", "Reads of a slice in each"
    )
    for name, options in (("rounded", {}), ("whole", {"input_bits": 40})):
        counts = []
        for seed in range(systems):
            rng, memory = np.random.default_rng(seed), slices(seed, **options)
            solver = Solver(
                gallery.sample_covariance(128, rng=rng), memory=chip(), outer_memory=memory
            )
            before = memory.counters
            solution = solver.solve(rng.normal(size=128))
            assert solution.converged
            reads = (memory.counters - before).read_cycles / len(memory.describe().arrays)
            counts.append((solution.digital_matvecs, solution.outer_matvecs, reads))
        host, products, reads = np.transpose(counts)
        print_row(name, int(host.max()), products.mean(), f"{reads.sum() / products.sum():.1f}")


def designs(n: int = 256, systems: int = 5, length: int = 10_000) -> None:
    print(
        f"Model estimates for {length:,} systems A + diag(d), projected from {systems} with a "
        f"sample covariance of n = {n}. Gains are in energy, over the cheapest rival."
    )
    rng = np.random.default_rng(0)
    A, B = gallery.sample_covariance(n, rng=rng), rng.normal(size=(n, systems))
    shifts = np.geomspace(1, 1e-3, systems)[:, None] * rng.uniform(0.5, 1.5, (systems, n))
    # Arrays of the slices' size, so that a slice is not charged for the area of a larger one.
    cheap = replace(cost.TEN_ARRAYS, array_devices=2 * 64**2, crosspoint_devices=2)
    expensive = replace(cost.HERMES_FOUR_PHASE, array_devices=4 * 64**2)
    print_row(
        *("Outer products", "Reads", "Float64 products a system", "n", "Gain", "mm²"),
        *("Systems to break even", "Cheapest rival", "Gain if A is not shifted"),
    )
    for name, memory in (
        ("float64", None),
        ("float32", HostMemory("float32")),
        ("slices", slices()),
    ):
        solver = Solver(A, memory=chip(), outer_memory=memory)
        for reads, hardware in (("paper's", cheap), ("four-phase", expensive)):
            shifted = cost.compare(solver, B, hardware, shifts=shifts, solves=length // systems)
            fixed = cost.compare(solver, B[:, 0], hardware, solves=length)
            products = shifted.solution.digital_matvecs / systems
            for size in (4096, 16384):
                large = shifted.projected(size)
                verdict = large.verdict()
                pays = verdict.winning_solves[0] * systems if verdict.winning_solves else "never"
                print_row(
                    *(name, reads, products, size, f"{large.gain:.2f}"),
                    *(f"{large.estimate.area:,.0f}", pays, verdict.rival),
                    f"{fixed.projected(size).gain:.2f}",
                )


def speed() -> None:
    print("A product, against one batched product of each slice with as many vectors as it reads")
    for side in (64, 256):
        for coded in (False, True):
            rng = np.random.default_rng(0)
            memory = BitSlicedMemory(Tile(datasheet(0.5), rng=rng), error_correction=coded)
            memory.program(rng.normal(size=(side, side)))
            x = rng.normal(size=side)
            before = [part.counters.matvecs for part in memory.parts]
            memory @ x
            planes = np.sign(x)[:, None] * rng.integers(2, size=(side, 40))
            reads = [
                (part, planes[:, : part.counters.matvecs - count])
                for part, count in zip(memory.parts, before, strict=True)
            ]
            times = race(
                lambda memory=memory, x=x: memory @ x,
                lambda reads=reads: [part @ block for part, block in reads],
                rounds=3,
            )
            report(f"{side} × {side}{', with code' * coded}", *times, "")


SECTIONS = [exactness, limits, outer, speed, designs]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
            print()
