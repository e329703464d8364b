"""The three covariance experiments of Le Gallo et al. (2018), on a simulated crossbar."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import memsolve
from memsolve.crossbar import PCMCrossbar
from memsolve.solvers import CG

TOLERANCE = 1e-5
# Size, band, devices per element, inner steps, and the refinements that the paper reports.
EXPERIMENTS = [(500, None, 4, 5, "23"), (500, 12, 4, 5, "about 23"), (5000, 12, 8, 10, "23")]


def digital_cg(A, b, M=None):
    residuals = [np.linalg.norm(b)]
    cg(
        A,
        b,
        rtol=0,
        atol=TOLERANCE,
        M=M,
        callback=lambda x: residuals.append(np.linalg.norm(b - A @ x)),
    )
    return residuals


def main():
    figure, panels = plt.subplots(
        1, 3, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    print(f"Exact products with A to reach a residual of {TOLERANCE:g} (the first run compiles)\n")
    print(
        f"{'':<27}{'devices':>10}{'paper':>10}{'its loop':>10}{'default':>9}"
        f"{'CG':>5}{'Jacobi CG':>11}"
    )
    for (size, band, copies, steps, reported), ax in zip(EXPERIMENTS, panels, strict=True):
        A = memsolve.gallery.model_covariance(size)
        b = np.random.default_rng(0).uniform(size=size)
        problem = {"rtol": 0, "atol": TOLERANCE, "band": band}
        crossbar = PCMCrossbar(devices_per_element=copies, rng=0)
        loop = memsolve.solve(
            A, b, **problem, scaling="none", outer="refinement", inner=CG(steps), memory=crossbar
        )
        default = memsolve.solve(A, b, **problem, rng=0)
        plain, jacobi = digital_cg(A, b), digital_cg(A, b, sp.diags_array(1 / A.diagonal()))

        name = f"n = {size}, {f'band {band}' if band else 'full'}, K = {copies}"
        print(
            f"{name:<27}{crossbar.device_count:>10,}{reported:>10}{loop.digital_matvecs:>10}"
            f"{default.digital_matvecs:>9}{len(plain) - 1:>5}{len(jacobi) - 1:>11}"
        )
        ax.semilogy(loop.residuals, "o-", markersize=3, label="the paper's loop")
        ax.semilogy(default.residuals, "o-", markersize=3, label="memsolve's default (K = 4)")
        ax.semilogy(jacobi, "--", color="0.2", label="digital Jacobi CG")
        ax.semilogy(plain, "--", color="0.65", label="digital CG")
        ax.axhline(TOLERANCE, color="0.5", linewidth=0.7, linestyle=":")
        ax.set(title=name, xlabel="iterations (one exact product each)")

    panels[0].set(ylabel="residual ‖b − Ax‖")
    panels[0].legend(frameon=False)
    figure.savefig("convergence.png", dpi=110)
    print("\nThe paper's digital CG took 50 at n = 5000. Saved the plot as convergence.png.")


if __name__ == "__main__":
    main()
