"""Exact products of `lstsq` on real regressions, against column-scaled CGLS. Needs scikit-learn."""

from collections.abc import Iterator

import numpy as np
from sklearn import datasets

import memsolve
from memsolve.crossbar import PCMCrossbar

RTOL = 1e-10


def regressions() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    rng = np.random.default_rng(2024)
    for name in ("iris", "diabetes", "wine", "breast_cancer", "digits"):
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        yield name, np.c_[X, np.ones(len(X))], y, 0.0
        Z = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12) / np.sqrt(X.shape[1])
        count = min(300, len(X) // 3)
        phases = Z @ rng.normal(size=(X.shape[1], count)) + rng.uniform(0, 2 * np.pi, count)
        yield f"{name}, Fourier features", np.cos(phases), y, 0.0
        yield (
            f"{name}, tanh features, ridge",
            np.tanh(Z @ rng.normal(size=(X.shape[1], 200))),
            y,
            0.3,
        )


def cgls_products(A: np.ndarray, b: np.ndarray, damp: float) -> int:
    weights = 1 / np.maximum((A**2).sum(axis=0) + damp**2, 1e-300)
    x, r, s = np.zeros(A.shape[1]), b.astype(float), A.T @ b
    tolerance, direction, products = RTOL * np.linalg.norm(s), weights * s, 1
    while np.linalg.norm(s) > tolerance and products < 100_000:
        image, size = A @ direction, s @ (weights * s)
        step = size / (image @ image + damp**2 * direction @ direction)
        x, r = x + step * direction, r - step * image
        s, products = A.T @ r - damp**2 * x, products + 2
        direction = weights * s + s @ (weights * s) / size * direction
    return products


def main() -> None:
    print(f"{'':<38}{'shape':>12}{'lstsq':>7}{'CGLS':>7}{'control':>9}{'error of x':>12}")
    ratios = []
    for name, A, b, damp in regressions():
        memory = PCMCrossbar(readout="parallel", dac_bits=8, rng=0)
        solver = memsolve.LeastSquares(A, damp=damp, memory=memory)
        comparison = memsolve.cost.compare(solver, b, rtol=RTOL)
        solution, control = comparison.solution, comparison.control.digital_matvecs
        stacked = np.vstack([A, damp * np.eye(A.shape[1])]), np.r_[b, np.zeros(A.shape[1])]
        expected = np.linalg.lstsq(*stacked, rcond=None)[0]
        error = np.linalg.norm(solution.x - expected) / np.linalg.norm(expected)
        ours, theirs = solution.digital_matvecs, cgls_products(A, b, damp)
        ratios.append((theirs / ours, control / ours))
        remark = " fell back" * solution.fallback + " FAILED" * (not solution.converged)
        print(f"{name:<38}{A.shape!s:>12}{ours:>7}{theirs:>7}{control:>9}{error:>12.1e}{remark}")
    means = np.exp(np.log(ratios).mean(axis=0))
    print("Geometric mean: {:.2f}× fewer than CGLS, {:.2f}× fewer than the control".format(*means))


if __name__ == "__main__":
    main()
