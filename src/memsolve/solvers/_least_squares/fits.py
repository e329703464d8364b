"""The bookkeeping of least squares: the best fits so far, their true residuals, and verdicts."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._least_squares.matrices import ExactRectangle
from memsolve.solvers._least_squares.request import FitRequest
from memsolve.solvers._solution import Status
from memsolve.solvers._vectors import divide, minus, safe_norms, weigh


class Fits:
    """A stack of problems with ‖b‖ = 1. Only `try_out` can declare that one has converged."""

    def __init__(self, A: ExactRectangle, damp: float, request: FitRequest, part: slice) -> None:
        self._A, self._damp, self._maxiter = A, damp, request.maxiter
        self._b = divide(request.b[part], request.sizes[part])
        self.tolerances = request.unit_tolerances[part]
        self.x = np.zeros_like(request.x0[part])
        #: b − Ax, and the normal residuals Aᴴ(b − Ax) − damp²·x with their norms.
        self.residuals, self.normals = self._b.copy(), request.unit_normals[part].copy()
        self.norms = safe_norms(self.normals)
        self.history = [self.norms.copy()]
        self.statuses: list[Status | None] = [None] * len(self.x)
        self.finish(np.flatnonzero(self.norms <= self.tolerances), Status.CONVERGED)
        guessed = np.flatnonzero(request.x0[part].any(axis=1) & (self.norms > self.tolerances))
        if guessed.size:
            self.try_out(guessed, divide(request.x0[part], request.sizes[part])[guessed])

    @property
    def is_out_of_refinements(self) -> bool:
        return len(self.history) > self._maxiter

    def unfinished(self) -> Array:
        active = np.flatnonzero([status is None for status in self.statuses])
        if self.is_out_of_refinements:
            self.finish(active, Status.MAX_ITERATIONS)
            return active[:0]
        return active

    def try_out(self, which: Array, x: Array) -> Array:
        """Judge fits by their true normal residuals, keep the better ones, and say which."""
        residuals = minus(self._b[which], self._A.multiply(x))
        normals = self._A.multiply_adjoint(residuals)
        if self._damp:
            normals = minus(normals, weigh(weigh(x, self._damp), self._damp))
        norms = safe_norms(normals)
        is_better = (norms < self.norms[which]) & np.isfinite(x).all(axis=1)
        found = x, residuals, normals, norms
        for kept, new in zip(
            (self.x, self.residuals, self.normals, self.norms), found, strict=True
        ):
            kept[which[is_better]] = new[is_better]
        self.history[-1][which] = self.norms[which]
        self.finish(which[self.norms[which] <= self.tolerances[which]], Status.CONVERGED)
        return is_better

    def finish(self, which: Array, status: Status) -> None:
        for system in which:
            self.statuses[system] = self.statuses[system] or status
