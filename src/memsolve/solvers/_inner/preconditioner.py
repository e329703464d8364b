"""The inner solve as a flexible preconditioner: which solver runs, with what shift, how far."""

import math
from functools import partial

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar import MemoryFaultError
from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.estimator import ErrorEstimator
from memsolve.solvers._inner.gmres import GMRES
from memsolve.solvers._systems.normal import PrimalForm
from memsolve.solvers._systems.programmed import AnalogOperator
from memsolve.solvers._systems.square import Correction, System
from memsolve.solvers._vectors import add, divide, minus, safe_norms, scale

_MOST_STEPS = 200
_BASIS_ENTRIES, _SHORTEST_BASIS = 2**26, 20  # of the inner GMRES, for a whole stack
_LOOSEST_GOAL = 0.05
_LARGEST_SHIFT = 3  # times the error of a product


class Preconditioner:
    """Turns scaled residuals into corrections, with the memory's products alone.

    It runs `method` if there is one. If it `recovers`, CG then gives way to GMRES on an indefinite
    matrix. By default it runs CG or GMRES down to the noise floor, or by the factor `reduction`.
    """

    def __init__(
        self, method: InnerSolver | None, *, holds_all: bool, recovers: bool, reduction: float
    ) -> None:
        self._method, self._recovers, self._reduction = method, recovers, reduction
        self.estimator = ErrorEstimator(holds_all)
        self._is_first, self._is_indefinite = True, False
        self._shift = 0  # in units of the error of a product

    def apply(self, system: System, residuals: Array) -> Correction:
        if system.inner is None:  # the scaled matrix is then taken for the identity
            return Correction(residuals)
        sizes = safe_norms(residuals)
        vectors, products = self.apply_to_units(system, divide(residuals, sizes))
        return Correction(
            scale(vectors, sizes), None if products is None else scale(products, sizes)
        )

    def apply_to_units(self, system: System, units: Array, goal: float = 0.0) -> Correction:
        """Correct residuals of norm 1. An inner residual below `goal` would be of no use."""
        assert system.inner is not None
        programmed = system.inner.programmed
        programmed.memory.calibrate()
        if self._method is not None:
            return system.precondition(units, self._run_given)
        if isinstance(system, PrimalForm):
            # A normal residual is uncertain by the error of A itself, which only a probe shows.
            self.estimator.probe(programmed)
            goal = max(goal, min(system.inner.error / 2, _LOOSEST_GOAL))
        elif self._is_first and (system.exact.shift is None or not math.isfinite(programmed.noise)):
            programmed.probe()  # a shifted solver goes on from what was learnt before
        self._is_first = False
        goal = max(goal, self._reduction, Stopping().goal)
        return system.precondition(units, partial(self._run_default, system.is_hermitian, goal))

    def _run_given(self, A: AnalogOperator, units: Array) -> Correction:
        assert self._method is not None
        result = self._method._run(A, units, Stopping(needs_definite=self._recovers))
        if self._recovers and isinstance(self._method, CG) and result.is_indefinite:
            self._method = GMRES(self._method.steps)
            return self._run_given(A, units)
        return _correction(units, result)

    def _run_default(
        self, is_hermitian: bool, goal: float, A: AnalogOperator, units: Array
    ) -> Correction:
        """The memory cannot see eigenvalues below its error, and inverts noise in their place.

        So whenever a solve is cut short or CG meets negative curvature, the matrix is shifted
        further. If it is indefinite even at the largest shift, GMRES takes over.
        """
        stopping = Stopping(goal, A.error, needs_definite=True, ends_on_plateau=True)
        steps = min(_MOST_STEPS, max(_SHORTEST_BASIS, _BASIS_ENTRIES // units.size))
        while True:
            uses_cg = is_hermitian and not self._is_indefinite
            shift = self._shift * stopping.error
            method = CG(_MOST_STEPS) if uses_cg else GMRES(steps)
            result = method._run(A.shifted(shift), units, stopping)
            if result.is_indefinite and self._shift == _LARGEST_SHIFT:
                self._is_indefinite, self._shift = True, 0
            elif result.is_indefinite or result.is_cut_short:
                self._shift = min(self._shift + 1, _LARGEST_SHIFT)
            if not result.is_indefinite:
                return _correction(units, result, shift)


def _correction(units: Array, result: InnerResult, shift: float = 0.0) -> Correction:
    if not np.isfinite(result.corrections).all():
        raise MemoryFaultError("the memory's products overflowed")
    if result.residuals is None:
        return Correction(result.corrections)
    products = minus(units, result.residuals)
    if shift:
        products = add(products, np.array([-shift]), result.corrections)
    return Correction(result.corrections, products)
