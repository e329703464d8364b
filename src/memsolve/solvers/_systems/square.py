"""Ax = b, with its rows and columns scaled."""

from dataclasses import dataclass
from typing import Self

from memsolve._checks import Array
from memsolve.solvers._krylov.arnoldi import FlexibleArnoldi
from memsolve.solvers._problems import Point, Problem
from memsolve.solvers._request import Request
from memsolve.solvers._systems.base import Correction, InnerSolve, Scaling, System
from memsolve.solvers._systems.programmed import AnalogMatrix


@dataclass(frozen=True, eq=False)
class SquareSystem(System):
    scaling: Scaling
    #: Of the matrix that was scaled, in the caller's units and order.
    diagonal: Array

    def problem(self, request: Request) -> Problem:
        return Problem(self.exact, request)

    def starting_at(self, point: Point) -> Self:
        return self

    def multiply(self, vectors: Array) -> Array:
        return self.scaling.scale_residuals(self.exact.multiply(self.corrections(vectors)))

    def operator(self, matrix: AnalogMatrix) -> AnalogMatrix:
        return matrix

    def right_hand_sides(self, point: Point, which: Array) -> Array:
        return self.scaling.scale_residuals(point.residuals[which])

    def residual_weights(self) -> list[Array | float]:
        return [self.scaling.residual_weights()]

    @property
    def unknown_scales(self) -> Array:
        return self.scaling.columns

    def subspace(self, starts: Array, most_steps: int) -> FlexibleArnoldi:
        return FlexibleArnoldi(starts, most_steps)

    def precondition(self, units: Array, solve: InnerSolve) -> Correction:
        assert self.inner is not None
        return solve(self.inner, units)
