"""A rectangular matrix on the host and in the memory, and the normal equations of either."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import row_peaks, scale_entries
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import MemoryFaultError
from memsolve.solvers._setup.exact import ExactMatrix, is_operator
from memsolve.solvers._vectors import divide, dots, join_parts, peaks, plus, scale, weigh

#: Over the entries in set-up: to find the peaks, to divide by them, and to sum the squares.
PASSES = 3


class ExactRectangle(ExactMatrix):
    """Multiplies stacks of vectors with A and with Aᴴ in double precision, and counts both."""

    def __init__(self, A: Any) -> None:
        if is_operator(A):
            raise TypeError("A is an operator, which has no entries to program; pass a matrix")
        super().__init__(_checks.two_dimensional("A", A))

    def multiply(self, vectors: Array) -> Array:
        return self._apply(self.matrix, vectors)

    def multiply_adjoint(self, vectors: Array) -> Array:
        return self._apply(self.matrix.T, vectors.conj()).conj()

    def _apply(self, matrix: Matrix, vectors: Array) -> Array:
        if vectors.dtype.kind == "c" and self.dtype.kind != "c":
            return self._apply(matrix, vectors.real) + 1j * self._apply(matrix, vectors.imag)
        self.products += len(vectors)
        return np.ascontiguousarray((matrix @ np.ascontiguousarray(vectors).T).T)


class Stretched(NamedTuple):
    """A is ``rows[:, None] * entries * columns``, and each of its longer lines peaks at 1."""

    entries: Matrix
    rows: Array | float
    columns: Array | float
    lengths: Array  # the norms of those lines in A: the columns, or the rows of a wide matrix


def stretch(A: Matrix) -> Stretched:
    is_wide = A.shape[0] < A.shape[1]
    lines = A if is_wide else sp.csr_array(A.T) if sp.issparse(A) else A.T
    sizes = row_peaks(lines)
    sizes[sizes < 1e-300] = 0
    lines = scale_entries(lines.copy(), 1 / np.where(sizes > 0, sizes, 1))
    squares = abs(lines).power(2) if sp.issparse(lines) else np.abs(lines) ** 2
    lengths = sizes * np.sqrt(squares.sum(axis=1))
    return (
        Stretched(lines, sizes, 1.0, lengths)
        if is_wide
        else Stretched(lines.T, 1.0, sizes, lengths)
    )


@dataclass(frozen=True, eq=False)
class AnalogRectangle:
    """Multiplies like `ExactRectangle`, on the memory."""

    memory: ComputationalMemory
    rows: Array | float
    columns: Array | float
    is_complex: bool

    def multiply(self, vectors: Array) -> Array:
        products = _read(self.memory.matvec, weigh(vectors, self.columns))
        return weigh(
            join_parts(*np.hsplit(products, 2)) if self.is_complex else products, self.rows
        )

    def multiply_adjoint(self, vectors: Array) -> Array:
        inputs = weigh(vectors, self.rows)
        if self.is_complex:
            inputs = np.hstack([inputs, weigh(inputs, np.array(-1j))])
        return weigh(_read(self.memory.rmatvec, inputs), self.columns)


def _read(multiply: Any, vectors: Array) -> Array:
    # Inputs that peak at 1 suit any converter, however small the residual has become.
    if not np.isfinite(sizes := peaks(vectors)).all():
        raise MemoryFaultError("the memory's products overflowed")
    return scale(multiply(divide(vectors, sizes).T).T, sizes)


@dataclass(frozen=True, eq=False)
class NormalMatrix:
    """C·(AᴴA + damp²)·C for a diagonal C of `scales`, or with AAᴴ if `is_dual`, in two products."""

    A: ExactRectangle | AnalogRectangle
    scales: Array
    damp: float
    is_dual: bool

    def multiply(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the products, the images between the two factors, and zᴴ·product.

        That last is a sum of squares, so neither noise nor rounding can make it negative.
        """
        there, back = self.A.multiply, self.A.multiply_adjoint
        there, back = (back, there) if self.is_dual else (there, back)
        images = there(weigh(z, self.scales))
        products, curvatures = weigh(back(images), self.scales), dots(images, images).real
        if self.damp:
            damped = weigh(z, (self.damp * self.scales) ** 2)
            products, curvatures = plus(products, damped), curvatures + dots(z, damped).real
        return products, images, curvatures
