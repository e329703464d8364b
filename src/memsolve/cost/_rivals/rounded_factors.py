"""Dense factorisations in float32, and with float16 updates as tensor cores make them.

LAPACK has no float16, so each panel is rounded to it, and the updates are summed in float32.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from memsolve._checks import Array
from memsolve.cost._layout import Layout
from memsolve.cost._rivals.dense_factors import dense_loads, indefinite_name
from memsolve.cost._rivals.problem import Inverse, UnavailableError, has_one_sign

_PANEL = 128
#: Rounding can make a definite matrix indefinite. A shift of so many roundings mends that.
_SHIFTS = (0, 4)
#: Smaller entries cannot matter, and their products would be slow subnormal numbers.
_NEGLIGIBLE = 2.0**-40


def factorise_rounded(A: Array, layout: Layout, bits: int) -> Inverse:
    """Scale the matrix into the range of float16, and factorise it at 32 or 16 bits."""
    loads, diagonal = dense_loads(len(A), layout, bits), A.diagonal()
    # LAPACK is given the transpose, which for a row-major A needs no reordering.
    if layout.is_hermitian and has_one_sign(diagonal):
        columns = 1 / np.sqrt(np.abs(diagonal))
        rows = np.sign(diagonal[0].real) * columns
        for roundings in _SHIFTS:
            transpose = scaled_single(A, rows, columns).T
            transpose[np.diag_indices(len(A))] += roundings * np.finfo(f"float{bits}").eps
            with suppress(np.linalg.LinAlgError):
                factor = _cholesky(transpose, bits)
                solve = partial(scipy.linalg.cho_solve, (factor, True), check_finite=False)
                apply = _scaled(
                    lambda v, solve=solve: solve(v.conj()).conj(), rows, columns, factor
                )
                return Inverse("Cholesky", apply, *loads, True)

    magnitudes = np.abs(A)
    rows = 1 / magnitudes.max(axis=1)
    magnitudes *= rows[:, None]
    columns = 1 / magnitudes.max(axis=0)
    del magnitudes
    factors, pivots = _lu(scaled_single(A, rows, columns).T, bits)
    if not (np.isfinite(factors).all() and factors.diagonal().all()):
        raise UnavailableError(f"the matrix is singular in float{bits}")
    solve = partial(scipy.linalg.lu_solve, (factors, pivots), trans=1, check_finite=False)
    return Inverse(indefinite_name(layout), _scaled(solve, rows, columns, factors), *loads, False)


def scaled_single(A: Array, rows: Array, columns: Array) -> Array:
    """Return diag(rows)·A·diag(columns) in single precision, without a float64 copy."""
    single = np.empty(A.shape, np.complex64 if A.dtype.kind == "c" else np.float32)
    step = max(1, 2**15 // A.shape[1])
    for start in range(0, len(A), step):
        stripe = slice(start, start + step)
        single[stripe] = A[stripe] * rows[stripe, None] * columns
        single[stripe][np.abs(single[stripe]) < _NEGLIGIBLE] = 0
    return single


def to_half(values: Array) -> Array:
    """Round single-precision values to the 11 bits of a float16. Scaling keeps them in range."""
    spread = values * np.float32(2**13 + 1)  # Veltkamp's splitting, far quicker than a cast
    return spread - (spread - values)


def _scaled(solve: Any, rows: Array, columns: Array, factors: Array) -> Callable[[Array], Array]:
    dtype = factors.dtype

    def apply(vector: Array) -> Array:
        scaled = rows * vector
        size = np.abs(scaled).max() or 1.0
        return size * columns * solve((scaled / size).astype(dtype))

    return apply


def _panels(size: int) -> list[tuple[int, int]]:
    width = min(_PANEL, -(-size // 8))  # so that a small matrix is rounded as a large one is
    return [(start, min(start + width, size)) for start in range(0, size, width)]


def _cholesky(A: Array, bits: int) -> Array:
    """Overwrite the lower triangle with its factor."""
    if bits == 32:
        return scipy.linalg.cho_factor(A, lower=True, overwrite_a=True, check_finite=False)[0]
    for start, end in _panels(len(A)):
        panel = A[start:, start:end] - A[start:, :start] @ A[start:end, :start].conj().T
        top = scipy.linalg.cholesky(panel[: end - start], lower=True, check_finite=False)
        rest = panel[end - start :].conj().T
        rest = scipy.linalg.solve_triangular(top, rest, lower=True, check_finite=False)
        A[start:end, start:end], A[end:, start:end] = to_half(top), to_half(rest.conj().T)
    return A


def _lu(A: Array, bits: int) -> tuple[Array, Array]:
    """Overwrite the matrix with its factors, in Crout's order, and return them with the pivots."""
    factorise, exchange = scipy.linalg.get_lapack_funcs(("getrf", "laswp"), (A,))
    if bits == 32:
        return factorise(A, overwrite_a=True)[:2]
    pivots = np.zeros(len(A), np.int32)
    for start, end in _panels(len(A)):
        panel, chosen, _ = factorise(
            A[start:, start:end] - A[start:, :start] @ A[:start, start:end]
        )
        pivots[start:end] = start + chosen
        A = exchange(A, pivots, k1=start, k2=end - 1, overwrite_a=True)
        A[start:, start:end] = to_half(panel)
        beside = A[start:end, end:] - A[start:end, :start] @ A[:start, end:]
        A[start:end, end:] = to_half(
            scipy.linalg.solve_triangular(
                panel[: end - start], beside, lower=True, unit_diagonal=True, check_finite=False
            )
        )
    return A, pivots
