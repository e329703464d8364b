"""Arrays and runs of rows, laid out for the kernels."""

import math
from typing import Any

import numpy as np

from memsolve._checks import Array

_MOST_BLOCKS = 16


def row_runs(row_starts: Array, *, entries: int) -> Array:
    """Return the boundaries of runs of whole rows with about `entries` entries each."""
    cuts = np.searchsorted(row_starts, np.arange(0, row_starts[-1], entries))
    return np.unique(np.r_[0, cuts, len(row_starts) - 1])


def transposed_blocks(runs: int, entries: int, columns: int) -> Array:
    """Group runs into blocks for a transposed read, each worth a set of sums of its own."""
    count = max(1, min(_MOST_BLOCKS, runs, entries // (2 * columns)))
    return np.arange(count + 1, dtype=np.int64) * runs // count


def aligned(shape: tuple[int, ...], dtype: Any, make: Any = np.empty) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 4096:
        return make(shape, dtype)
    raw = make(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw.data, -raw.ctypes.data % 64)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    return aligned(shape, dtype, np.zeros)
