"""What an outer method knows of its matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._krylov.arnoldi import FlexibleArnoldi
from memsolve.solvers._krylov.conjugate import ConjugateDirections
from memsolve.solvers._problems import Point
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._systems.programmed import AnalogMatrix, AnalogOperator
from memsolve.solvers._vectors import apply_diagonal, safe_norms

Subspace: TypeAlias = FlexibleArnoldi | ConjugateDirections


class Scaling(NamedTuple):
    """The scaled matrix is ``(rows[:, None] * A * columns)[order]``."""

    rows: Array
    columns: Array
    order: Array | slice

    def scale_residuals(self, residuals: Array) -> Array:
        return apply_diagonal(residuals, self.rows)[:, self.order]

    def residual_weights(self) -> Array:
        """The factors that give a scaled residual the magnitudes of the caller's."""
        return 1 / np.abs(self.rows[self.order])


class Correction(NamedTuple):
    vectors: Array
    #: Their products as the memory has them, if the inner solver can tell.
    products: Array | None = None


InnerSolve: TypeAlias = Callable[[AnalogOperator, Array], Correction]


@dataclass(frozen=True, eq=False)
class System(ABC):
    """A square, well-scaled system whose solutions are corrections to x.

    Its matrix can be applied on the host, and on each memory that has anything to hold.
    """

    exact: ExactMatrix
    inner: AnalogMatrix | None
    outer: AnalogMatrix | None
    is_hermitian: bool

    @abstractmethod
    def multiply(self, vectors: Array) -> Array:
        """Multiply on the host."""

    @abstractmethod
    def operator(self, matrix: AnalogMatrix) -> AnalogOperator:
        """Return the system's matrix, by products with `inner` or with `outer`."""

    @abstractmethod
    def right_hand_sides(self, point: Point, which: Array) -> Array: ...

    @abstractmethod
    def residual_weights(self) -> list[Array | float]:
        """For each test of convergence, factors that make a residual fall as the test's does."""

    @property
    @abstractmethod
    def unknown_scales(self) -> Array: ...

    @abstractmethod
    def subspace(self, starts: Array, most_steps: int) -> Subspace: ...

    @abstractmethod
    def precondition(self, units: Array, solve: InnerSolve) -> Correction: ...

    def corrections(self, solutions: Array) -> Array:
        return apply_diagonal(solutions, self.unknown_scales)

    def rounding_floors(self, point: Point, units: Array) -> Array:
        """Bound the norms of the right-hand sides that rounding alone leaves at a point."""
        scales = np.where(self.unknown_scales > 0, self.unknown_scales, np.inf)
        sizes = safe_norms(apply_diagonal(point.x, 1 / scales)) / units
        return max(self.exact.shape) * np.finfo(float).eps * sizes

    def record(self, which: Array, solutions: Array, sizes: Array) -> None:  # noqa: B027
        """Take note that x has moved by the corrections from `sizes` times `solutions`."""

    def successor(self) -> "System | None":
        """Return another system for the same problem, for use if this one stalls."""
        return None
