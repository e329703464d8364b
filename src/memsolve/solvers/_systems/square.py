"""What an outer method knows of its matrix: a square system with scaled rows and columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._krylov.arnoldi import FlexibleArnoldi
from memsolve.solvers._krylov.conjugate import ConjugateDirections
from memsolve.solvers._problems import Point, Problem
from memsolve.solvers._request import Request
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._systems.programmed import AnalogMatrix, AnalogOperator
from memsolve.solvers._vectors import apply_diagonal, reciprocals, safe_norms


class Scaling(NamedTuple):
    """The scaled matrix is ``(rows[:, None] * A * columns)[order]``."""

    rows: Array
    columns: Array
    order: Array | slice = slice(None)

    def scale_residuals(self, residuals: Array) -> Array:
        return apply_diagonal(residuals, self.rows)[:, self.order]

    def residual_weights(self) -> Array:
        """The factors that give a scaled residual the magnitudes of the caller's."""
        return reciprocals(np.abs(self.rows[self.order]))


class Correction(NamedTuple):
    vectors: Array
    #: Their products as the memory has them, if the inner solver can tell.
    products: Array | None = None


InnerSolve: TypeAlias = Callable[[AnalogOperator, Array], Correction]
Subspace: TypeAlias = FlexibleArnoldi | ConjugateDirections


@dataclass(frozen=True, eq=False)
class System:
    """Ax = b, scaled. The normal equations override how its matrix and its unknowns are formed."""

    exact: ExactMatrix
    #: The scaled matrix in each memory; None if there is no such memory, or nothing for it to hold.
    inner: AnalogMatrix | None
    outer: AnalogMatrix | None
    scaling: Scaling
    is_hermitian: bool

    def problem(self, request: Request) -> Problem:
        return Problem(self.exact, request)

    def starting_at(self, point: Point) -> "System":
        return self

    def successor(self) -> "System | None":
        """Return another system for the same problem, for use if this one stalls."""
        return None

    def subspace(self, starts: Array, most_steps: int) -> Subspace:
        return FlexibleArnoldi(starts, most_steps)

    def multiply(self, vectors: Array) -> Array:
        """Multiply on the host."""
        return self.scaling.scale_residuals(self.exact.multiply(self.corrections(vectors)))

    def operator(self, matrix: AnalogMatrix) -> AnalogOperator:
        """Return the system's matrix, by products with `inner` or with `outer`."""
        return matrix

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        assert self.inner is not None
        return solve(self.operator(self.inner), units)

    def right_hand_sides(self, point: Point, which: Array) -> Array:
        return self.scaling.scale_residuals(point.residuals[which])

    def corrections(self, solutions: Array) -> Array:
        """Return the changes of x that solutions of this system stand for."""
        return apply_diagonal(solutions, self.scaling.columns)

    def record(self, which: Array, solutions: Array, sizes: Array) -> None:
        """Take note that x has moved by the corrections from `sizes` times `solutions`."""

    def test_norms(self, residuals: Array) -> Array:
        """Take scaled residuals, and return norms that fall as those of the problem's tests do."""
        return np.column_stack([safe_norms(apply_diagonal(residuals, w)) for w in self._weights])

    def rounding_floors(self, point: Point, units: Array) -> Array:
        """Bound the norms of the right-hand sides that rounding alone leaves at a point."""
        sizes = safe_norms(apply_diagonal(point.x, reciprocals(self.scaling.columns))) / units
        return max(self.exact.shape) * np.finfo(float).eps * (sizes + self._misfit_norms(point))

    def _misfit_norms(self, point: Point) -> Array | float:
        return 0.0

    @cached_property
    def _weights(self) -> list[Array | float]:
        return [self.scaling.residual_weights()]
