"""Print where the memory pays, and set the cost model beside the paper's claims.

    python benchmarks/cost.py [verdicts | paper]

Every energy and time is a model estimate, so the output does not depend on the computer.
"""

import argparse
import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from memsolve import Solver, cost, gallery
from memsolve.crossbar import FixedPointMemory, IdealMemory, PCMCrossbar, PCMDevice, TiledMemory
from memsolve.solvers import CG

SIZE, TOLERANCE = 5000, {"rtol": 0, "atol": 1e-5}
HOST_PARTS = ("transfers", "digital products", "vector work")
PAPERS_LOOP = {"scaling": "none", "outer": "refinement", "inner": CG(steps=10)}
NOISES = (
    "reset_conductance",
    "current_spread",
    "current_step",
    "pulse_spread",
    "verify_margin",
    "iv_spread",
    "read_noise",
    "drift_spread",
)


def parallel(device=None, copies=4, bits=8):
    converters = {"dac_bits": bits, "adc_bits": bits}
    return PCMCrossbar(device, devices_per_element=copies, readout="parallel", rng=0, **converters)


def quiet_device():
    return PCMDevice(**{name: getattr(PCMDevice(), name) / 100 for name in NOISES})


def without_memory(estimate, quantity):
    """The paper's way of counting, in which the memory itself is free."""
    return sum(getattr(estimate.parts[name], quantity) for name in HOST_PARTS)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title, *names):
    print(f"\n{title}\n")
    print_row(*names)
    print("|---" * len(names) + "|")


def poisson(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line)


def print_verdict(name, target, A, *, solves=1, device=None, **options):
    b = np.random.default_rng(1).normal(size=A.shape[0])
    solver = Solver(A, memory=TiledMemory(parallel(device)), **options)
    comparison = cost.compare(solver, b, solves=solves)
    verdict = comparison.verdict()
    print_row(
        name,
        target,
        f"{verdict.gain:.3g}",
        verdict.rival,
        f"{comparison.control.energy_gain:.3g}",
        f"{comparison.solution.product_error:.2g}",
        "{:,} to {:,}".format(*verdict.winning_solves) if verdict.winning_solves else "none",
        ", ".join(verdict.turned_by) or "nothing",
        f"{comparison.time_gain:.2g}",
    )


def verdicts():
    print_header(
        "Model estimates of the cheapest rival's cost over ours, set-up included.",
        "Problem",
        "Target",
        "Gain",
        "Cheapest rival",
        "Gain over the control, per solve",
        "Product error",
        "Right-hand sides that pay",
        "Turned by",
        "Gain in time",
    )
    dead, model = PCMDevice(stuck_at_reset=1), gallery.model_covariance(1000)
    print_verdict("Dead chip, model matrix, n = 1000", "≤ 1.02", model, device=dead)
    print_verdict("The same, without fallback", "≤ 1.02", model, device=dead, fallback=False)
    print_verdict("Poisson, 60 × 60 grid", "no", poisson(60))
    covariance = gallery.sample_covariance(1500, rng=0)
    print_verdict("Sample covariance, n = 1500, 100 solves", "no", covariance, solves=100)
    covariance = gallery.sample_covariance(6000, 9000, rng=0)
    print_verdict("Sample covariance, n = 6000, one solve", "≥ 2", covariance)


def payback(estimate, rival, quantity):
    saving = getattr(rival, quantity) - getattr(estimate, quantity)
    once = getattr(estimate, f"programming_{quantity}")
    return f"{max(1, math.ceil(once / saving)):,}" if saving > 0 else "never"


def print_gains(name, solver, solution, baselines, hardware=None):
    estimate, (plain, jacobi) = cost.estimate(solver, solution, hardware), baselines
    print_row(
        name,
        " / ".join(str(run.digital_matvecs) for run in (solution, plain, jacobi)),
        f"{plain.energy / without_memory(estimate, 'energy'):.3g}",
        f"{plain.energy / estimate.energy:.3g}",
        f"{jacobi.energy / estimate.energy:.3g}",
        f"{jacobi.time / estimate.time:.2g}",
        *(payback(estimate, jacobi, quantity) for quantity in ("energy", "time")),
    )


def whole_solves(A, b):
    """Print the gains, and return the runs on parallel arrays of the paper's device."""
    print_header(
        f"Model estimates of digital cost over mixed-precision cost, n = {len(b)}. The paper gives "
        "6.8× in energy against CG with a free memory, and 24× with 100× less noise.",
        "Run",
        "Exact products: mixed / CG / Jacobi CG",
        "Energy against CG, memory free",
        "Energy against CG",
        "Energy against Jacobi CG",
        "Time against Jacobi CG",
        "Energy payback",
        "Time payback",
    )
    # The digital methods do not depend on the memory, so each host needs them only once.
    ideal, on_gpu = Solver(A, memory=IdealMemory()), replace(cost.TEN_ARRAYS, host=cost.GPU)
    reference = cost.compare(ideal, b, **TOLERANCE)

    def run(name, **options):
        solver = Solver(A, **options)
        solution = solver.solve(b, **TOLERANCE)
        print_gains(name, solver, solution, reference.baselines)
        return solver, solution

    chip = PCMCrossbar(devices_per_element=8, rng=0)
    run("Paper's loop, band 12, serial", memory=chip, band=12, **PAPERS_LOOP)
    run("Band 12, serial", band=12, rng=0)
    runs = {}
    for name, copies, band in [("Band 12", 4, 12), ("Whole, K = 1", 1, None), ("Whole", 4, None)]:
        runs[name] = run(name, memory=TiledMemory(parallel(copies=copies)), band=band)
    baselines = cost.compare(ideal, b, on_gpu, **TOLERANCE).baselines
    print_gains("Whole, GPU host", *runs["Whole"], baselines, on_gpu)
    quiet = TiledMemory(parallel(quiet_device(), copies=1, bits=15))
    run("Whole, K = 1, 100× less noise, 15-bit converters", memory=quiet)
    print_gains("Whole, ideal memory", ideal, reference.solution, reference.baselines)
    run("Whole, 4-bit fixed point", memory=FixedPointMemory(4))

    solver = Solver(poisson(70), memory=TiledMemory(parallel()))
    sparse = cost.compare(solver, b[: 70 * 70], **TOLERANCE)
    print_gains("Sparse Poisson matrix, 70 × 70 grid", solver, sparse.solution, sparse.baselines)
    return runs


def ten_arrays(runs):
    counts = (1, 10, 100)
    print_header(
        "Model estimates of the time of a solve over its time with a free memory. The paper "
        "expects ten arrays to come close to 1.",
        "Run",
        "Host",
        *(f"Arrays: {count}" for count in counts),
    )
    for name, run in runs.items():
        for host_name, host in (("CPU", cost.CPU), ("GPU", cost.GPU)):
            machines = (replace(cost.TEN_ARRAYS, host=host, arrays=count) for count in counts)
            estimates = (cost.estimate(*run, hardware) for hardware in machines)
            ratios = (f"{e.time / without_memory(e, 'time'):.2f}" for e in estimates)
            print_row(name, host_name, *ratios)


def one_product(size=1000):
    print_header(
        f"Model estimates for one product with a random {size} × {size} matrix, without the host. "
        "The paper gives up to 80× against a 4-bit FPGA.",
        "Memory",
        "Relative error",
        "pJ per entry",
        "Gain against 4 bits",
    )
    rng = np.random.default_rng(0)
    A, vector = rng.uniform(-1, 1, (size, size)), rng.uniform(-1, 1, size)
    cheap_reads = replace(cost.TEN_ARRAYS, read_energy=1e-15)
    designs = [
        ("4-bit fixed point", FixedPointMemory(4), None),
        ("Parallel, K = 1", parallel(copies=1), None),
        ("Parallel, K = 1, 1 fJ per read", parallel(copies=1), cheap_reads),
        ("Parallel, K = 4", parallel(), None),
        ("Serial, K = 1", PCMCrossbar(devices_per_element=1, dac_bits=8, rng=0), None),
    ]
    energies = []
    for name, memory, hardware in designs:
        solver = Solver(A, memory=memory, scaling="none")
        error = np.linalg.norm(memory @ vector - A @ vector) / np.linalg.norm(A @ vector)
        # One refinement is enough to count some products.
        comparison = cost.compare(solver, vector, hardware, maxiter=1)
        parts = comparison.estimate.parts
        energy = sum(parts[part].energy for part in parts if part not in HOST_PARTS)
        energies.append(energy / comparison.solution.analog_matvecs / A.size)
        gain = energies[0] / energies[-1]
        print_row(name, f"{error:.1%}", f"{energies[-1] * 1e12:.3g}", f"{gain:.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["verdicts", "paper"], help="by default both")
    part = parser.parse_args().part
    if part != "paper":
        verdicts()
    if part != "verdicts":
        b = np.random.default_rng(0).uniform(size=SIZE)
        ten_arrays(whole_solves(gallery.model_covariance(SIZE), b))
        one_product()


if __name__ == "__main__":
    main()
