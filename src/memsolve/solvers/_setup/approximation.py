"""Choosing what to program: the matrix, a band of it, or a stand-in."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._entries import row_of_entries, running_nonzero_counts
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import reserve
from memsolve.solvers._systems.exact import is_operator, square

#: An operator's band is built on trial up to about this many entries, and extrapolated beyond.
_TRIAL_ENTRIES = 1 << 22
_PIECE = 1 << 18  # entries of a sparse matrix that are looked at together


def choose_source(
    A: Any, band: int | None, approximation: Any, memory: ComputationalMemory | None = None
) -> Any:
    """Return the matrix from which the programmed one is cut, if `memory` may have room for it."""
    if approximation is not None:
        return matrix_shaped_like(A, "approximation", approximation)
    if not is_operator(A):
        return A
    if band is not None and callable(getattr(A, "band", None)):
        if memory is not None:
            _require_room_for_band(A, min(band, A.shape[0] - 1), memory)
        return _band_of(A, band).copy()  # the operator may reuse what it returns
    raise TypeError(
        "A is an operator, which has no entries to program; pass a matrix like it as approximation="
    )


def matrix_shaped_like(A: Any, name: str, given: Any) -> Any:
    if is_operator(given):
        raise TypeError(f"{name} must be a dense or sparse matrix, not an operator")
    if (matrix := square(name, given)).shape != tuple(A.shape):
        raise ValueError(f"{name} has shape {matrix.shape}, but A has shape {A.shape}")
    return matrix


def _band_of(operator: Any, width: int) -> Any:
    band = _checks.two_dimensional(f"A.band({width})", operator.band(width))
    if band.shape != tuple(operator.shape):
        raise ValueError(f"A.band({width}) has shape {band.shape}, but A has {operator.shape}")
    return band


def _require_room_for_band(operator: Any, band: int, memory: ComputationalMemory) -> None:
    """Refuse a band that is too large, from narrower ones and without building it."""
    size = operator.shape[0]

    def places(width: int) -> int:  # off the diagonal
        return int(width * (2 * size - width - 1))

    with suppress(ValueError):
        reserve(memory, size + places(band))
        return
    width, entries = 1, 0
    while width < band:
        *_, count = running_entry_counts(_band_of(operator, width), width)
        gained, entries = count - size - entries, count - size
        reserve(memory, max(entries, 0))
        if entries > _TRIAL_ENTRIES:
            density = gained / (places(width) - places(width // 2))
            try:
                reserve(memory, entries + int(density * (places(band) - places(width))))
            except ValueError as error:
                error.add_note(
                    f"This supposes that the band goes on as it is at width {width}. If it thins "
                    f"out, pass approximation=A.band({band})."
                )
                raise
        width *= 2


def running_entry_counts(source: Any, band: int | None) -> Iterator[int]:
    """Yield growing counts of the non-zeros that would be programmed, allocating little."""
    if band is None:
        yield from running_nonzero_counts(source)
    else:
        yield from accumulate(_counts_within(source, min(band, source.shape[0] - 1)), initial=0)


def _counts_within(source: Any, band: int) -> Iterator[int]:
    """Yield the non-zeros of each piece of a band."""
    if not sp.issparse(source) or source.format == "dia":
        offsets = source.offsets if sp.issparse(source) else range(-band, band + 1)
        yield from (int(np.count_nonzero(source.diagonal(k))) for k in offsets if abs(k) <= band)
        return
    if source.format not in ("csr", "csc", "coo"):
        source = source.tocoo()
    for start in range(0, source.nnz, _PIECE):
        piece = slice(start, min(start + _PIECE, source.nnz))
        if source.format == "coo":
            distances = source.row[piece] - source.col[piece]
        else:
            lines = np.searchsorted(source.indptr, np.arange(piece.start, piece.stop), "right") - 1
            distances = lines - source.indices[piece]
        yield int(np.count_nonzero(source.data[piece][np.abs(distances) <= band]))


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
