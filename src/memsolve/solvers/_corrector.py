"""Running the inner solver: which one, for how many steps, and whether it helps at all."""

from collections import deque

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._memory import MemoryFaultError
from memsolve.solvers._cg import CG
from memsolve.solvers._gmres import GMRES
from memsolve.solvers._inner import InnerSolver, Stopping
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, norms, safe_norms

_MOST_STEPS = 200
_BASIS_ENTRIES = 2**26  # of the inner GMRES, for a whole stack
_FIRST_NOISE_GUESS = 0.01
#: Stop at this share of the noise in the inner residual. 0.2 to 1 work about as well.
_FLOOR_SHARE = 0.35


class Corrector:
    """Turns scaled residuals into corrections, with the memory's products alone.

    Without a given `inner`, it takes CG or GMRES to suit the matrix, and runs it until the
    inner residual sinks into the noise of the products: further steps would only fit that
    noise. One more product per call measures the noise, as the gap between the residual of
    the recurrence and that of the correction itself.
    """

    def __init__(self, system: System, inner: InnerSolver | None, *, recovers: bool) -> None:
        self._analog = system.analog
        self._adapts = inner is None
        self._recovers = recovers or self._adapts
        self._inner = inner or (CG if system.is_hermitian else GMRES)(_MOST_STEPS)
        self._noise = _FIRST_NOISE_GUESS

    def correct(self, residuals: Array, goal: float = 0.0) -> tuple[Array, Array]:
        """Return corrections, and what the memory takes their products to be.

        `goal` is a relative inner residual beyond which the caller has no use for accuracy.
        """
        sizes = safe_norms(residuals)
        units = divide(residuals, sizes)
        stopping = Stopping(needs_definite=self._recovers)
        if self._adapts:
            stopping = Stopping(max(goal, stopping.goal), _FLOOR_SHARE * self._noise, True)

        self._analog.calibrate()
        result = self._limited(units.size)._run(self._analog, units, stopping)
        if self._recovers and result.is_indefinite.any():
            self._inner = GMRES(self._inner.steps)
            result = self._limited(units.size)._run(self._analog, units, stopping)
        corrections, products = result.corrections, units - result.residuals
        if not np.isfinite(corrections).all():
            raise MemoryFaultError("the memory's products overflowed")
        if self._adapts:
            gaps = norms(self._analog.multiply(corrections) - products)
            self._noise = float(gaps.sum() / (norms(corrections).sum() or 1.0))
        return corrections * sizes[:, None], products * sizes[:, None]

    def _limited(self, entries: int) -> InnerSolver:
        if self._adapts and isinstance(self._inner, GMRES):
            return GMRES(min(_MOST_STEPS, max(20, _BASIS_ENTRIES // entries)))
        return self._inner


class Referee:
    """Judges whether the memory models the matrix better than the digital diagonal alone.

    The exact products that it compares with are those the outer method takes anyway.
    """

    _WINDOW = 3

    def __init__(self, system: System) -> None:
        self._diagonal = system.analog.diagonal
        # What a band leaves out is the same at every step, which the outer method bears well.
        self._tolerated = 0.95 if system.is_approximate else 0.5
        self._errors: deque[tuple[float, float]] = deque(maxlen=self._WINDOW)

    def observe(self, directions: Array, analog: Array, exact: Array) -> None:
        without_memory = self._diagonal * directions
        self._errors.append((norms(analog - exact).sum(), norms(without_memory - exact).sum()))

    @property
    def memory_helps(self) -> bool:
        if len(self._errors) < self._WINDOW:
            return True
        with_memory, without = map(sum, zip(*self._errors, strict=True))
        return bool(with_memory <= self._tolerated * without + 1e-14)
