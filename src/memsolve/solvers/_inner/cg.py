"""Conjugate gradients on inexact products: the paper's Algorithm 1."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._inner.base import InnerResult, KrylovSolver, Stopping
from memsolve.solvers._system import AnalogMatrix
from memsolve.solvers._vectors import add, dots, norms


class CG(KrylovSolver):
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

    def _run(self, A: AnalogMatrix, r: Array, stopping: Stopping) -> InnerResult:
        result = InnerResult(r)
        z, rho, v = np.zeros_like(r), r, r  # line 1
        rho_rho = dots(rho, rho).real
        for k in range(1, self.steps + 1):  # 2
            w = A.multiply(v)  # 3
            alpha = _step_lengths(rho_rho, dots(w, v).real, stopping)  # 4
            z = add(z, alpha, v)  # 5
            rho = add(rho, -alpha, w)  # 6
            previous, rho_rho = rho_rho, dots(rho, rho).real
            beta = rho_rho / previous  # 7
            v = add(rho, beta, v)  # 8

            is_solved = stopping.is_met(k, np.sqrt(rho_rho), norms(z) if stopping.error else 0)
            if (done := is_solved | (alpha == 0) | (k == self.steps)).any():
                result.is_indefinite |= not alpha.all()
                result.is_unfinished |= not is_solved[done].all()
                if result.retire(done, z[done], rho[done]):
                    break
                z, rho, v, rho_rho = (each[~done] for each in (z, rho, v, rho_rho))
        return result


def _step_lengths(rho_rho: Array, curvature: Array, stopping: Stopping) -> Array:
    """Return their quotient, or zero where CG has broken down."""
    broke_down = curvature <= 0 if stopping.needs_definite else curvature == 0
    return rho_rho / np.where(broke_down, np.inf, curvature)
