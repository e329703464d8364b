"""Ordering rows so that large entries lie on the diagonal."""

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve._entries import row_of_entries, with_values

#: Beyond this many rows the optimal matching can take minutes, and cannot be interrupted.
_LARGEST_OPTIMAL = 20_000
#: Of a dense matrix, this many entries in each row and each column are tried first.
_CANDIDATES = 16


def match_rows(magnitudes: Matrix) -> Array | None:
    """Return a row order with a large diagonal product, or None if no diagonal is free of zeros."""
    if not sp.issparse(magnitudes):
        if len(magnitudes) > 8 * _CANDIDATES:
            order = match_rows(sp.csr_array(_largest_entries(magnitudes)))
            if order is not None:
                return order
        magnitudes = sp.csr_array(magnitudes)

    if (order := _any_matching(magnitudes)) is None:
        return None
    logs = np.log(magnitudes.data)
    logs -= np.maximum.reduceat(logs, magnitudes.indptr[:-1])[row_of_entries(magnitudes)]
    if len(order) <= _LARGEST_OPTIMAL:
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        # SciPy's search can cycle for ever on weights that are not integers.
        costs = _for_csgraph(with_values(magnitudes, np.rint(-20 * logs) + 1))
        return np.argsort(min_weight_full_bipartite_matching(costs)[1])
    for least_log in (-0.01, -1, -3, -9, -20):
        large = with_values(magnitudes, logs >= least_log).copy()
        large.eliminate_zeros()
        if (better := _any_matching(large)) is not None:
            return better
    return order


def _any_matching(pattern: Matrix) -> Array | None:
    from scipy.sparse.csgraph import maximum_bipartite_matching

    order = maximum_bipartite_matching(_for_csgraph(pattern), perm_type="row")
    return order if (order >= 0).all() else None


def _for_csgraph(csr: Matrix) -> Matrix:
    """Older SciPy takes only 32-bit indices here."""
    return sp.csr_array((csr.data, csr.indices.astype("i4"), csr.indptr.astype("i4")), csr.shape)


def _largest_entries(magnitudes: Array) -> Array:
    relative = magnitudes / np.maximum(magnitudes.max(axis=1, keepdims=True), 1e-300)
    relative /= np.maximum(relative.max(axis=0), 1e-300)
    by_row = np.partition(relative, -_CANDIDATES, axis=1)[:, -_CANDIDATES, None]
    by_column = np.partition(relative, -_CANDIDATES, axis=0)[-_CANDIDATES]
    return np.where(relative >= np.minimum(by_row, by_column), magnitudes, 0)
