"""Conjugate gradients on inexact products: the paper's Algorithm 1."""

from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._inner.base import InnerResult, KrylovSolver, Stopping
from memsolve.solvers._systems.programmed import AnalogOperator
from memsolve.solvers._vectors import add, dots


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

    def _run(self, A: AnalogOperator, r: Array, stopping: Stopping) -> InnerResult:
        result = InnerResult(r)
        z, rho, v = np.zeros_like(r), r, r  # line 1
        rho_rho = dots(rho, rho).real
        lengths = _Lengths(0 * rho_rho, 0 * rho_rho, rho_rho)
        for k in range(1, self.steps + 1):  # 2
            w = A.multiply(v)  # 3
            alpha = _step_lengths(rho_rho, dots(w, v).real, stopping)  # 4
            z = add(z, alpha, v)  # 5
            rho = add(rho, -alpha, w)  # 6
            previous, rho_rho = rho_rho, dots(rho, rho).real
            beta = rho_rho / previous  # 7

            lengths = lengths.after_step(alpha, beta, rho_rho)
            is_solved, is_cut = stopping.check(k, np.sqrt(rho_rho), np.sqrt(np.abs(lengths.z_z)))
            if (done := is_solved | is_cut | (alpha == 0) | (k == self.steps)).any():
                result.is_indefinite |= not alpha.all()
                result.is_cut_short |= (is_cut | ~is_solved)[done].any()
                if result.retire(done, z[done], rho[done]):
                    break
                z, rho, v, rho_rho, beta = (each[~done] for each in (z, rho, v, rho_rho, beta))
                lengths = _Lengths(*(each[~done] for each in lengths))
            v = add(rho, beta, v)  # 8
        return result


class _Lengths(NamedTuple):
    """Dot products of z and v by Steihaug's recurrences, which take no vector work."""

    z_z: Array
    z_v: Array
    v_v: Array

    def after_step(self, alpha: Array, beta: Array, rho_rho: Array) -> "_Lengths":
        z_v = self.z_v + alpha * self.v_v
        z_z = self.z_z + alpha * (self.z_v + z_v)
        return _Lengths(z_z, beta * z_v, rho_rho + beta**2 * self.v_v)


def _step_lengths(rho_rho: Array, curvature: Array, stopping: Stopping) -> Array:
    """Return their quotient, or zero where CG has broken down."""
    broke_down = curvature <= 0 if stopping.needs_definite else curvature == 0
    return rho_rho / np.where(broke_down, np.inf, curvature)
