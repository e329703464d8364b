"""Conjugate gradients on inexact products: the paper's Algorithm 1."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._system import AnalogMatrix
from memsolve.solvers._vectors import dots, norms


class CG(InnerSolver):
    """Conjugate gradients as the inner solver, for Hermitian positive definite matrices.

    Under the flexible outer method, GMRES takes over if the matrix proves indefinite.

    Parameters
    ----------
    steps : int
        Analog products per inner solve; fewer only if the inner residual vanishes.

    Examples
    --------
    >>> CG(steps=5)
    CG(steps=5)
    """

    def _run(self, matrix: AnalogMatrix, residuals: Array, stopping: Stopping) -> InnerResult:
        result = InnerResult.empty(residuals)
        active = np.arange(len(residuals))
        z, rho, v = np.zeros_like(residuals), residuals, residuals
        rho_squared = dots(rho, rho).real
        matrix.tally.add(1, rho)

        for step in range(1, self.steps + 1):
            w = matrix.multiply(v)
            curvature = dots(v, w).real
            broke_down = curvature <= 0 if stopping.needs_definite else curvature == 0
            if broke_down.any():
                result.is_indefinite[active] = broke_down
                curvature[broke_down] = np.inf
            alpha = (rho_squared / curvature)[:, None]
            z = z + alpha * v
            rho = rho - alpha * w
            previous, rho_squared = rho_squared, dots(rho, rho).real
            v = rho + (rho_squared / previous)[:, None] * v
            matrix.tally.add(6, v)  # three updates, two dot products and the norm below

            is_solved = stopping.is_met(step, np.sqrt(rho_squared), norms(z))
            if (done := is_solved | broke_down | (step == self.steps)).any():
                result.corrections[active[done]] = z[done]
                result.residuals[active[done]] = rho[done]
                if done.all():
                    break
                active, z, rho, v, rho_squared = (
                    a[~done] for a in (active, z, rho, v, rho_squared)
                )
        return result
