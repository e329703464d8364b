"""Set the cost model beside the paper's 6.8×, 24× and 80×, and its claim about ten arrays.

Every energy and time is a model estimate, so the output does not depend on the computer.
"""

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


def print_gains(name, solver, b, hardware=None):
    comparison = cost.compare(solver, b, hardware, **TOLERANCE)
    plain, jacobi = comparison.baselines
    products = (run.digital_matvecs for run in (comparison.solution, plain, jacobi))
    print_row(
        name,
        " / ".join(map(str, products)),
        f"{plain.energy / without_memory(comparison.estimate, 'energy'):.3g}",
        f"{plain.energy_gain:.3g}",
        f"{jacobi.energy_gain:.3g}",
        f"{jacobi.time_gain:.2g}",
        *(
            f"{n:,.0f}".replace("inf", "never")
            for n in (jacobi.energy_payback, jacobi.time_payback)
        ),
    )
    return comparison.solution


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
    chip = PCMCrossbar(devices_per_element=8, rng=0)
    print_gains("Paper's loop, band 12, serial", Solver(A, memory=chip, band=12, **PAPERS_LOOP), b)
    print_gains("Band 12, serial", Solver(A, band=12, rng=0), b)
    runs = {}
    for name, copies, band in [("Band 12", 4, 12), ("Whole, K = 1", 1, None), ("Whole", 4, None)]:
        solver = Solver(A, memory=TiledMemory(parallel(copies=copies)), band=band)
        runs[name] = solver, print_gains(name, solver, b)
    print_gains("Whole, GPU host", solver, b, replace(cost.TEN_ARRAYS, host=cost.GPU))
    quiet = TiledMemory(parallel(quiet_device(), copies=1, bits=15))
    print_gains("Whole, K = 1, 100× less noise, 15-bit converters", Solver(A, memory=quiet), b)
    print_gains("Whole, ideal memory", Solver(A, memory=IdealMemory()), b)
    print_gains("Whole, 4-bit fixed point", Solver(A, memory=FixedPointMemory(4)), b)

    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(70, 70))
    solver = Solver(sp.kronsum(line, line), memory=TiledMemory(parallel()))
    print_gains("Sparse Poisson matrix, 70 × 70 grid", solver, b[: 70 * 70])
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
    b = np.random.default_rng(0).uniform(size=SIZE)
    ten_arrays(whole_solves(gallery.model_covariance(SIZE), b))
    one_product()


if __name__ == "__main__":
    main()
