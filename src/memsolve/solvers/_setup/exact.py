"""The caller's matrix: checked once, and multiplied exactly."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array
from memsolve._threads import run_tasks
from memsolve.crossbar.internal import dense_product

_BLOCK_ENTRIES = 1 << 19  # of a dense matrix, for one thread at a time


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape") and not sp.issparse(A)


def square(name: str, A: Any) -> Any:
    """Check the shape alone, which allocates nothing for an array."""
    A = A if is_operator(A) else _checks.two_dimensional(name, A)
    if len(A.shape) != 2 or A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"{name} must be square, but has shape {A.shape}")
    return A


class ExactMatrix:
    """Multiplies stacks of vectors in double precision, and counts every product."""

    def __init__(self, A: Any) -> None:
        self.is_operator = is_operator(A)
        self.matrix = A if self.is_operator else _checks.finite_matrix("A", A)
        if isinstance(self.matrix, np.ndarray) and not self.matrix.flags.forc:
            self.matrix = self.matrix.copy()  # BLAS cannot follow strides
        self.size = int(A.shape[0])
        self.dtype = _checks.double_dtype(getattr(A, "dtype", None))
        self.products = 0

    def multiply(self, vectors: Array) -> Array:
        if vectors.dtype.kind == "c" and self.dtype.kind != "c":
            return self.multiply(vectors.real) + 1j * self.multiply(vectors.imag)
        self.products += len(vectors)
        vectors = np.ascontiguousarray(vectors)
        operand = vectors[0] if len(vectors) == 1 else vectors.T
        if self.is_operator:
            product = self._apply_operator(operand)
        elif sp.issparse(self.matrix) or self.matrix.size <= 2 * _BLOCK_ENTRIES:
            product = self.matrix @ operand
        elif operand.ndim == 1 and operand.dtype.kind == "f" and self.matrix.flags.c_contiguous:
            product = dense_product(self.matrix, operand)
        else:
            product = self._multiply_in_blocks(operand)
        return np.ascontiguousarray(product.T).reshape(vectors.shape)

    def _apply_operator(self, operand: Array) -> Array:
        operator = self.matrix
        # SciPy's own matmat would pass columns of shape (n, 1), which many matvecs mishandle.
        # The operator may overwrite what it gets and reuse what it returns, so both are copied.
        columns = operand.T.reshape(-1, self.size)
        product = np.array([np.array(operator.matvec(v.copy())).ravel() for v in columns]).T
        if product.size != operand.size:
            raise ValueError(f"A turned a vector of {self.size} entries into {len(product)}")
        if product.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("A returned a complex product, so give it a complex dtype")
        return product.astype(operand.dtype, copy=False)

    def _multiply_in_blocks(self, operand: Array) -> Array:
        product = np.empty(operand.shape, operand.dtype)
        rows = max(256, _BLOCK_ENTRIES // self.size // 64 * 64)
        errors = np.geterr()

        def multiply_block(block: int) -> None:
            part = slice(block * rows, (block + 1) * rows)
            with np.errstate(**errors):
                # Unlike matmul, dot releases the GIL whatever the shape, but it copies strides.
                multiply = np.dot if self.matrix.flags.c_contiguous else np.matmul
                multiply(self.matrix[part], operand, out=product[part])

        run_tasks(multiply_block, -(-self.size // rows), self.matrix.size / 5)
        return product
