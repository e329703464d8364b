"""The scalings of a matrix, and its split into a digital diagonal and an analog rest."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve._entries import (
    largest_magnitude,
    row_peaks,
    scale_entries,
    stored_values,
    without_diagonal,
)
from memsolve.solvers._setup.matching import match_rows
from memsolve.solvers._systems.square import Scaling

_MOST_SWEEPS = 40
_SAME_ORDER = slice(None)
_STRIPE_ENTRIES = 1 << 15  # of a dense matrix; few enough to stay in the cache


class Split(NamedTuple):
    """The scaled matrix as ``diag(diagonal) + row_scales[:, None] * rest``."""

    scaling: Scaling
    diagonal: Array | float
    row_scales: Array | float
    rest: Matrix
    is_hermitian: bool  # with no negative entry on the diagonal
    operations: int  # on single entries, for the cost model; a row matching is left out

    @property
    def is_finite(self) -> bool:
        factors = (self.scaling.rows, self.scaling.columns, self.row_scales)
        return all(np.isfinite(values).all() for values in (stored_values(self.rest), *factors))


def split_none(matrix: Matrix) -> Split:
    """Everything goes into the array, as it is."""
    # The solvers' own numbers stay near 1 through a power of two, which rounds nothing.
    peak = largest_magnitude(abs(matrix) if matrix.dtype.kind == "c" else matrix)
    factor = 2.0 ** -int(np.clip(np.frexp(peak)[1], -1000, 1000))
    ones = np.ones(matrix.shape[0])
    is_hermitian = bool((matrix.diagonal().real > 0).all()) and _is_hermitian(matrix, peak)
    return Split(
        Scaling(factor * ones, ones, _SAME_ORDER),
        0.0,
        factor,
        matrix,
        is_hermitian,
        2 * matrix.size,
    )


def split_jacobi(matrix: Matrix) -> Split:
    """The paper's diag(A)⁻¹A, whose diagonal of ones stays digital."""
    diagonal = matrix.diagonal()
    if not diagonal.all():
        raise ValueError(
            f"scaling='jacobi' divides by the diagonal, which is zero in row "
            f"{np.flatnonzero(diagonal == 0)[0]}; use scaling='auto'"
        )
    scaling = Scaling(1 / diagonal, np.ones(len(diagonal)), _SAME_ORDER)
    rest = scale_entries(without_diagonal(matrix), scaling.rows)
    split = Split(scaling, 1.0, 1.0, rest, _is_hermitian(rest, 1.0), 2 * matrix.size)
    if not split.is_finite:
        raise ValueError("scaling='jacobi' overflows, as the diagonal is too small; use 'auto'")
    return split


def split_auto(matrix: Matrix) -> Split:
    """Two-sided scaling to a diagonal of ones, with rows and columns of equal weight.

    Rows are reordered only if that leaves larger entries on the diagonal, so a definite
    Hermitian matrix stays Hermitian. A matrix whose factors would overflow is left unscaled.
    """
    definite, spent = _split_definite(matrix)
    if definite is not None:
        return definite
    scaling, rest, passes = _equilibrate(matrix, _SAME_ORDER)
    peaks = row_peaks(rest)
    if not (matrix.diagonal().all() and peaks.max() <= 1 + 1e-12):
        order = match_rows(abs(matrix))
        if order is not None and (order != np.arange(len(order))).any():
            scaling, rest, more_passes = _equilibrate(matrix, order)
            peaks = row_peaks(rest)
            passes += more_passes + 1
    diagonal = (matrix[scaling.order, :] if scaling.order is not _SAME_ORDER else matrix).diagonal()
    is_hermitian = _is_hermitian(rest, 1.0)
    rest, peaks = normalise_rows(rest, peaks)
    ones = 1.0 if diagonal.all() else np.where(diagonal != 0, 1.0, 0.0)
    split = Split(scaling, ones, peaks, rest, is_hermitian, spent + (passes + 3) * matrix.size)
    return split if split.is_finite else split_none(matrix)


SPLITS: dict[str, Callable[[Matrix], Split]] = {
    "auto": split_auto,
    "jacobi": split_jacobi,
    "none": split_none,
}


def split_inverse(inverse: Matrix, matrix: Matrix | None, scaling: str) -> Split:
    """Scale an approximate inverse to suit the scaled matrix, and leave none of it digital."""
    if matrix is None or scaling == "none":
        # The solvers' own numbers stay near 1 if those of the scaled inverse do.
        split, ones = split_none(inverse), np.ones(inverse.shape[0])
        factors = Scaling(ones, ones / split.row_scales, _SAME_ORDER)
        if scaling == "none":
            return split._replace(scaling=factors)
        operations = split.operations
    else:
        split = SPLITS[scaling](matrix)
        factors, operations = split.scaling, split.operations
    dtype = np.result_type(inverse.dtype, factors.rows.dtype)
    rest = scale_entries(inverse.astype(dtype), 1 / factors.columns, 1 / factors.rows)
    if factors.order is not _SAME_ORDER:
        rest = rest[:, factors.order]
    rest, peaks = normalise_rows(rest, row_peaks(rest))
    split = Split(factors, 0.0, peaks, rest, False, operations + 4 * inverse.size)
    return split if split.is_finite else split_inverse(inverse, None, "none")


def split_like(matrix: Matrix, scaling: Scaling) -> Split:
    """Split a matrix under a scaling that was made for another."""
    dtype = np.result_type(matrix.dtype, scaling.rows)
    scaled = scale_entries(matrix.astype(dtype), *np.atleast_1d(scaling.rows, scaling.columns))
    scaled = scaled[scaling.order, :]
    rest = without_diagonal(scaled)
    rest, peaks = normalise_rows(rest, row_peaks(rest))
    return Split(scaling, scaled.diagonal(), peaks, rest, False, 3 * matrix.size)


def normalise_rows(matrix: Matrix, peaks: Array) -> tuple[Matrix, Array]:
    """Divide each row by its peak, in place, to give it the whole conductance range.

    An empty row gets the factor 0, so that no noise comes from it.
    """
    is_filled = peaks >= 1e-300
    return scale_entries(matrix, 1 / np.where(is_filled, peaks, 1)), peaks * is_filled


def _split_definite(matrix: Matrix) -> tuple[Split | None, int]:
    """Do the work of `split_auto` in three passes, for a dense matrix that may be definite.

    With the diagonal divided out of both sides, a Hermitian matrix is balanced already. One pass
    compares its triangles, one reads it in stripes that are scaled in the cache, and one writes
    the rest. For any other matrix, return None. The operations spent are returned too.
    """
    diagonal = matrix.diagonal()
    sizes = diagonal.real * (sign := np.sign(diagonal[0].real))
    if sp.issparse(matrix) or not (sizes > 1e-300).all():
        return None, 0
    columns, spent = 1 / np.sqrt(sizes), 0
    for stripe, difference in _asymmetries(matrix):
        spent += 2 * difference.size - len(difference) ** 2
        if not (row_peaks(difference * columns[stripe.start :]) * columns[stripe] <= 1e-10).all():
            return None, spent

    rest, peaks = np.empty(matrix.shape, matrix.dtype), np.empty(len(sizes))
    height = max(1, _STRIPE_ENTRIES // len(sizes))
    for stripe in (slice(start, start + height) for start in range(0, len(sizes), height)):
        rows = np.multiply(matrix[stripe], sign * columns, out=rest[stripe])
        np.fill_diagonal(rows[:, stripe], 0)
        peaks[stripe] = normalise_rows(rows, row_peaks(rows))[1] * columns[stripe]
    spent += 2 * matrix.size
    if not peaks.max() <= 1 + 1e-12:  # it is indefinite, and another order of rows may be better
        return None, spent
    return Split(
        Scaling(sign * columns, columns, _SAME_ORDER), 1.0, peaks, rest, True, spent
    ), spent


def _equilibrate(matrix: Matrix, order: Array | slice) -> tuple[Scaling, Matrix, int]:
    """Return the scaling for a row order, the scaled matrix less its diagonal, and the passes."""
    ordered = matrix if order is _SAME_ORDER else matrix[order, :]
    diagonal, rest = ordered.diagonal(), without_diagonal(ordered)
    magnitudes = abs(rest)
    sizes = np.abs(diagonal)
    phases = np.where(sizes > 0, diagonal.conj() / np.where(sizes > 0, sizes, 1), 1)
    if not sizes.all():
        sizes = np.where(sizes > 0, sizes, row_peaks(magnitudes))
    sizes = np.where(sizes > 0, np.maximum(sizes, 1e-308), 1)

    columns, products = _balance(magnitudes, sizes)
    del magnitudes
    ordered_rows = phases / (sizes * columns)
    rows = np.empty_like(ordered_rows)
    rows[order] = ordered_rows
    return Scaling(rows, columns, order), scale_entries(rest, ordered_rows, columns), products + 3


def _balance(magnitudes: Matrix, sizes: Array) -> tuple[Array, int]:
    """Return column factors c that, with row factors 1/(sizes·c), even out rows and columns.

    This is Osborne's balancing, damped so that all factors can move at once. The number of
    products that it took is returned too.
    """

    def row_sums(columns: Array) -> Array:
        return (magnitudes @ columns) / (sizes * columns)

    # Begin with the diagonal divided out of both sides, or of one if that is clearly lighter.
    starts = [1 / np.sqrt(sizes), np.ones_like(sizes), 1 / sizes]
    weights = np.nan_to_num([row_sums(start).sum() for start in starts], nan=np.inf)
    columns = starts[int(np.argmin(weights * [0.99, 1, 1]))]
    products = len(starts)
    for _ in range(_MOST_SWEEPS):
        products += 2
        column_sums = (magnitudes.T @ (1 / (sizes * columns))) * columns
        imbalance = (1 + row_sums(columns)) / (1 + column_sums)
        if not 0.1 < np.abs(np.log(imbalance)).max() < np.inf:
            break
        columns = columns * imbalance**0.4
    return columns, products


def _is_hermitian(matrix: Matrix, size: float) -> bool:
    if sp.issparse(matrix):
        return largest_magnitude(abs(matrix - matrix.T.conj(copy=False))) <= 1e-10 * size
    return all(np.abs(difference).max() <= 1e-10 * size for _, difference in _asymmetries(matrix))


def _asymmetries(matrix: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the upper triangle of A − Aᴴ in stripes, so that a check can end early."""
    for stripe in (slice(start, start + 16) for start in range(0, len(matrix), 16)):
        yield stripe, matrix[stripe, stripe.start :] - matrix[stripe.start :, stripe].T.conj()
