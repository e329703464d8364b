"""The normal equations of least squares, in the form that suits the shape of A."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._krylov.conjugate import ConjugateDirections
from memsolve.solvers._problems import LeastSquaresProblem, Point
from memsolve.solvers._request import Request
from memsolve.solvers._systems.exact import ExactMatrix
from memsolve.solvers._systems.programmed import AnalogMatrix, NormalMatrix
from memsolve.solvers._systems.square import Correction, InnerSolve, Scaling, System
from memsolve.solvers._vectors import add, apply_diagonal, divide, minus, reciprocals, safe_norms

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
        if self.row_norms is None or point.x.any():
            return PrimalForm.of(self)
        return replace(DualForm.of(self), damping_terms=np.zeros_like(point.misfits))

    def scales(self, norms: Array) -> Array:
        """Give the normal matrix a diagonal of ones, and keep noise from an empty line."""
        return reciprocals(np.hypot(norms, self.damp))


@dataclass(frozen=True, eq=False)
class PrimalForm(System):
    """(AᴴA + damp²)·x = Aᴴb, with the same scales on both sides."""

    source: Rectangle
    is_dual: ClassVar[bool] = False

    @classmethod
    def of(cls, source: Rectangle) -> Self:
        norms = source.column_norms
        if source.row_norms is not None:  # with scaled columns, x would not be the shortest
            norms = source.row_norms if cls.is_dual else np.full_like(norms, norms.max())
        scales, side = source.scales(norms), "rows" if cls.is_dual else "columns"
        inner, outer = (
            each and replace(each, **{side: getattr(each, side) * scales})
            for each in (source.inner, source.outer)
        )
        return cls(source.exact, inner, outer, Scaling(scales, scales), True, source)

    def subspace(self, starts: Array, most_steps: int) -> ConjugateDirections:
        return ConjugateDirections(starts, most_steps, _BLOW_UP if self.is_dual else np.inf)

    def multiply(self, vectors: Array) -> Array:
        return replace(self.operator(self.exact), scales=self.scaling.rows).multiply(vectors)

    def operator(self, matrix: AnalogMatrix | ExactMatrix) -> NormalMatrix:
        damp = self.source.damp
        return NormalMatrix(matrix, damp and (damp * self.scaling.rows) ** 2, self.is_dual)

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        # Products with AᴴA would say little of the memory's error in A.
        return Correction(super().precondition(units, solve).vectors)

    def _misfit_norms(self, point: Point) -> Array:
        return safe_norms(point.misfits)

    @cached_property
    def _weights(self) -> list[Array | float]:
        plain, source = self.scaling.residual_weights(), self.source
        return [plain, 1.0 if self.is_dual else plain * source.scales(source.column_norms)]


@dataclass(frozen=True, eq=False)
class DualForm(PrimalForm):
    """(AAᴴ + damp²)·y = b for a wide matrix. Whatever the noise in y, x = Aᴴy is the shortest."""

    damping_terms: Array | None = None  # damp²·y, for each system of the stack
    is_dual = True

    def successor(self) -> System:
        return RangeForm.of(self.source)

    def right_hand_sides(self, point: Point, which: Array) -> Array:
        assert self.damping_terms is not None
        return self.scaling.scale_residuals(minus(point.misfits[which], self.damping_terms[which]))

    def corrections(self, solutions: Array) -> Array:
        return self.exact.multiply_adjoint(super().corrections(solutions))

    def record(self, which: Array, solutions: Array, sizes: Array) -> None:
        if (terms := self.damping_terms) is not None and (damp := self.source.damp):
            damped = apply_diagonal(solutions, damp * self.scaling.columns)
            terms[which] = add(terms[which], damp * sizes, damped)

    def rounding_floors(self, point: Point, units: Array) -> Array:
        return np.zeros(len(units))  # the successor decides


class RangeForm(PrimalForm):
    """The primal form, for a wide matrix whose dual form has no solution.

    A second inner solve turns each direction into an exact product Aᴴy, so x stays the shortest.
    """

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        dual = DualForm.of(self.source)
        assert dual.inner is not None
        images = dual.inner.multiply(super().precondition(units, solve).vectors)
        y = dual.precondition(divide(images, safe_norms(images)), solve).vectors
        return Correction(dual.corrections(y))
