"""Running the inner solver."""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._inner.choice import AdaptiveChoice, FixedChoice
from memsolve.solvers._inner.judge import Correction, Judge
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, minus, safe_norms, scale


class Corrector:
    """Turns scaled residuals into corrections, with the memory's products alone."""

    def __init__(
        self, system: System, inner: InnerSolver | None, judge: Judge, *, recovers: bool
    ) -> None:
        self._analog, self._judge = system.analog, judge
        self._choice = (
            AdaptiveChoice(is_hermitian=system.is_hermitian)
            if inner is None
            else FixedChoice(inner, recovers=recovers)
        )

    def correct(self, residuals: Array, goal: float = 0.0) -> Correction:
        """Correct, to a relative inner residual no smaller than the `goal` that is of use."""
        if self._analog.memory is None:  # the scaled matrix is then taken for the identity
            return Correction(residuals, residuals)
        sizes = safe_norms(residuals)
        vectors, products, witness = self.correct_units(divide(residuals, sizes), goal)
        return Correction(scale(vectors, sizes), scale(products, sizes), witness)

    def correct_units(self, units: Array, goal: float) -> Correction:
        """Correct residuals of norm 1."""
        self._analog.calibrate()
        while True:
            inner, stopping = self._choice.choose(units.size, goal, self._judge.error)
            if self._choice.accepts(result := inner._run(self._analog, units, stopping)):
                break
        if not np.isfinite(result.corrections).all():
            raise MemoryFaultError("the memory's products overflowed")
        return Correction(result.corrections, minus(units, result.residuals), result.witness)
