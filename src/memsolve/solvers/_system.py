"""The two views of a matrix that solvers have: the exact one, and the one in the memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array, Matrix
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._vectors import add, divide, join_parts, peaks, weigh


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is ``(rows[:, None] * A * columns)[order]``."""

    rows: Array
    columns: Array
    order: Array | slice

    def scale_residuals(self, residuals: Array) -> Array:
        return weigh(residuals, self.rows)[:, self.order]

    def unscale_corrections(self, corrections: Array) -> Array:
        return weigh(corrections, self.columns)

    def residual_weights(self) -> Array:
        """The factors that give a scaled residual the magnitudes of the caller's."""
        return 1 / np.abs(self.rows[self.order])


class Sample(NamedTuple):
    """A few rows of what was programmed, kept on the host to check the memory against."""

    rows: Array
    entries: Matrix


@dataclass(frozen=True, eq=False)
class AnalogMatrix:
    """The scaled matrix as ``diag(diagonal) + row_scales[:, None] * memory``.

    A complex matrix is stored as its real part above its imaginary part. With nothing to
    program there is no memory, and solvers ask for no products.
    """

    memory: ComputationalMemory | None
    diagonal: Array | float = 0.0
    row_scales: Array | float = 1.0

    def calibrate(self) -> None:
        assert self.memory is not None
        self.memory.calibrate()

    def shifted(self, shift: float) -> "AnalogMatrix":
        return replace(self, diagonal=self.diagonal + shift) if shift else self

    def multiply(self, vectors: Array) -> Array:
        assert self.memory is not None
        inputs, sizes = _peaking_at_one(vectors)
        stored, size = self.memory.matvec(inputs.T).T, vectors.shape[1]
        if stored.shape[1] > size:
            stored = join_parts(stored[:, :size], stored[:, size:])
        return add(weigh(vectors, self.diagonal), sizes, weigh(stored, self.row_scales))

    def multiply_adjoint(self, vectors: Array) -> Array:
        assert self.memory is not None
        inputs, sizes = _peaking_at_one(weigh(vectors, self.row_scales))
        if self.memory.shape[0] > vectors.shape[1]:
            inputs = np.hstack([inputs, weigh(inputs, np.array(-1j))])
        return add(weigh(vectors, self.diagonal), sizes, self.memory.rmatvec(inputs.T).T)


def _peaking_at_one(vectors: Array) -> tuple[Array, Array]:
    """Inputs that peak at 1 suit any converter, however small the residual has become."""
    sizes = peaks(vectors)
    if not math.isfinite(sizes.max()):
        raise MemoryFaultError("the memory's products overflowed")
    return divide(vectors, sizes), sizes


@dataclass(frozen=True, eq=False)
class System:
    """All that an outer method knows of the matrix."""

    multiply: Callable[[Array], Array]  # with the caller's own matrix; each product is counted
    scaling: Scaling
    analog: AnalogMatrix
    is_hermitian: bool  # the scaled matrix, which then also has a positive diagonal
    #: Present where the outer method's exact products cannot tell the memory's error.
    sample: Sample | None = None
    #: Of the caller's matrix. An operator's products are taken to be dear.
    entries_per_row: float = math.inf

    def multiply_scaled(self, vectors: Array) -> Array:
        products = self.multiply(self.scaling.unscale_corrections(vectors))
        return self.scaling.scale_residuals(products)
