"""Choosing what to program: the matrix, a band of it, or a stand-in."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._entries import row_of_entries, running_nonzero_counts
from memsolve.solvers._setup.exact import is_operator, square


def choose_source(A: Any, band: int | None, approximation: Any) -> Any:
    """Return the matrix from which the programmed one is cut."""
    if approximation is not None:
        if is_operator(approximation):
            raise TypeError("approximation must be a dense or sparse matrix, not an operator")
        if (source := square("approximation", approximation)).shape != tuple(A.shape):
            raise ValueError(f"approximation has shape {source.shape}, but A has shape {A.shape}")
        return source
    if not is_operator(A):
        return A
    if band is not None and callable(getattr(A, "band", None)):
        return A.band(band)
    raise TypeError(
        "A is an operator, which has no entries to program; pass a matrix like it as approximation="
    )


def running_entry_counts(source: Any, band: int | None) -> Iterator[int]:
    """Yield growing counts of the non-zeros that would be programmed, allocating little."""
    if band is None:
        yield from running_nonzero_counts(source)
    elif not sp.issparse(source):
        count, width = 0, min(band, len(source) - 1)
        for offset in range(-width, width + 1):
            yield (count := count + int(np.count_nonzero(source.diagonal(offset))))


def cut_band(matrix: _checks.Matrix, band: int | None) -> _checks.Matrix:
    size = matrix.shape[0]
    if band is None or band >= size - 1:
        return matrix
    if sp.issparse(matrix):
        is_inside = np.abs(row_of_entries(matrix) - matrix.indices) <= band
        if is_inside.all():
            return matrix
        cut = matrix.copy()
        cut.data *= is_inside
    else:
        offsets = range(-band, band + 1)
        cut = sp.diags_array([matrix.diagonal(k) for k in offsets], offsets=offsets, format="csr")
    cut.eliminate_zeros()
    return cut
