"""The two views of a matrix that solvers have: the exact one, and the one in the memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array, Matrix
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._vectors import divide
from memsolve.solvers._work import VectorTally


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is ``(rows[:, None] * A * columns)[order]``."""

    rows: Array
    columns: Array
    order: Array | slice

    def scale_residuals(self, residuals: Array) -> Array:
        return (residuals * self.rows)[:, self.order]

    def unscale_corrections(self, corrections: Array) -> Array:
        return corrections * self.columns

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
    program there is no memory.
    """

    memory: ComputationalMemory | None
    diagonal: Array | float = 0.0
    row_scales: Array | float = 1.0
    tally: VectorTally = field(default_factory=VectorTally)  # of both loops

    def calibrate(self) -> None:
        if self.memory is not None:
            self.memory.calibrate()

    def multiply(self, vectors: Array) -> Array:
        if self.memory is None:
            self.tally.add(1, vectors)
            return self.diagonal * vectors
        self.tally.add(5, vectors)  # the peak, three scalings and the diagonal
        # Inputs that peak at 1 suit any converter, however small the residual has become.
        peaks = np.abs(vectors).max(axis=1)
        if not np.isfinite(peaks).all():
            raise MemoryFaultError("the memory's products overflowed")
        stored = self.memory.matvec(divide(vectors, peaks).T).T
        size = vectors.shape[1]
        if stored.shape[1] > size:
            stored = stored[:, :size] + 1j * stored[:, size:]
        return self.diagonal * vectors + stored * self.row_scales * peaks[:, None]


@dataclass(frozen=True, eq=False)
class System:
    """All that an outer method knows of the matrix."""

    multiply: Callable[[Array], Array]  # with the caller's own matrix; each product is counted
    scaling: Scaling
    analog: AnalogMatrix
    is_hermitian: bool  # the scaled matrix, which then also has a positive diagonal
    #: Present if the memory does not hold A, so that products with A cannot tell its error.
    sample: Sample | None = None

    def multiply_scaled(self, vectors: Array) -> Array:
        self.analog.tally.add(2, vectors)
        products = self.multiply(self.scaling.unscale_corrections(vectors))
        return self.scaling.scale_residuals(products)
