"""What the default method achieves: with a dead chip, in energy, and where noise does harm.

    python benchmarks/method.py [dead | dense | poisson | spectra ...] [--seed N]

All rows use a parallel readout, 8-bit converters, four devices per element and the default
hardware. Energies are model estimates, so the output does not depend on the computer. For real
matrices, see matrices.py, and for verdicts, cost.py.
"""

import argparse
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from matrices import baseline, gmres_products
from scipy.spatial.distance import cdist

from memsolve import ConvergenceWarning, Solver, cost, gallery
from memsolve.crossbar import PCMCrossbar, PCMDevice
from memsolve.solvers import CG


def chip(seed, device=None):
    return PCMCrossbar(device, readout="parallel", dac_bits=8, adc_bits=8, rng=seed)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title, *names):
    print(f"\n{title}\n")
    print_row(*names)
    print("|---" * len(names) + "|")


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def poisson_matrix(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def with_spectrum(eigenvalues, rng):
    Q = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
    A = (Q * eigenvalues) @ Q.T
    return (A + A.T) / 2


def dead(seed):
    rng, grid = np.random.default_rng(seed), poisson_matrix(24)
    drift = sp.diags_array([-0.8, 0.8], offsets=[-1, 1], shape=grid.shape)
    cases = {
        "model matrix": (gallery.model_covariance(1000), {}),
        "model matrix, band 12": (gallery.model_covariance(1000), {"band": 12}),
        "sample covariance": (gallery.sample_covariance(800, rng=rng), {}),
        "kernel": (gallery.gaussian_process_kernel(600, rng=rng), {}),
        "dense nonsymmetric": (np.eye(600) + rng.normal(size=(600, 600)) / 35, {}),
        "Poisson": (grid, {}),
        "convection and diffusion": (grid + drift, {}),
    }
    title = "A dead chip: the worst of 1, 10 and 1,000 solves, with and without fallback (≤ 1.02)."
    print_header(title, "Matrix", "Gain", "Gain over the control", "Product error")
    for name, (A, options) in cases.items():
        b, gains, controls, errors = rng.normal(size=A.shape[0]), [], [], []
        for fallback in (True, False):
            memory = chip(seed, PCMDevice(stuck_at_reset=1))
            comparison = cost.compare(Solver(A, memory=memory, fallback=fallback, **options), b)
            gains += [comparison.verdict(solves=solves).gain for solves in (1, 10, 1000)]
            controls.append(comparison.control.energy_gain)
            errors.append(comparison.solution.product_error)
        spread = f"{min(errors):.2f} to {max(errors):.2f}"
        print_row(name, f"{max(gains):.2g}", f"{max(controls):.2f}", spread)


def dense_problems(rng, n=2000):
    distances = cdist(*[rng.uniform(size=(n, 2))] * 2) * 3**0.5 / 0.1
    factors = rng.normal(size=(n, 30))
    yield "sample covariance, 2,700 samples", gallery.sample_covariance(n, 2700, rng=rng)
    yield "sample covariance, 2,200 samples", gallery.sample_covariance(n, 2200, rng=rng)
    yield "factor model", factors @ factors.T / 30 + gallery.sample_covariance(n, 2 * n, rng=rng)
    yield "Gaussian kernel", gallery.gaussian_process_kernel(n, length_scale=0.15, rng=rng)
    points = rng.normal(size=(n, 8))
    yield (
        "Gaussian kernel, 8-D",
        gallery.gaussian_process_kernel(points, length_scale=2, noise=0.01),
    )
    yield "Matérn kernel", (1 + distances) * np.exp(-distances) + 1e-3 * np.eye(n)
    yield "boundary integral", gallery.boundary_integral(n, aspect=0.2)
    yield "Toeplitz", scipy.linalg.toeplitz((1.0 + np.arange(n)) ** -0.3)
    yield "eigenvalues k²", with_spectrum(np.linspace(1, 100, n) ** 2, rng)


def dense(seed):
    rng, gains = np.random.default_rng(seed), []
    title = "Energy per solve at n = 2000, against the better of CG and Jacobi CG."
    print_header(title, "Matrix", "Condition number", "Exact products", "CG's", "Gain")
    for name, A in dense_problems(rng):
        comparison = cost.compare(Solver(A, memory=chip(seed)), rng.normal(size=len(A)))
        gains.append(comparison.best.energy_gain)
        low, high = scipy.linalg.eigvalsh(A)[[0, -1]]
        products = comparison.solution.digital_matvecs, comparison.best.digital_matvecs
        print_row(name, f"{high / low:.0e}", *products, f"{gains[-1]:.1f}")
    print(f"\nGeometric mean: {geometric_mean(gains):.2f}")


def poisson(seed):
    A, rng = poisson_matrix(32), np.random.default_rng(seed)
    title = "Energy on Poisson, 32 × 32, against the best of CG(4), CG(6), ... CG(40)."
    print_header(title, "b", "Default, mJ", "Best, mJ", "Its steps", "Ratio")

    def energy(b, inner):
        solver = Solver(A, memory=chip(seed), inner=inner)
        return 1e3 * cost.estimate(solver, solver.solve(b)).energy

    normal, uniform = rng.normal(size=1024), rng.uniform(size=1024)
    for name, b in {"normal": normal, "uniform": uniform, "A times normal": A @ normal}.items():
        best, steps = min((energy(b, CG(steps)), steps) for steps in range(4, 41, 2))
        ours = energy(b, None)
        print_row(name, f"{ours:.1f}", f"{best:.1f}", steps, f"{ours / best:.2f}")


def graded_spectrum(n, rng):
    return with_spectrum(np.logspace(0, -rng.uniform(4, 9), n), rng)


def tight_clusters(n, rng):
    centres = np.logspace(0, rng.uniform(2, 6), rng.integers(2, 9))
    return with_spectrum(np.resize(centres, n) * (1 + 1e-6 * rng.normal(size=n)), rng)


def huge_eigenvalues(n, rng):
    eigenvalues, count = rng.uniform(1, 2, n), rng.integers(1, 13)
    eigenvalues[:count] *= 10 ** (rng.uniform(3, 6) - rng.uniform(size=count))
    return with_spectrum(eigenvalues, rng)


def definite_blocks(n, rng):
    block = with_spectrum(np.logspace(0, rng.uniform(1, 6), rng.integers(2, 21)), rng)
    return sp.csr_array(sp.kron(sp.eye_array(n // len(block)), block))


def random_blocks(n, rng):
    block = rng.normal(size=(rng.integers(2, 17),) * 2)
    return sp.csr_array(sp.kron(sp.eye_array(n // len(block)), block))


def spectra(seed):
    rng = np.random.default_rng(seed)
    title = "Exact products over those of the better digital GMRES, scaled or not; 12 of each kind."
    print_header(title, "Spectrum", "Median", "Worst")
    kinds = graded_spectrum, tight_clusters, huge_eigenvalues, definite_blocks, random_blocks
    for make in kinds:
        ratios = []
        for index, n in enumerate(2 * [150, 150, 300, 300, 500, 500]):
            A = make(n, rng)
            b = rng.normal(size=A.shape[0])
            b = A @ b if index % 2 else b
            # A random b cannot be met to 1e-10 beyond a condition number of about a million.
            rtol = 1e-10 if index % 2 else 1e-7
            solver = Solver(A, memory=chip(rng))
            solution = solver.solve(b, rtol=rtol)
            products = solution.digital_matvecs if solution.converged else np.inf
            digital = baseline(A, b, solver, rtol), gmres_products(A.dot, b, 1.0, rtol)
            ratios.append(products / min(digital))
        print_row(make.__name__.replace("_", " "), f"{np.median(ratios):.2g}", f"{max(ratios):.2g}")


def main():
    parts = {part.__name__: part for part in (dead, dense, poisson, spectra)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.seed)


if __name__ == "__main__":
    main()
