"""Dense and band factorisations by LAPACK, priced by their textbook operation counts."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from memsolve._checks import Array, Matrix
from memsolve.cost._layout import Layout
from memsolve.cost._loads import Load, blocked_work, entry_bytes, real_operations
from memsolve.cost._rivals.problem import Inverse, UnavailableError, has_one_sign

#: A band solver is tried if it takes less than this share of the dense operations, and no more
#: than this many operations and entries.
_NARROW, _MOST_BAND_OPERATIONS, _MOST_BAND_ENTRIES = 0.75, 2e11, 2e8
SINGULAR = "the matrix is singular"


def factor_loads(
    operations: float, entries: float, sweeps: int, layout: Layout, bits: int = 64
) -> tuple[tuple[Load], Load]:
    """Return the load of making factors with `entries`, and of a solve that `sweeps` over them."""
    dtype, stored = layout.dtype, entries * entry_bytes(layout.dtype, bits)
    counts = real_operations(sweeps * entries, dtype), sweeps * stored, stored
    solving = Load(*counts, bits, growth=(layout.growth,) * 3)
    return (blocked_work(operations, dtype, entries, bits, layout.growth),), solving


def dense_loads(size: int, layout: Layout, bits: int = 64) -> tuple[tuple[Load], Load]:
    """A symmetric factorisation keeps one triangle, which a solve reads twice."""
    sweeps = 2 if layout.is_hermitian or layout.is_symmetric else 1
    return factor_loads(size**3 / 3 / sweeps, size**2 / sweeps, sweeps, layout, bits)


def indefinite_name(layout: Layout) -> str:
    """LU stands in for LDLᵀ in the run, and is priced as that."""
    return "LDL" if layout.is_hermitian or layout.is_symmetric else "LU"


def is_triangular(A: Array) -> bool:
    return not all(scipy.linalg.bandwidth(A)) and bool(A.diagonal().all())


def factorise_dense(A: Array, layout: Layout) -> Inverse:
    """Return the cheapest factorisation that exists."""
    size, diagonal = len(A), A.diagonal()
    if is_triangular(A):
        is_lower = not scipy.linalg.bandwidth(A)[1]
        substitute = partial(scipy.linalg.solve_triangular, A, lower=is_lower, check_finite=False)
        _, triangle = factor_loads(0, size * (size + 1) / 2, 1, layout)
        return Inverse("substitution", substitute, (), triangle, is_definite=False)

    loads = dense_loads(size, layout)
    if layout.is_hermitian and has_one_sign(diagonal):
        sign = np.sign(diagonal[0].real)
        with suppress(np.linalg.LinAlgError):
            transpose = np.multiply(sign, A.T, order="F")  # which for a row-major A is no reorder
            factor = scipy.linalg.cho_factor(transpose, overwrite_a=True, check_finite=False)
            solve = partial(scipy.linalg.cho_solve, factor, check_finite=False)
            return Inverse("Cholesky", lambda v: sign * solve(v.conj()).conj(), *loads, True)

    factors, pivots, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (A,))(A)
    solve = partial(scipy.linalg.lu_solve, (factors, pivots), check_finite=False)
    name = indefinite_name(layout)
    # LU may have got through a singular symmetric matrix by luck in rounding.
    if zero_pivot or (name == "LDL" and not solves_any_system(A, solve)):
        raise UnavailableError(SINGULAR)
    return Inverse(name, solve, *loads, False)


def solves_any_system(A: Array, solve: Callable[[Array], Array]) -> bool:
    """Try a random right-hand side, on the symmetric matrix scaled to rows of equal weight."""
    weights = np.sqrt([np.abs(row).max() for row in A])
    b = np.random.default_rng(0).normal(size=len(A)).astype(A.dtype)
    return bool(np.linalg.norm(b - A @ solve(weights * b) / weights) < 0.01 * np.linalg.norm(b))


def factorise_band(A: Matrix, layout: Layout) -> Inverse:
    """Return a band factorisation, in the given order or else in a narrower one."""
    size = A.shape[0]
    order, below, above = _narrowest(A, layout)
    widths = np.minimum.outer([below, above, below + above], np.arange(size, dtype=float))
    if widths[0] @ widths[1] > _NARROW * size**3 / 3:
        raise UnavailableError("A has no narrow band")
    entries = (2 * below + above + 1) * size
    if widths[0] @ widths[2] > _MOST_BAND_OPERATIONS or entries > _MOST_BAND_ENTRIES:
        raise UnavailableError(f"too large to try, at {below + above + 1:,} diagonals")
    places, found = np.argsort(order), sp.coo_array(A)
    rows, columns = places[found.row], places[found.col]
    band = np.zeros((2 * below + above + 1, size), A.dtype, order="F")
    is_kept = found.data != 0
    np.add.at(
        band, ((below + above + rows - columns)[is_kept], columns[is_kept]), found.data[is_kept]
    )

    if layout.is_hermitian and has_one_sign(A.diagonal()):
        sign = np.sign(A.diagonal()[0].real)
        with suppress(np.linalg.LinAlgError):
            factor = scipy.linalg.cholesky_banded(sign * band[below + above :], lower=True)
            solve = partial(scipy.linalg.cho_solve_banded, (factor, True), check_finite=False)
            lengths = widths[0]
            loads = factor_loads(lengths @ (lengths + 3) / 2, lengths.sum() + size, 2, layout)
            return Inverse("Cholesky", lambda v: sign * solve(v[order])[places], *loads, True)

    factorise, substitute = scipy.linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    factors, pivots, zero_pivot = factorise(band, below, above, overwrite_ab=True)
    if zero_pivot:
        raise UnavailableError(SINGULAR)
    # Only an exchange of rows widens the upper factor.
    lower, upper = widths[0], widths[2 if factors[:below].any() else 1]
    loads = factor_loads(lower @ (upper + 1), lower.sum() + upper.sum() + size, 1, layout)
    return Inverse(
        "LU",
        lambda v: substitute(factors, below, above, v[order], pivots)[0][places],
        *loads,
        False,
    )


def _narrowest(A: Matrix, layout: Layout) -> tuple[Array, int, int]:
    """Return an order of the unknowns, and the diagonals that it leaves below and above."""
    given = np.arange(A.shape[0])
    if not (sp.issparse(A) or layout.is_compressed):
        below, above = scipy.linalg.bandwidth(A)
        return given, below, above
    pattern = sp.csr_array(A != 0)
    rows, columns = pattern.nonzero()
    choices = []
    for order in (given, reverse_cuthill_mckee(sp.csr_matrix(pattern + pattern.T), True)):
        places = np.argsort(order)
        offsets = places[rows] - places[columns]
        choices.append((order, int(offsets.max(initial=0)), -int(offsets.min(initial=0))))
    return min(choices, key=lambda choice: (choice[1] + 1) * (choice[2] + 1))
