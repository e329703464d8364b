"""GMRES on inexact products: the paper's Algorithm 2."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._arnoldi import Arnoldi
from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._system import AnalogMatrix
from memsolve.solvers._vectors import norms

#: An adaptive run has levelled off when the second half of its steps gained less than this
#: share of both what it has gained in all and what is left.
_PLATEAU = 0.1


class GMRES(InnerSolver):
    """GMRES as the inner solver, for any matrix.

    It orthogonalises by repeated classical Gram–Schmidt, where the paper lists the modified
    form; the two agree to rounding.

    Parameters
    ----------
    steps : int
        Analog products per inner solve; fewer only if the Krylov space is exhausted.

    Examples
    --------
    >>> GMRES(steps=5)
    GMRES(steps=5)
    """

    def _run(self, matrix: AnalogMatrix, residuals: Array, stopping: Stopping) -> InnerResult:
        result = InnerResult.empty(residuals)
        active = np.arange(len(residuals))
        steps = min(self.steps, residuals.shape[1])
        # Under noise, a second orthogonalisation would polish what is wrong anyway.
        arnoldi = Arnoldi(residuals, steps, passes=1 if stopping.error > 1e-5 else 2)
        history = np.ones((len(residuals), steps + 1))  # of squared residual norms

        for step in range(1, steps + 1):
            arnoldi.add(matrix.multiply(arnoldi.newest))
            matrix.tally.add(arnoldi.step_operations, arnoldi.newest)

            is_size_due = stopping.error > 0 and step % (1 + step // 16) == 0  # it costs O(step³)
            sizes = norms(arnoldi.weights()) if is_size_due else np.zeros(1)
            is_solved = stopping.is_met(step, arnoldi.residual_norms, sizes)
            if stopping.patience:
                history[active, step] = left = arnoldi.residual_norms**2
                gain = history[active, step // 2] - left
                is_solved |= (step >= stopping.patience) & (
                    gain < _PLATEAU * np.minimum(left, 1 - left)
                )
            if (done := is_solved | arnoldi.broke_down | (step == steps)).any():
                which = slice(None) if done.all() else done
                result.corrections[active[which]] = arnoldi.solutions(which)
                result.residuals[active[which]] = arnoldi.residuals(which)
                matrix.tally.add(2 * step + 1, arnoldi.newest[which])
                if done.all():
                    break
                arnoldi.keep(~done)
                active = active[~done]
        return result
