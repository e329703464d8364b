"""The matrix that a memory holds, and the digital scaling around it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve.crossbar import ComputationalMemory, MemoryFaultError
from memsolve.crossbar.internal import round_inputs
from memsolve.solvers._vectors import (
    add,
    apply_diagonal,
    counting,
    divide,
    join_parts,
    minus,
    multiply_rows,
    peaks,
    plus,
    safe_norms,
    scale,
)

_SAMPLED_ROWS = 32


class ProgrammedMatrix:
    """A matrix in a memory, and what is known of its noise. Shifted and damped solvers share it.

    A complex matrix is `stored` as its real part above its imaginary part. The host keeps a few
    rows, to check the memory where exact products cannot.
    """

    def __init__(self, memory: ComputationalMemory, stored: Matrix, is_complex: bool) -> None:
        self.memory, self._is_complex = memory, is_complex
        rows = np.flatnonzero(np.diff(stored.indptr) if sp.issparse(stored) else stored.any(axis=1))
        self._sampled_rows = rows[:: -(-len(rows) // _SAMPLED_ROWS)]
        self._sample = stored[self._sampled_rows]
        self._last_read: tuple[Array, Array] | None = None
        #: The error of a product with a unit vector, as last measured.
        self.noise = math.nan
        self.passes = 0

    def read(self, vectors: Array) -> tuple[Array, Array]:
        """Return the products, each divided by a size, and those sizes."""
        inputs, outputs, sizes = self._read(self.memory.matvec, vectors)
        self._last_read = inputs, outputs
        return join_parts(*np.hsplit(outputs, 2)) if self._is_complex else outputs, sizes

    def read_adjoint(self, vectors: Array) -> tuple[Array, Array]:
        if self._is_complex:
            vectors = np.hstack([vectors, apply_diagonal(vectors, np.array(-1j))])
        _, outputs, sizes = self._read(self.memory.rmatvec, vectors)
        return outputs, sizes

    def check_last_read(self) -> tuple[float, float] | None:
        """Return the norms of its error and of its true product, per unit of input."""
        read, self._last_read = self._last_read, None
        if read is None or not read[0].any():
            return None
        wanted = multiply_rows(self._sample, read[0])
        errors = minus(read[1][:, self._sampled_rows], wanted)
        factor = math.sqrt(read[1].shape[1] / len(self._sampled_rows)) / safe_norms(read[0]).sum()
        return factor * safe_norms(errors).sum(), factor * safe_norms(wanted).sum()

    def probe(self, seed: int = 0, *, is_rounded: bool = False) -> tuple[float, float]:
        """Measure `noise` with one random product, and return what `check_last_read` does."""
        vector = np.random.default_rng(seed).uniform(-1, 1, (1, self._sample.shape[1]))
        self.read(AnalogMatrix(self).rounded(vector) if is_rounded else vector)
        self.noise, size = self.check_last_read() or (0.0, 0.0)
        return self.noise, size

    def _read(self, multiply: Callable[[Array], Array], vectors: Array) -> tuple[Array, ...]:
        # Inputs that peak at 1 suit any converter, however small the residual has become.
        if not math.isfinite((sizes := peaks(vectors)).max()):
            raise MemoryFaultError("the memory's products overflowed")
        self.passes += 1
        inputs = divide(vectors, sizes)
        return inputs, multiply(inputs.T).T, sizes


@dataclass(frozen=True, eq=False)
class AnalogMatrix:
    """``digital + (rows[:, None] * programmed * columns)[order]``, for stacks of vectors."""

    programmed: ProgrammedMatrix
    rows: Array | float = 1.0
    columns: Array | float = 1.0
    #: A number or a vector for a diagonal, a sparse matrix, or None.
    digital: Matrix = None
    order: Array | None = None

    @cached_property
    def gain(self) -> float:
        """The factor by which the scaling multiplies the memory's errors."""
        with counting():  # done once, with the scaling, and not for each solve
            return _root_mean_square(self.rows) * _root_mean_square(self.columns)

    @property
    def error(self) -> float:
        """That of a product with a unit vector, by the noise as last measured."""
        return self.programmed.noise * self.gain

    def shifted(self, shift: float) -> Self:
        identity = sp.eye_array(len(self.order)) if self.order is not None else 1.0
        return replace(self, digital=self.digital + shift * identity) if shift else self

    def multiply(self, vectors: Array) -> Array:
        products, sizes = self.programmed.read(apply_diagonal(vectors, self.columns))
        products = apply_diagonal(products, self.rows)
        if self.order is not None:
            products = products[:, self.order]
        return _add_digital(self.digital, vectors, sizes, products)

    def multiply_adjoint(self, vectors: Array) -> Array:
        inputs = vectors if self.order is None else vectors[:, np.argsort(self.order)]
        products, sizes = self.programmed.read_adjoint(apply_diagonal(inputs, np.conj(self.rows)))
        digital = self.digital if np.ndim(self.digital) == 0 else self.digital.conj().T
        return _add_digital(digital, vectors, sizes, apply_diagonal(products, self.columns))

    def multiply_digital(self, vectors: Array) -> Array:
        return _multiply_digital(self.digital, vectors)

    def rounded(self, vectors: Array) -> Array:
        """Return nearby vectors that the memory multiplies more cheaply."""
        inputs = apply_diagonal(vectors, self.columns)
        block = divide(inputs, sizes := peaks(inputs)).T
        if (rounded := round_inputs(self.programmed.memory, block)) is block:
            return vectors
        return apply_diagonal(scale(rounded.T, sizes), 1 / self.columns)


@dataclass(frozen=True, eq=False)
class NormalMatrix:
    """BᴴB + diag(damping), or with BBᴴ if `is_dual`, for any B that multiplies both ways."""

    B: Any
    damping: Array | float
    is_dual: bool
    scales: Array | float = 1.0  # on both sides of BᴴB, unless B has them already

    @property
    def error(self) -> float:
        """An error ε in B hides singular values below ε, and so eigenvalues below ε²."""
        return float(self.B.error**2)

    def shifted(self, shift: float) -> Self:
        return replace(self, damping=self.damping + shift)

    def multiply(self, vectors: Array) -> Array:
        first, second = (self.B.multiply, self.B.multiply_adjoint)[:: -1 if self.is_dual else 1]
        products = apply_diagonal(second(first(apply_diagonal(vectors, self.scales))), self.scales)
        if not np.any(self.damping):
            return products
        return plus(products, apply_diagonal(vectors, self.damping))

    multiply_adjoint = multiply

    def rounded(self, vectors: Array) -> Array:
        return vectors


AnalogOperator: TypeAlias = AnalogMatrix | NormalMatrix


def _root_mean_square(factors: Array | float) -> float:
    if isinstance(factors, float):
        return abs(factors)
    return float(safe_norms(factors[None])[0]) / math.sqrt(len(factors))


def _multiply_digital(digital: Matrix, vectors: Array) -> Array:
    if sp.issparse(digital):
        return multiply_rows(digital, vectors)
    return apply_diagonal(vectors, digital)


def _add_digital(digital: Matrix, vectors: Array, sizes: Array, products: Array) -> Array:
    if digital is None:
        return scale(products, sizes)
    return add(_multiply_digital(digital, vectors), sizes, products)
