"""Running the inner solver."""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._inner.base import InnerSolver
from memsolve.solvers._inner.choice import AdaptiveChoice, FixedChoice
from memsolve.solvers._inner.judge import Correction, Judge
from memsolve.solvers._system import System
from memsolve.solvers._vectors import add, divide, minus, safe_norms, scale


class Corrector:
    """Turns scaled residuals into corrections, with the memory's products alone."""

    def __init__(
        self, system: System, inner: InnerSolver | None, judge: Judge, *, recovers: bool
    ) -> None:
        self._analog = system.analog
        #: Of the inner solves so far.
        self.steps = 0
        self._choice = (
            AdaptiveChoice(system, judge)
            if inner is None
            else FixedChoice(inner, recovers=recovers)
        )

    def correct(self, residuals: Array) -> Correction:
        if self._analog.memory is None:  # the scaled matrix is then taken for the identity
            return Correction(residuals, residuals)
        sizes = safe_norms(residuals)
        vectors, products, witness = self.correct_units(divide(residuals, sizes))
        return Correction(scale(vectors, sizes), scale(products, sizes), witness)

    def correct_units(self, units: Array, goal: float = 0.0) -> Correction:
        """Correct residuals of norm 1, to an inner residual no smaller than the useful `goal`."""
        self._analog.calibrate()
        while True:
            inner, stopping, shift = self._choice.choose(units.size, goal)
            result = inner._run(self._analog.shifted(shift), units, stopping)
            if self._choice.accepts(result):
                break
        if not np.isfinite(result.corrections).all():
            raise MemoryFaultError("the memory's products overflowed")
        self.steps += result.steps
        products = minus(units, result.residuals)
        if shift:
            products = add(products, np.array([-shift]), result.corrections)
        return Correction(result.corrections, products, result.witness)
