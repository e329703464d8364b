"""The caller's matrix: checked once, and multiplied exactly."""

import copy
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._threads import run_tasks
from memsolve.crossbar.internal import dense_product
from memsolve.solvers._vectors import apply_diagonal, plus

_BLOCK_ENTRIES = 1 << 19  # of a dense matrix, for one thread at a time


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape") and not sp.issparse(A)


def square(name: str, A: Any) -> Any:
    """Check the shape alone, which allocates nothing for an array."""
    A = A if is_operator(A) else _checks.two_dimensional(name, A)
    if len(A.shape) != 2 or A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"{name} must be square, but has shape {A.shape}")
    return A


def rectangle(A: Any) -> Any:
    if is_operator(A):
        raise TypeError("A is an operator, which has no entries to program; pass a matrix")
    return _checks.two_dimensional("A", A)


class ExactMatrix:
    """Multiplies stacks with ``matrix + diag(shift)`` in float64, and counts every product."""

    def __init__(self, A: Any) -> None:
        self.is_operator = is_operator(A)
        self.matrix = A if self.is_operator else _checks.finite_matrix("A", A)
        if isinstance(self.matrix, np.ndarray) and not self.matrix.flags.forc:
            self.matrix = self.matrix.copy()  # BLAS cannot follow strides
        self.shape = self.size, _ = int(A.shape[0]), int(A.shape[1])
        self.dtype = self._stored_dtype = _checks.double_dtype(getattr(A, "dtype", None))
        self.shift: Array | None = None
        self.products = self.passes = 0  # vectors, and stacks of them

    def shifted(self, shift: Array) -> Self:
        twin = copy.copy(self)
        twin.shift, twin.dtype = shift, _checks.double_dtype(self._stored_dtype, shift.dtype)
        return twin

    def multiply(self, vectors: Array) -> Array:
        self.passes += 1
        products = self._apply(self.matrix, vectors)
        if self.shift is None:
            return products
        return plus(products, apply_diagonal(vectors, self.shift))

    def multiply_adjoint(self, vectors: Array) -> Array:
        assert self.shift is None  # only least squares needs the adjoint
        self.passes += 1
        return self._apply(self.matrix.T, vectors.conj()).conj()

    def _apply(self, matrix: Any, vectors: Array) -> Array:
        if vectors.dtype.kind == "c" and self._stored_dtype.kind != "c":
            return self._apply(matrix, vectors.real) + 1j * self._apply(matrix, vectors.imag)
        self.products += len(vectors)
        vectors = np.ascontiguousarray(vectors)
        operand = vectors[0] if len(vectors) == 1 else vectors.T
        if self.is_operator:
            product = self._apply_operator(operand)
        elif sp.issparse(matrix) or matrix.size <= 2 * _BLOCK_ENTRIES:
            product = matrix @ operand
        elif operand.ndim == 1 and operand.dtype.kind == "f" and matrix.flags.c_contiguous:
            product = dense_product(matrix, operand)
        else:
            product = _multiply_in_blocks(matrix, operand)
        return np.ascontiguousarray(product.T).reshape(len(vectors), matrix.shape[0])

    def _apply_operator(self, operand: Array) -> Array:
        operator = self.matrix
        # SciPy's own matmat would pass columns of shape (n, 1), which many matvecs mishandle.
        # The operator may overwrite what it gets and reuse what it returns, so both are copied.
        columns = operand.T.reshape(-1, self.size)
        product = np.array([np.array(operator.matvec(v.copy())).ravel() for v in columns]).T
        if product.size != operand.size:
            raise ValueError(f"A turned a vector of {self.size} entries into {len(product)}")
        if product.dtype.kind == "c" and self._stored_dtype.kind != "c":
            raise TypeError("A returned a complex product, so give it a complex dtype")
        return product.astype(operand.dtype, copy=False)


def _multiply_in_blocks(matrix: Matrix, operand: Array) -> Array:
    product = np.empty((len(matrix), *operand.shape[1:]), operand.dtype)
    rows = max(256, _BLOCK_ENTRIES // matrix.shape[1] // 64 * 64)
    errors = np.geterr()

    def multiply_block(block: int) -> None:
        part = slice(block * rows, (block + 1) * rows)
        with np.errstate(**errors):
            # Unlike matmul, dot releases the GIL whatever the shape, but it copies strides.
            multiply = np.dot if matrix.flags.c_contiguous else np.matmul
            multiply(matrix[part], operand, out=product[part])

    run_tasks(multiply_block, -(-len(matrix) // rows), matrix.size / 5)
    return product
