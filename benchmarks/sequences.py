"""Exact products with one programming for many systems, and with float32 outer products.

    python benchmarks/sequences.py [shifts | float32 ...]

Both parts use the recommended chip, ``TiledMemory(Tile())``. They count products, so the output
does not depend on the computer. Needs scikit-learn.
"""

import sys

import numpy as np
from method import dense_problems, geometric_mean, print_header, print_row
from scipy.special import expit
from sklearn import datasets, metrics, preprocessing

from memsolve import Solver
from memsolve.crossbar import HostMemory, Tile, TiledMemory


def chip():
    return TiledMemory(Tile(rng=0))


def portfolio(n=400):
    """Yield A, then each shift and right-hand side of a primal-dual interior-point method."""
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(3 * n, 10)) @ rng.normal(size=(10, n)) / 3
    returns = (returns + rng.normal(size=returns.shape)) * rng.lognormal(0, 0.4, n)
    A, gains = np.cov(returns.T), rng.normal(0.1, 0.2, n)
    yield A
    x = z = np.ones(n)
    while (gap := x @ z / n) > 1e-10:
        d, b = z / x, gains - A @ x + 0.1 * gap / x
        yield d, b
        dx = np.linalg.solve(A + np.diag(d), b)
        dz = 0.1 * gap / x - z - d * dx
        step = 0.99 / max(0.99, (-dx / x).max(), (-dz / z).max())
        x, z = x + step * dx, z + step * dz


def ridge_path(n=400):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(n // 2, n)) * rng.lognormal(0, 0.4, n)
    yield samples.T @ samples / len(samples)
    b = samples.T @ rng.normal(size=len(samples))
    yield from ((np.full(n, alpha), b) for alpha in np.geomspace(100, 0.01, 9))


def kernel_classifier():
    """Newton's method for kernel logistic regression, on the breast cancer data."""
    X, y = datasets.load_breast_cancer(return_X_y=True)
    yield (K := 25 * metrics.pairwise.rbf_kernel(preprocessing.scale(X)))
    f = np.zeros(len(y))
    for _ in range(8):
        d = 1 / (expit(f) * expit(-f))
        yield d, (b := f + d * (y - expit(f)))
        f = K @ np.linalg.solve(K + np.diag(d), b)


def shifts():
    title = "Exact products over a sequence (ratio ≤ 1.25)."
    print_header(title, "Sequence", "Systems", "Shifted", "Programmed anew", "Ratio")
    for sequence in (portfolio, ridge_path, kernel_classifier):
        A, *systems = sequence()
        solver = Solver(A, memory=chip())
        once = [solver.shifted(d).solve(b) for d, b in systems]
        anew = [Solver(A + np.diag(d), memory=chip()).solve(b) for d, b in systems]
        assert all(each.converged for each in once + anew)
        ours, theirs = (sum(each.digital_matvecs for each in run) for run in (once, anew))
        name = sequence.__name__.replace("_", " ")
        print_row(name, len(systems), ours, theirs, f"{ours / theirs:.2f}")


def float32():
    rng, ratios = np.random.default_rng(1), []
    title = "Float64 products, and half of each float32 one, against float64 alone; n = 2000."
    print_header(title, "Matrix", "Float64 alone", "Float64", "Float32", "Ratio")
    for name, A in dense_problems(rng):
        b = rng.normal(size=len(A))
        alone = Solver(A, memory=chip()).solve(b)
        mixed = Solver(A, memory=chip(), outer_memory=HostMemory("float32")).solve(b)
        assert alone.converged
        assert mixed.converged
        counts = alone.digital_matvecs, mixed.digital_matvecs, mixed.outer_matvecs
        ratios.append((counts[1] + counts[2] / 2) / counts[0])
        print_row(name, *counts, f"{ratios[-1]:.2f}")
    print(f"\nGeometric mean: {geometric_mean(ratios):.2f} (≤ 0.8)")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("shifts", "float32"):
        {"shifts": shifts, "float32": float32}[part]()
