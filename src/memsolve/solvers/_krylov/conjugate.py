"""Flexible CG, for a stack of systems in step."""

from collections.abc import Callable

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._vectors import add, combine, divide, dots, minus, norms, overlaps

_BREAKDOWN = 1e-28  # a curvature this small is only rounding error


class ConjugateDirections:
    """Makes each direction conjugate to all earlier ones, and takes the best step along it.

    It has the members of `FlexibleArnoldi`. The matrix must be Hermitian and semidefinite, and the
    starts of norm 1. A system breaks down once its residual has grown by `most_growth`.
    """

    def __init__(self, starts: Array, most_steps: int, most_growth: float = np.inf) -> None:
        self.steps, self._most_growth = 0, most_growth
        self.running_residuals, self._solutions = starts, np.zeros_like(starts)
        self.residual_norms = self._least_norms = np.ones(len(starts))
        self.broke_down = np.zeros(len(starts), bool)
        # Directions and their products. Pages that are never written take no memory.
        self._stored = np.empty((2, len(starts), most_steps, starts.shape[1]), starts.dtype)

    @property
    def newest(self) -> Array:
        return divide(self.running_residuals, self.residual_norms)

    @property
    def solution_norms(self) -> Array:
        return norms(self._solutions)

    def extend(self, directions: Array, multiply: Callable[[Array], Array]) -> Array:
        z, (Z, W) = directions, self._stored[:, :, : self.steps]
        for _ in range(2 if self.steps else 0):
            z = minus(z, combine(overlaps(W, z), Z))
        w = multiply(z)
        curvatures = dots(z, w).real
        lengths = np.sqrt(np.where(curvatures > _BREAKDOWN, curvatures, np.inf))
        self._stored[:, :, self.steps] = z, unit_w = divide(z, lengths), divide(w, lengths)
        self.steps += 1

        alpha = dots(z, self.running_residuals)
        self._solutions = add(self._solutions, alpha, z)
        self.running_residuals = add(self.running_residuals, -alpha, unit_w)
        self.residual_norms = norms(self.running_residuals)
        self._least_norms = np.minimum(self._least_norms, self.residual_norms)
        is_bounded = self.residual_norms < self._most_growth * self._least_norms
        self.broke_down = np.isinf(lengths) | ~is_bounded
        return w

    def solutions(self, which: Array | slice = slice(None)) -> Array:
        return self._solutions[which]

    def safer_solution(self, system: int) -> None:
        return None

    def keep(self, which: Array) -> None:
        kept = np.empty((2, which.sum(), *self._stored.shape[2:]), self._stored.dtype)
        kept[:, :, : self.steps] = self._stored[:, which, : self.steps]
        self._stored, self._least_norms = kept, self._least_norms[which]
        self._solutions, self.residual_norms = self._solutions[which], self.residual_norms[which]
        self.running_residuals = self.running_residuals[which]
