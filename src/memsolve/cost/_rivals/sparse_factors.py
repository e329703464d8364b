"""Sparse factorisations by SuperLU, priced from the factors that they really leave."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee, structural_rank
from scipy.sparse.linalg import spilu, splu

from memsolve._checks import Matrix
from memsolve.cost._layout import INDEX_BYTES, Layout
from memsolve.cost._loads import Load, real_operations
from memsolve.cost._rivals.dense_factors import SINGULAR
from memsolve.cost._rivals.problem import Inverse, Problem, UnavailableError, has_one_sign

#: Bounds on multiply-adds, beyond which SuperLU may take more than several seconds.
_MOST_OPERATIONS, _MOST_OPERATIONS_INCOMPLETE = 2e10, 2e11
_SYMMETRIC_ORDER = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}


def require_sparse(problem: Problem) -> Matrix:
    if not (problem.layout.is_sparse or problem.view.is_operator):
        raise UnavailableError("A is dense")
    return problem.matrix()


def factorise_sparse(A: Matrix, layout: Layout) -> Inverse:
    """Return Cholesky's factors if they exist, and otherwise those of LU."""
    if not (layout.is_sparse or layout.is_compressed):
        raise UnavailableError("A is dense")
    A = _checked(sp.csr_array(A), layout, _MOST_OPERATIONS)
    if layout.is_hermitian and has_one_sign(A.diagonal()):
        # Without pivoting, LU of a definite matrix is Cholesky's factor, computed twice over.
        with suppress(RuntimeError):
            factors = splu(A, diag_pivot_thresh=0, **_SYMMETRIC_ORDER)
            if (factors.perm_r == factors.perm_c).all() and has_one_sign(factors.U.diagonal()):
                return _priced("Cholesky", layout, factors, is_cholesky=True)
    return _factorise("LU", splu, A, layout)


def factorise_incompletely(A: Matrix, layout: Layout) -> Inverse:
    """Return SciPy's incomplete LU, with its default drop tolerance and limit on fill."""
    return _factorise("ILU", spilu, _checked(A, layout, _MOST_OPERATIONS_INCOMPLETE), layout)


def with_short_indices(A: Matrix) -> Any:
    """Return a CSR copy with 32-bit indices, which SuperLU and PyAMG need."""
    arrays = A.data.copy(), A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return sp.csr_matrix(arrays, shape=A.shape)


def _factorise(name: str, method: Any, A: Any, layout: Layout) -> Inverse:
    # Minimum degree suits a symmetric pattern, so long as the pivots can stay on the diagonal.
    has_strong_diagonal = (abs(A.diagonal()) >= 0.1 * abs(A).max(axis=0).toarray()).all()
    is_symmetric = has_strong_diagonal and not ((A != 0) != (A.T != 0)).nnz
    options = {"diag_pivot_thresh": 0.01, **_SYMMETRIC_ORDER} if is_symmetric else {}
    try:
        return _priced(name, layout, method(A, **options), is_cholesky=False)
    except RuntimeError as error:
        raise UnavailableError("the factorisation met a zero pivot") from error


def _checked(A: Matrix, layout: Layout, most_operations: float) -> Any:
    A = with_short_indices(A)
    if structural_rank(A) < A.shape[0]:  # on which SuperLU can crash
        raise UnavailableError(SINGULAR)
    bound = _envelope_operations(A)
    if not layout.is_sparse and bound > A.shape[0] ** 3 / 4:
        raise UnavailableError("its factors would be dense")
    if bound > most_operations:
        raise UnavailableError(f"too large to try, at up to {bound:.0e} multiply-adds")
    return A.tocsc()


def _envelope_operations(A: Any) -> float:
    """The multiply-adds of a band solver, which a fill-reducing order seldom exceeds."""
    size = A.shape[0]
    pattern = ((A != 0) + (A.T != 0) + sp.identity(size, bool)).tocsr()
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    places = np.argsort(order)
    first_columns = np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])
    fronts = np.cumsum(np.bincount(first_columns, minlength=size) - 1.0)
    return float(fronts @ fronts)


def _priced(name: str, layout: Layout, factors: Any, *, is_cholesky: bool) -> Inverse:
    size, dtype, power = factors.shape[0], layout.dtype, layout.growth
    below = np.asarray((factors.L != 0).sum(axis=0), float).ravel() - 1
    beside = np.asarray((factors.U != 0).sum(axis=1), float).ravel() - 1
    applied = below.sum() + beside.sum() + size
    # Each pivot divides its column, and updates that column's outer product with its row.
    updates = below @ (below + 1) / 2 if is_cholesky else below @ beside
    stored = below.sum() + size if is_cholesky else applied
    entry, growth = dtype.itemsize + INDEX_BYTES, (power,) * 3
    held = stored * entry
    ordering = Load(0, INDEX_BYTES * (layout.entries + stored), held, growth=growth)
    operations = real_operations(updates + below.sum(), dtype)
    # Supernodes make it matrix–matrix work, which writes each entry and reads it once.
    factoring = Load(operations, 2 * held, held, 64, True, (2 * power - 1, power, power))
    solving = Load(real_operations(applied, dtype), applied * entry, held, growth=growth)
    setup = layout.product(), ordering, factoring
    return Inverse(name, factors.solve, setup, solving, is_cholesky)
