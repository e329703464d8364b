"""Running the inner solver: which one, for how many steps, and whether it helps at all."""

from collections import deque

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.gmres import GMRES
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, norms, safe_norms

#: CG is cheaper per step, but loses its way in noise if it has to run for long.
_MOST_CG_STEPS, _MOST_GMRES_STEPS = 12, 200
_BASIS_ENTRIES = 2**26  # of the inner GMRES, for a whole stack
_FIRST_ERROR_GUESS = 0.01
#: Sitting out a plateau pays if the inner solve then nearly inverts the matrix. The longer a
#: solve has gone on, the less likely that is, so patience shrinks by a step at each call.
_FIRST_PATIENCE, _LEAST_PATIENCE = 128, 8
#: At about this error, relative to what the memory should add, a solve needs as many exact
#: products with the memory as without. It is judged over several calls.
_BREAK_EVEN, _VERDICT_CALLS = 0.9, 3


class Corrector:
    """Turns scaled residuals into corrections, with the memory's products alone.

    Without a given `inner`, it takes CG or GMRES to suit the matrix, and runs it until the inner
    residual sinks into the error of the products, since further steps would only fit that error.
    The outer method's exact products, passed to `learn`, tell how large it is.
    """

    def __init__(self, system: System, inner: InnerSolver | None, *, recovers: bool) -> None:
        self._analog = system.analog
        self._adapts = inner is None
        self._recovers = recovers or self._adapts
        self._inner = inner or (CG(_MOST_CG_STEPS) if system.is_hermitian else GMRES(1))
        self._error = _FIRST_ERROR_GUESS
        self._calls = 0
        self._errors: deque[tuple[float, float]] = deque(maxlen=_VERDICT_CALLS)

    @property
    def memory_helps(self) -> bool:
        """Whether the memory models the matrix better than the digital diagonal alone does."""
        if len(self._errors) < _VERDICT_CALLS:
            return True
        with_memory, without = map(sum, zip(*self._errors, strict=True))
        return bool(with_memory <= _BREAK_EVEN * without + 1e-14)

    def correct(self, residuals: Array, goal: float = 0.0) -> tuple[Array, Array]:
        """Return corrections, and what the memory takes their products to be.

        `goal` is a relative inner residual beyond which the caller has no use for accuracy.
        """
        if self._analog.memory is None:  # the diagonal is then all there is, and it is 1
            return residuals, residuals
        sizes = safe_norms(residuals)
        units = divide(residuals, sizes)
        stopping = Stopping(needs_definite=self._recovers)
        if self._adapts:
            patience = max(_LEAST_PATIENCE, _FIRST_PATIENCE - self._calls)
            stopping = Stopping(max(goal, stopping.goal), self._error, patience, True)
        self._calls += 1
        self._analog.tally.add(5, residuals)  # into units of norm 1, and back

        self._analog.calibrate()
        result = self._run(units, stopping)
        if self._recovers and isinstance(self._inner, CG):
            is_slow = ~stopping.is_met(2, norms(result.residuals), norms(result.corrections))
            self._analog.tally.add(2, units)
            if result.is_indefinite.any() or (self._adapts and is_slow.any()):
                self._inner = GMRES(self._inner.steps)
                result = self._run(units, stopping)
        if not np.isfinite(result.corrections).all():
            raise MemoryFaultError("the memory's products overflowed")
        return result.corrections * sizes[:, None], (units - result.residuals) * sizes[:, None]

    def learn(self, corrections: Array, analog: Array, exact: Array) -> None:
        """Compare the memory's products of the last corrections with the exact ones."""
        if self._analog.memory is None:
            return
        lengths = safe_norms(corrections)
        error = float(norms(divide(analog - exact, lengths)).mean())
        without = norms(divide(self._analog.diagonal * corrections - exact, lengths)).mean()
        self._errors.append((error, float(without)))
        self._analog.tally.add(7, corrections)
        if np.isfinite(error):
            self._error = error

    def _run(self, units: Array, stopping: Stopping) -> InnerResult:
        inner = self._inner
        if self._adapts and isinstance(inner, GMRES):
            inner = GMRES(min(_MOST_GMRES_STEPS, max(20, _BASIS_ENTRIES // units.size)))
        return inner._run(self._analog, units, stopping)
