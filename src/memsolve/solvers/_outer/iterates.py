"""The bookkeeping of an outer method: iterates, true residuals, the best so far, and verdicts."""

from collections.abc import Callable

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._problems import Point, Problem
from memsolve.solvers._solution import Status


class Iterates:
    """A stack of systems on their way to a solution.

    Only this class declares convergence, and only from the host's products with the very x that
    the caller will get.
    """

    def __init__(self, problem: Problem, x0: Array, maxiter: int) -> None:
        self.problem, self._maxiter = problem, maxiter
        everything, origin = np.arange(len(x0)), problem.origin
        self.point, self.best = origin.rows(everything), origin.rows(everything)
        self.statuses: list[Status | None] = [None] * len(x0)
        self.history = [origin.norms[:, 0].copy()]
        self.fell_back = False

        # For b = 0 the answer is 0, whatever the guess.
        guessed = np.flatnonzero(x0.any(axis=1) & (self.norms > 0))
        if guessed.size:
            guess = problem.evaluate(guessed, x0[guessed])
            is_better = guess.norms.max(axis=1) < self.norms[guessed]
            is_kept = is_better | (not problem.drops_poor_guess)
            self.take(guessed[is_kept], guess.rows(is_kept))
        self._judge(everything)

    @property
    def norms(self) -> Array:
        """Of the residuals, each by its hardest test."""
        return self.point.norms.max(axis=1)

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

    def count_refinement(self) -> None:
        self.history.append(self.history[-1].copy())

    def move_to(self, which: Array, x: Array) -> None:
        """Take new iterates, and judge them by their true residuals."""
        is_finite = np.isfinite(x).all(axis=1)
        self.finish(which[~is_finite], Status.DIVERGED)
        if is_finite.any():
            self.take(which[is_finite], self.problem.evaluate(which[is_finite], x[is_finite]))

    def take(self, which: Array, point: Point) -> None:
        """Move to a point that the problem has evaluated."""
        self.point.put(which, point)
        self.history[-1][which] = point.norms[:, 0]
        better = which[self.norms[which] <= self.best.norms[which].max(axis=1)]
        self.best.put(better, self.point.rows(better))
        self._judge(which)

    def finish(self, which: Array, status: Status) -> None:
        for system in which:
            self.statuses[system] = self.statuses[system] or status

    def _judge(self, which: Array) -> None:
        norms = self.norms[which]
        self.finish(which[norms <= self.problem.limits[which]], Status.CONVERGED)
        self.finish(which[~np.isfinite(norms)], Status.DIVERGED)


#: Is told of each refinement, with a function that forms the current x on demand.
Observer = Callable[[Iterates, Callable[[], Array]], None]
