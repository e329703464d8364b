"""Dense factorisations by LAPACK, priced by their textbook operation counts."""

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

    # LU stands in for LDLᵀ in the run: both exist just when the matrix is not singular.
    factors, pivots, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (A,))(A)
    if zero_pivot:
        raise UnavailableError("the matrix is singular")
    solve = partial(scipy.linalg.lu_solve, (factors, pivots), check_finite=False)
    return Inverse("LDL" if is_symmetric else "LU", solve, (factoring,), solving, False)
