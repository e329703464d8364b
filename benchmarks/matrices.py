"""Digital products that the memory saves on real matrices.

    python benchmarks/matrices.py [FOLDER] [--ideal] [--seed N]

FOLDER holds Matrix Market files. Without it, the matrices are PyAMG's examples and kernels of
scikit-learn's bundled data, on none of which the constants of the default method were tuned.

The baseline is GMRES without restarts on the same scaled matrix. It minimises either the
scaled or the caller's residual, whichever takes fewer products, and like ours it pays one product
to check its answer.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from memsolve import ConvergenceWarning, Solver
from memsolve.crossbar import IdealMemory, PCMCrossbar
from memsolve.solvers.internal import state_of

RTOL = 1e-10


def gmres_products(multiply, b: np.ndarray, weights: np.ndarray | float, rtol: float = RTOL) -> int:
    """Count until ‖weights·r‖ ≤ rtol·‖weights·b‖, in exact unrestarted GMRES."""
    basis = np.empty((len(b) + 1, len(b)), b.dtype)
    basis[0] = b / np.linalg.norm(b)
    # The residual lies along the left null vector of the Hessenberg matrix.
    null, direction = np.ones(1, b.dtype), basis[0].copy()
    goal = rtol * np.linalg.norm(weights * basis[0])
    for step in range(1, len(b) + 1):
        w, column = multiply(basis[step - 1]), 0
        for _ in range(2):
            overlaps = (basis[:step] @ w.conj()).conj()
            w, column = w - overlaps @ basis[:step], column + overlaps
        if (size := np.linalg.norm(w)) <= 1e-15 * np.linalg.norm(column):
            break
        basis[step] = w / size
        null = np.append(null, -np.vdot(column, null) / size)
        direction += null[-1] * basis[step]
        if np.linalg.norm(weights * direction) <= goal * np.vdot(null, null).real:
            break
    return step + 1


def baseline(A: sp.csr_array, b: np.ndarray, solver: Solver, rtol: float = RTOL) -> int:
    scaling = state_of(solver).system.scaling

    def scale(r: np.ndarray) -> np.ndarray:
        return scaling.scale_residuals(r[None])[0]

    return min(
        gmres_products(
            lambda v: scale(A @ (scaling.columns * v)), scale(b), scaling.residual_weights(), rtol
        ),
        gmres_products(lambda v: A @ (scaling.columns * scale(v)), b, 1.0, rtol),
    )


def packaged_matrices():
    import pyamg
    from sklearn import datasets, metrics, neighbors, preprocessing

    for path in sorted((Path(pyamg.gallery.__file__).parent / "example_data").glob("*.mat")):
        yield path.stem[:17], sp.csr_array(pyamg.gallery.load_example(path.stem)["A"])
    for name in ("breast_cancer", "diabetes", "digits", "wine"):
        X = preprocessing.scale(getattr(datasets, f"load_{name}")().data)
        identity = sp.eye_array(len(X))
        yield f"{name[:10]} kernel", metrics.pairwise.rbf_kernel(X) + 0.01 * identity.toarray()
        graph = neighbors.kneighbors_graph(X, 10)
        laplacian = sp.csgraph.laplacian(graph.maximum(graph.T))
        yield f"{name[:10]} graph", sp.csr_array(laplacian + 0.01 * identity)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ideal", action="store_true", help="use a memory without errors")
    arguments = parser.parse_args()
    if arguments.folder is None:
        matrices = packaged_matrices()
    elif paths := sorted(arguments.folder.glob("*.mtx")):
        matrices = ((path.stem, sp.csr_array(scipy.io.mmread(path))) for path in paths)
    else:
        parser.error(f"there are no .mtx files in {arguments.folder}")

    warnings.simplefilter("ignore", ConvergenceWarning)
    print(
        f"{'matrix':<18}{'n':>6}{'GMRES':>7}{'digital':>9}{'gain':>7}{'analog':>8}{'s':>6}  outcome"
    )
    gains, solutions = [], []
    for name, A in matrices:
        b = A @ np.random.default_rng(arguments.seed).normal(size=A.shape[0])
        start = time.perf_counter()
        memory = IdealMemory() if arguments.ideal else PCMCrossbar(rng=arguments.seed)
        solver = Solver(A, memory=memory)
        solutions.append(solution := solver.solve(b, rtol=RTOL))
        seconds, digital = time.perf_counter() - start, baseline(A, b, solver)
        gains.append(digital / solution.digital_matvecs)
        print(
            f"{name:<18}{len(b):>6}{digital:>7}{solution.digital_matvecs:>9}{gains[-1]:>7.1f}"
            f"{solution.analog_matvecs:>8}{seconds:>6.1f}  {solution.status}"
            f"{', after a fallback' if solution.fallback else ''}"
        )
    moved = [max(s.analog_matvecs, 1) / s.digital_matvecs for s in solutions]
    print(
        f"{sum(s.converged for s in solutions)} of {len(solutions)} solved, "
        f"{sum(s.fallback for s in solutions)} after a fallback. Geometric means: "
        f"{np.exp(np.mean(np.log(gains))):.2f}× fewer digital products (least {min(gains):.2f}×), "
        f"and {np.exp(np.mean(np.log(moved))):.0f} analog products for each digital one."
    )


if __name__ == "__main__":
    main()
