"""Entry-wise views that treat a dense and a sparse matrix alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix

_BLOCK_ENTRIES = 1 << 22


def stored_values(matrix: Matrix) -> Array:
    return matrix.data if sp.issparse(matrix) else matrix


def largest_magnitude(matrix: Matrix) -> float:
    """Return max |entry| of a real matrix, without a temporary."""
    values = stored_values(matrix)
    return float(max(values.max(initial=0), -values.min(initial=0)))


def to_csr(matrix: Matrix) -> Any:
    """Like ``csr_array(matrix)``, but several times faster. It may share the matrix's values."""
    if sp.issparse(matrix):
        return matrix
    index = np.int32 if matrix.size < 2**31 else np.int64
    nonzero = matrix != 0
    columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=index), matrix.shape)
    if nonzero.all():
        starts = np.arange(0, matrix.size + 1, matrix.shape[1], dtype=index)
        return sp.csr_array((matrix.ravel(), columns.flatten(), starts), shape=matrix.shape)
    starts = np.zeros(len(matrix) + 1, index)
    # Summing bytes is several times quicker than count_nonzero along an axis.
    np.cumsum(nonzero.view(np.uint8).sum(axis=1, dtype=index), out=starts[1:])
    return sp.csr_array((matrix[nonzero], columns[nonzero], starts), shape=matrix.shape)


def with_values(pattern: Any, values: Array) -> Any:
    """Return a CSR array with the sparsity of `pattern`, whose index arrays it shares."""
    return sp.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def row_of_entries(csr: Any) -> Array:
    return np.repeat(np.arange(csr.shape[0], dtype=csr.indices.dtype), np.diff(csr.indptr))


def running_nonzero_counts(matrix: Any) -> Iterator[int]:
    """Yield growing counts that end at the total, so that a caller can give up early."""
    if sp.issparse(matrix):
        # Other formats count by converting or by tidying the caller's matrix in place.
        has_values = matrix.format in ("csr", "csc", "coo", "bsr")
        yield int(np.count_nonzero(matrix.data) if has_values else matrix.nnz)
        return
    count, rows = 0, max(1, _BLOCK_ENTRIES // matrix.shape[1])
    for start in range(0, len(matrix), rows):
        count += int(np.count_nonzero(matrix[start : start + rows] != 0))
        yield count


def row_peaks(matrix: Matrix) -> Array:
    """Return the largest magnitude in each row."""
    if not sp.issparse(matrix):
        return np.abs(matrix).max(axis=1)
    peaks, is_filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    peaks[is_filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][is_filled])
    return peaks


def without_diagonal(matrix: Matrix) -> Matrix:
    """Return a copy with a zero diagonal."""
    rest = matrix.copy()
    if sp.issparse(rest):
        rest.data[row_of_entries(rest) == rest.indices] = 0
        rest.eliminate_zeros()
    else:
        np.fill_diagonal(rest, 0)
    return rest


def scale_entries(matrix: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """Multiply rows and columns by factors, in place, and return the matrix."""
    is_sparse, values = sp.issparse(matrix), stored_values(matrix)
    values *= np.repeat(rows, np.diff(matrix.indptr)) if is_sparse else rows[:, None]
    if columns is not None:
        values *= columns[matrix.indices] if is_sparse else columns
    return matrix


def as_real(matrix: Matrix) -> Matrix:
    """Return the real part above the imaginary part, if there is one."""
    if matrix.dtype.kind != "c":
        return matrix
    parts = [matrix.real, matrix.imag]
    return sp.vstack(parts, format="csr") if sp.issparse(matrix) else np.vstack(parts)
