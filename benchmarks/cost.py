"""Print where the memory pays, how well a gain projects, and the paper's claims on cost.

    python benchmarks/cost.py [verdicts | projections | paper ...]

Every energy and time is a model estimate, so the output does not depend on the computer.
"""

import sys
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from method import print_header, print_row
from sequences import portfolio

from memsolve import Solver, cost, gallery
from memsolve.crossbar import (
    FixedPointMemory,
    HostMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    Tile,
    TiledMemory,
)

SIZE, LARGE = 1536, 50_000
HOST_PARTS = ("transfers", "digital products", "vector work")


def normal(size):
    return np.random.default_rng(1).normal(size=size)


def compare(A, b=None, hardware=cost.HERMES, device=None, **options):
    """On the recommended chip, with float32 outer products."""
    chip = TiledMemory(Tile(device, rng=0), (256, 256))
    solver = Solver(A, memory=chip, outer_memory=HostMemory("float32"))
    return cost.compare(solver, normal(A.shape[0]) if b is None else b, hardware, **options)


def poisson(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line)


def print_verdict(name, comparison, solves=1):
    here, large = comparison.verdict(solves=solves), comparison.projected(LARGE)
    there, sizes = large.verdict(solves=solves), here.winning_sizes
    pays = "none" if sizes is None else f"{sizes[0]:,}" + f" to {sizes[1]:,}" * (sizes[1] < np.inf)
    gains = (f"{each.gain:.2f}" for each in (here, there, large.verdict("time", solves=solves)))
    print_row(name, next(gains), next(gains), there.rival, pays, next(gains))


def verdicts():
    names = f"Gain at n = {SIZE:,}", f"Projected to {LARGE:,}", "Cheapest rival there"
    title = "The cheapest rival's energy over ours, set-up included."
    print_header(title, "Work", *names, "Pays from n", "Gain in time there")
    covariance = gallery.sample_covariance(SIZE, rng=0)
    single = compare(covariance)
    for solves in (1, 10, 100):
        print_verdict(f"Sample covariance, solves={solves}", single, solves)
    print_verdict("The same, dead chip", compare(covariance, device=PCMDevice(stuck_at_reset=1)))
    kernel = gallery.gaussian_process_kernel(SIZE, length_scale=0.5, rng=0)
    print_verdict("Smooth kernel", compare(kernel))
    print_verdict("60 scalar shifts", compare(covariance, shifts=np.geomspace(10, 0.01, 60)))
    A, *systems = portfolio(SIZE)
    shifts, b = map(np.array, zip(*systems, strict=True))
    sequence = compare(A, b.T, shifts=shifts)
    print_verdict(f"Interior-point sequence of {len(shifts)}", sequence)
    print_verdict("100 such sequences", sequence, 100)
    modern = replace(cost.HERMES_FOUR_PHASE, host=cost.GH200)
    print_verdict("One, four-phase reads and GH200", compare(A, b.T, modern, shifts=shifts))

    large, sparse = sequence.projected(LARGE), compare(poisson(60)).verdict()
    print(f"\n{large.verdict()}\n\nPoisson, 60 × 60: gain {sparse.gain:.2g} against {sparse.rival}")


def projections():
    title = "Gains at n = 3072 (within 20% where the spectrum keeps its shape)."
    print_header(title, "Matrix", "Projected from 768", "Real run", "Ratio")
    for name, make in {
        "Sample covariance": lambda n: gallery.sample_covariance(n, rng=0),
        "Model matrix": gallery.model_covariance,
        "Smooth kernel": lambda n: gallery.gaussian_process_kernel(n, length_scale=0.5, rng=0),
        "Boundary integral": gallery.boundary_integral,
    }.items():
        projected, real = compare(make(768)).projected(3072).gain, compare(make(3072)).gain
        print_row(name, f"{projected:.3f}", f"{real:.3f}", f"{projected / real:.2f}")


def crossbar(copies):
    return PCMCrossbar(devices_per_element=copies, readout="parallel", dac_bits=8, rng=0)


def without_memory(estimate, quantity):
    """The paper's way of counting, in which the memory itself is free."""
    return sum(getattr(estimate.parts[name], quantity) for name in HOST_PARTS)


def paper():
    A, b = gallery.model_covariance(5000), np.random.default_rng(0).uniform(size=5000)
    title = "The model matrix at n = 5000. The paper gives 6.8×, and 24× with 100× less noise."
    names = "Against CG, memory free", "Against Jacobi CG", "Gain", "Cheapest rival"
    print_header(title, "Memory", "Exact products: ours / CG / Jacobi CG", *names)
    for name, memory in {"Ideal": IdealMemory(), "K = 4": TiledMemory(crossbar(4))}.items():
        solver = Solver(A, memory=memory)
        comparison = cost.compare(solver, b, rtol=0, atol=1e-5)
        (plain, jacobi), solution = comparison.baselines, comparison.solution
        print_row(
            name,
            " / ".join(str(run.digital_matvecs) for run in (solution, plain, jacobi)),
            f"{plain.energy / without_memory(comparison.estimate, 'energy'):.2g}",
            f"{jacobi.energy_gain:.2g}",
            f"{comparison.gain:.2g}",
            comparison.verdict().rival,
        )
    print("\nThe time of that solve on ten arrays, over its time with a free memory:")
    for name, host in (("CPU", cost.CPU), ("GPU", cost.GPU)):
        estimate = cost.estimate(solver, solution, replace(cost.TEN_ARRAYS, host=host))
        ratio = estimate.time / without_memory(estimate, "time")
        print(f"  {name}: {ratio:.2f}, with the matrix on {estimate.arrays} arrays")
    one_product()


def one_product(size=1000):
    A, b = gallery.model_covariance(size), np.ones(size)

    def energy(memory, hardware=None):
        solver = Solver(A, memory=memory, scaling="none")
        solution = solver.solve(b, rtol=1e-3)
        parts = cost.estimate(solver, solution, hardware).parts
        on_chip = sum(parts[name].energy for name in parts if name not in HOST_PARTS)
        return on_chip / solution.analog_matvecs

    print("\nA product in 4-bit fixed point over one on a crossbar with K = 1 (paper: up to 80×):")
    for femtojoules in (100, 1):
        hardware = replace(cost.TEN_ARRAYS, read_energy=femtojoules * 1e-15)
        gain = energy(FixedPointMemory(4)) / energy(crossbar(1), hardware)
        print(f"  {gain:.0f}× at {femtojoules} fJ a read")


if __name__ == "__main__":
    parts = {"verdicts": verdicts, "projections": projections, "paper": paper}
    for part in sys.argv[1:] or parts:
        parts[part]()
