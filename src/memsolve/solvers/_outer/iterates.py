"""The bookkeeping of an outer method: iterates, true residuals, the best so far, and verdicts."""

from collections.abc import Callable

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._inner.judge import Judge
from memsolve.solvers._solution import Status
from memsolve.solvers._system import System
from memsolve.solvers._vectors import minus, safe_norms


class Iterates:
    """A stack of systems on their way to a solution.

    Only `move_to` can declare convergence, and only from a product with the caller's matrix.
    """

    def __init__(
        self,
        system: System,
        b: Array,
        x0: Array,
        tolerances: Array,
        maxiter: int,
        on_refinement: Callable[[Array, Callable[[], Array]], None],
    ) -> None:
        self._system, self._b, self._maxiter = system, b, maxiter
        self._on_refinement = on_refinement
        self.tolerances = tolerances
        self.x, self.residuals, self.norms = np.zeros_like(b), b.copy(), safe_norms(b)
        self.best_x, self.best_norms = self.x.copy(), self.norms.copy()
        self.statuses: list[Status | None] = [None] * len(b)
        self.history = [self.norms.copy()]
        self.fell_back = False
        self.judge = Judge(system)

        # For b = 0 the answer is 0, whatever the guess.
        guessed = np.flatnonzero(x0.any(axis=1) & (self.norms > 0))
        if guessed.size:
            self.move_to(guessed, x0[guessed])
        self.finish(np.flatnonzero(self.norms <= tolerances), Status.CONVERGED)

    @property
    def refinements(self) -> int:
        return len(self.history) - 1

    @property
    def is_out_of_refinements(self) -> bool:
        return self.refinements >= self._maxiter

    def unfinished(self) -> Array:
        """Return the systems that still need refinement, and may have it."""
        active = np.flatnonzero([status is None for status in self.statuses])
        if self.is_out_of_refinements:
            self.finish(active, Status.MAX_ITERATIONS)
            return active[:0]
        return active

    def begin_refinement(self) -> None:
        self.history.append(self.history[-1].copy())

    def report(self, current_x: Callable[[], Array]) -> None:
        """Tell the caller of the refinement just made; `current_x` is called only if needed."""
        self._on_refinement(self.history[-1], current_x)

    def move_to(self, which: Array, x: Array) -> None:
        """Take new iterates, and judge them by their true residuals."""
        is_finite = np.isfinite(x).all(axis=1)
        self.finish(which[~is_finite], Status.DIVERGED)
        if not is_finite.any():
            return
        which, x = which[is_finite], x[is_finite]
        residuals = minus(self._b[which], self._system.multiply(x))
        norms = safe_norms(residuals)
        self.x[which], self.residuals[which] = x, residuals
        self.norms[which] = self.history[-1][which] = norms
        better = norms <= self.best_norms[which]
        self.best_x[which[better]], self.best_norms[which[better]] = x[better], norms[better]
        self.finish(which[norms <= self.tolerances[which]], Status.CONVERGED)
        self.finish(which[np.isinf(norms)], Status.DIVERGED)

    def finish(self, which: Array, status: Status) -> None:
        for system in which:
            self.statuses[system] = self.statuses[system] or status
