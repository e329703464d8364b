"""The normal equations of least squares, in the form that suits the shape of A."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._krylov.conjugate import ConjugateDirections
from memsolve.solvers._problems import LeastSquaresProblem, Point
from memsolve.solvers._request import Request
from memsolve.solvers._systems.base import Correction, InnerSolve, System
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._systems.programmed import AnalogMatrix
from memsolve.solvers._vectors import add, apply_diagonal, divide, minus, plus, safe_norms

_Form = TypeVar("_Form", bound="PrimalForm")
#: A dual residual that grows this much shows that b is out of reach of A.
_BLOW_UP = 1e3


@dataclass(frozen=True, eq=False)
class Rectangle:
    """The matrix of a least-squares problem, on the host and in the memories."""

    exact: ExactMatrix
    inner: AnalogMatrix | None
    outer: AnalogMatrix | None
    damp: float
    column_norms: Array
    row_norms: Array | None  # of a wide matrix only

    def problem(self, request: Request) -> LeastSquaresProblem:
        return LeastSquaresProblem(self.exact, request, self.damp, self.scales(self.column_norms))

    def starting_at(self, point: Point) -> System:
        if self.row_norms is None:
            return PrimalForm.of(self, self.scales(self.column_norms))
        if point.x.any():
            return PrimalForm.of(self, self.equal_scales())
        dual = DualForm.of(self, self.scales(self.row_norms))
        return replace(dual, damping_terms=np.zeros_like(point.misfits))

    def scales(self, norms: Array) -> Array:
        """Give the normal matrix a diagonal of ones, and keep noise from an empty line."""
        return _inverse(np.hypot(norms, self.damp))

    def equal_scales(self) -> Array:
        """For a wide matrix, whose x would not be the shortest if its columns were scaled."""
        return self.scales(np.full_like(self.column_norms, self.column_norms.max()))


@dataclass(frozen=True, eq=False)
class NormalMatrix:
    """BᴴB + diag(damping), or with BBᴴ if `is_dual`."""

    B: AnalogMatrix
    damping: Array | float
    is_dual: bool

    def multiply(self, vectors: Array) -> Array:
        return _normal_product(self.B, self.is_dual, vectors, self.damping)

    multiply_adjoint = multiply

    def shifted(self, shift: float) -> Self:
        return replace(self, damping=self.damping + shift)

    def rounded(self, vectors: Array) -> Array:
        return vectors

    @property
    def error(self) -> float:
        """An error ε in B hides singular values below ε, and so eigenvalues below ε²."""
        return self.B.error**2


@dataclass(frozen=True, eq=False)
class PrimalForm(System):
    """(AᴴA + damp²)·x = Aᴴb, with `scales` on both sides."""

    source: Rectangle
    scales: Array
    is_dual: ClassVar[bool] = False

    @classmethod
    def of(cls: type[_Form], source: Rectangle, scales: Array) -> _Form:
        def scaled(matrix: AnalogMatrix) -> AnalogMatrix:
            if cls.is_dual:
                return replace(matrix, rows=matrix.rows * scales)
            return replace(matrix, columns=matrix.columns * scales)

        inner, outer = (each and scaled(each) for each in (source.inner, source.outer))
        return cls(source.exact, inner, outer, True, source, scales)

    def multiply(self, vectors: Array) -> Array:
        return _normal_product(self.exact, self.is_dual, vectors, self._damping, self.scales)

    def operator(self, matrix: AnalogMatrix) -> NormalMatrix:
        return NormalMatrix(matrix, self._damping, self.is_dual)

    def right_hand_sides(self, point: Point, which: Array) -> Array:
        return apply_diagonal(point.residuals[which], self.scales)

    def residual_weights(self) -> list[Array | float]:
        unscale = _inverse(self.scales)
        return [unscale, unscale * self.source.scales(self.source.column_norms)]

    @property
    def unknown_scales(self) -> Array:
        return self.scales

    def rounding_floors(self, point: Point, units: Array) -> Array:
        of_misfits = max(self.exact.shape) * np.finfo(float).eps * safe_norms(point.misfits)
        return super().rounding_floors(point, units) + of_misfits

    def subspace(self, starts: Array, most_steps: int) -> ConjugateDirections:
        return ConjugateDirections(starts, most_steps, _BLOW_UP if self.is_dual else np.inf)

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        assert self.inner is not None
        return Correction(solve(self.operator(self.inner), units).vectors)

    @property
    def _damping(self) -> Array | float:
        return self.source.damp and (self.source.damp * self.scales) ** 2


@dataclass(frozen=True, eq=False)
class DualForm(PrimalForm):
    """(AAᴴ + damp²)·y = b for a wide matrix. Whatever the noise in y, x = Aᴴy is the shortest."""

    damping_terms: Array | None = None  # damp²·y, for each system of the stack
    is_dual = True

    def right_hand_sides(self, point: Point, which: Array) -> Array:
        assert self.damping_terms is not None
        return apply_diagonal(minus(point.misfits[which], self.damping_terms[which]), self.scales)

    def residual_weights(self) -> list[Array | float]:
        return [_inverse(self.scales), 1.0]

    def corrections(self, solutions: Array) -> Array:
        return self.exact.multiply_adjoint(super().corrections(solutions))

    def rounding_floors(self, point: Point, units: Array) -> Array:
        return np.zeros(len(units))  # the successor decides

    def record(self, which: Array, solutions: Array, sizes: Array) -> None:
        if (terms := self.damping_terms) is not None and (damp := self.source.damp):
            damped = apply_diagonal(solutions, damp * self.scales)
            terms[which] = add(terms[which], damp * sizes, damped)

    def successor(self) -> System:
        return RangeForm.of(self.source, self.source.equal_scales())


class RangeForm(PrimalForm):
    """The primal form, for a wide matrix whose dual form has no solution.

    A second inner solve turns each direction into an exact product Aᴴy, so x stays the shortest.
    """

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        assert self.source.row_norms is not None
        dual = DualForm.of(self.source, self.source.scales(self.source.row_norms))
        assert dual.inner is not None
        images = dual.inner.multiply(super().precondition(units, solve).vectors)
        y = dual.precondition(divide(images, safe_norms(images)), solve).vectors
        return Correction(dual.corrections(y))


def _normal_product(
    A: ExactMatrix | AnalogMatrix,
    is_dual: bool,
    vectors: Array,
    damping: Array | float,
    scales: Array | float = 1.0,
) -> Array:
    factors: list[Callable[[Array], Array]] = [A.multiply, A.multiply_adjoint]
    first, second = reversed(factors) if is_dual else factors
    products = apply_diagonal(second(first(apply_diagonal(vectors, scales))), scales)
    return plus(products, apply_diagonal(vectors, damping)) if np.any(damping) else products


def _inverse(factors: Array) -> Array:
    return 1 / np.where(factors > 0, factors, np.inf)
