"""GMRES on inexact products: the paper's Algorithm 2."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._inner.base import InnerResult, KrylovSolver, Stopping
from memsolve.solvers._krylov.arnoldi import Arnoldi
from memsolve.solvers._systems.programmed import AnalogOperator
from memsolve.solvers._vectors import divide

#: From this step on, a run has levelled off if the second half of its steps gained less than this
#: share of both what it has gained in all and what is left.
_PLATEAU_STEP, _PLATEAU_GAIN = 48, 0.1


class GMRES(KrylovSolver):
    """GMRES as the inner solver, for any matrix.

    It orthogonalises by classical Gram–Schmidt, repeated where that cancels, where the paper
    lists the modified form; the two agree to rounding.

    Parameters
    ----------
    steps : int
        Analog products per inner solve; fewer only if the Krylov space is exhausted.

    Examples
    --------
    >>> GMRES(steps=5)
    GMRES(steps=5)
    """

    def _run(self, A: AnalogOperator, r: Array, stopping: Stopping) -> InnerResult:
        result, m = InnerResult(r), min(self.steps, r.shape[1])
        # Under noise, a second orthogonalisation would polish what is wrong anyway.
        arnoldi = Arnoldi(r, m, is_precise=stopping.error <= 1e-5)  # line 1, with β = 1
        for k in range(1, m + 1):  # 2
            w = A.multiply(arnoldi.newest)  # 3 and 4
            h, w, h_next = arnoldi.orthogonalise(w)  # 5 to 9
            v = divide(w, h_next)  # 10
            arnoldi.append(v, h, h_next)  # 12

            is_solved, is_cut = _check(arnoldi, stopping)
            result.is_cut_short |= bool(is_cut.any())
            if (done := is_solved | is_cut | (h_next == 0) | (k == m)).any():
                which = slice(None) if done.all() else done
                z = arnoldi.solutions(which)  # 13
                if result.retire(done, z, arnoldi.residuals(which)):
                    break
                arnoldi.keep(~done)
        return result


def _check(arnoldi: Arnoldi, stopping: Stopping) -> tuple[Array, Array]:
    step, left = arnoldi.steps, arnoldi.residual_norms
    sizes = arnoldi.solution_norms if stopping.error else np.zeros(len(left))
    is_solved, is_cut = stopping.check(step, left, sizes)
    if stopping.ends_on_plateau and step >= _PLATEAU_STEP:
        gain = arnoldi.gain_since(step // 2)
        is_solved |= gain < _PLATEAU_GAIN * np.minimum(left**2, 1 - left**2)
    return is_solved, is_cut
