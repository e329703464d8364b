"""Whether a memory has room for a matrix, found before anything of that size is built."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array
from memsolve._entries import running_nonzero_counts


def require_room(memory: Any, matrix: Any, *, count: bool = False) -> int | None:
    """Raise if the memory cannot hold the matrix. With `count`, return the devices it takes."""
    if not count:
        with suppress(ValueError):  # only if a full matrix is too large is a pass worth its time
            memory._reserve(int(matrix.shape[0]) * int(matrix.shape[1]))
            return None
    heights, widths = (memory._tile_lengths(matrix.shape[axis], axis) for axis in (0, 1))
    counts = running_nonzero_counts(matrix)
    if heights is not None:
        counts = _crosspoints(matrix, heights, widths)
    devices = None
    for entries in counts:
        devices = memory._reserve(entries)
    return devices


def _crosspoints(matrix: Any, heights: Array, widths: Array) -> Iterator[int]:
    """Yield growing counts of the crosspoints in all tiles that hold a non-zero."""
    row_ends, column_ends = np.cumsum(heights), np.cumsum(widths)
    if sp.issparse(matrix):
        rows, columns = matrix.nonzero()
        places = np.searchsorted(row_ends, rows, "right") * len(widths)
        tiles = np.unique(places + np.searchsorted(column_ends, columns, "right"))
        yield int(heights[tiles // len(widths)] @ widths[tiles % len(widths)])
        return
    total = 0
    for height, end in zip(heights, row_ends, strict=True):
        is_used = np.logical_or.reduceat(
            matrix[end - height : end].any(axis=0), column_ends - widths
        )
        total += int(height * widths[is_used].sum())
        yield total
