"""Dense factorisations by LAPACK, priced by their textbook operation counts."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from memsolve._checks import Array
from memsolve.cost._digital import Load, arithmetic, entry_load
from memsolve.cost._rivals.problem import Inverse, UnavailableError, has_one_sign


def dense_loads(size: int, dtype: np.dtype[Any], *, is_symmetric: bool) -> tuple[Load, Load]:
    """Return the load of the factorisation, and that of one solve with its factors.

    A blocked factorisation is limited by arithmetic: it reads and writes each entry once.
    """
    share = 0.5 if is_symmetric else 1
    factoring = arithmetic(share * size**3 / 3, dtype, traffic=2 * share * size**2 * dtype.itemsize)
    return factoring, entry_load(size**2, dtype, is_sparse=False)


def factorise_dense(A: Array, is_hermitian: bool) -> Inverse:
    """Return the cheapest factorisation that exists."""
    size, diagonal = len(A), A.diagonal()
    below, above = scipy.linalg.bandwidth(A)
    if not (below and above) and diagonal.all():
        substitute = partial(scipy.linalg.solve_triangular, A, lower=not above, check_finite=False)
        triangle = entry_load(size * (size + 1) / 2, A.dtype, is_sparse=False)
        return Inverse("substitution", substitute, (), triangle, is_definite=False)

    is_symmetric = is_hermitian or scipy.linalg.issymmetric(A)
    factoring, solving = dense_loads(size, A.dtype, is_symmetric=is_symmetric)
    if is_hermitian and has_one_sign(diagonal):
        sign = np.sign(diagonal[0].real)
        with suppress(np.linalg.LinAlgError):
            copy = np.multiply(sign, A, order="F")
            factor = scipy.linalg.cho_factor(copy, overwrite_a=True, check_finite=False)
            solve = partial(scipy.linalg.cho_solve, factor, check_finite=False)
            return Inverse("Cholesky", lambda v: sign * solve(v), (factoring,), solving, True)

    factors, pivots, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (A,))(A)
    solve = partial(scipy.linalg.lu_solve, (factors, pivots), check_finite=False)
    # LU stands in for LDLᵀ in the run. That holds unless it got through by luck in rounding.
    if zero_pivot or (is_symmetric and not _solves_any_system(A, solve)):
        raise UnavailableError("the matrix is singular")
    return Inverse("LDL" if is_symmetric else "LU", solve, (factoring,), solving, False)


def _solves_any_system(A: Array, solve: Callable[[Array], Array]) -> bool:
    """Try a random right-hand side, on the symmetric matrix scaled to rows of equal weight."""
    weights = np.sqrt([np.abs(row).max() for row in A])
    b = np.random.default_rng(0).normal(size=len(A)).astype(A.dtype)
    return bool(np.linalg.norm(b - A @ solve(weights * b) / weights) < 0.01 * np.linalg.norm(b))
