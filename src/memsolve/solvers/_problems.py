"""What is asked of x: how its residual is formed, and the norms in which that must be small."""

from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._request import Request
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._vectors import apply_diagonal, divide, minus, safe_norms


class Point(NamedTuple):
    """A stack of iterates, with what the host's products say of them."""

    x: Array
    misfits: Array  # b − Ax
    residuals: Array
    #: With a column for each test of convergence. Users see the first.
    norms: Array

    def rows(self, which: Array) -> "Point":
        return Point(*(each[which] for each in self))

    def put(self, which: Array, rows: "Point") -> None:
        for kept, new in zip(self, rows, strict=True):
            kept[which] = new


class Problem:
    """Ax = b, for a stack of b. All but x is measured in `units`, one for each system."""

    drops_poor_guess = False

    def __init__(self, exact: ExactMatrix, request: Request) -> None:
        self._exact, self._b = exact, request.b
        self.units = np.ones(len(request.b))
        self.origin = self._at_zero()
        limits = np.maximum(request.rtol * self.origin.norms[:, 0], request.atol / self.units)
        self.limits = np.minimum(limits, np.finfo(float).max)

    @property
    def tolerance(self) -> Array:
        """For each system, in the caller's units."""
        return np.minimum(self.limits * self.units, np.finfo(float).max)

    def accepts(self, x: Array) -> Array:
        return self.evaluate(np.arange(len(x)), x).norms.max(axis=1) <= self.limits

    def evaluate(self, which: Array, x: Array) -> Point:
        misfits = minus(self._b[which], self._exact.multiply(x))
        return Point(x, misfits, misfits, safe_norms(misfits)[:, None])

    def _at_zero(self) -> Point:
        return Point(np.zeros_like(self._b), self._b, self._b, safe_norms(self._b)[:, None])


class LeastSquaresProblem(Problem):
    """The least ‖Ax − b‖² + damp²·‖x‖², whose residual is Aᴴ(b − Ax) − damp²·x.

    One large column would hide all others in that norm. So the residual must also fall by the same
    factor with the `column_scales` applied, which give all columns one length.
    """

    drops_poor_guess = True

    def __init__(
        self, exact: ExactMatrix, request: Request, damp: float, column_scales: Array
    ) -> None:
        self._damp, self._column_scales = damp, column_scales
        super().__init__(exact, request)

    def evaluate(self, which: Array, x: Array) -> Point:
        misfits = divide(minus(self._b[which], self._exact.multiply(x)), self.units[which])
        residuals = self._exact.multiply_adjoint(misfits)
        if self._damp:
            damped = divide(apply_diagonal(x, self._damp), self.units[which])
            residuals = minus(residuals, apply_diagonal(damped, self._damp))
        return Point(x, misfits, residuals, self._both_norms(residuals) * self._weights[which])

    def _at_zero(self) -> Point:
        # Aᴴb could overflow without units. Powers of two leave all rounding as it was.
        self.units = np.ldexp(0.5, np.frexp(safe_norms(self._b))[1])
        misfits = divide(self._b, self.units)
        residuals = self._exact.multiply_adjoint(misfits)
        norms = self._both_norms(residuals)
        self._weights = np.where(norms > 0, norms[:, :1] / np.where(norms > 0, norms, 1), 1)
        return Point(np.zeros_like(residuals), misfits, residuals, norms[:, [0, 0]])

    def _both_norms(self, residuals: Array) -> Array:
        scaled = apply_diagonal(residuals, self._column_scales)
        return np.column_stack([safe_norms(residuals), safe_norms(scaled)])
