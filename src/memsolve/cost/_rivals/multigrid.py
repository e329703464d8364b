"""CG or GMRES with one V-cycle of PyAMG's algebraic multigrid as preconditioner."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from memsolve._extras import require
from memsolve.cost._layout import INDEX_BYTES
from memsolve.cost._loads import Load, real_operations, vector_work
from memsolve.cost._rivals.dense_factors import dense_loads
from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Inverse, Problem, Run, UnavailableError
from memsolve.cost._rivals.sparse_factors import require_sparse, with_short_indices

_MOST_ENTRIES = 5_000_000
_LARGEST_COARSE = 500  # the last level is inverted as a dense matrix
_COARSENING_PASSES = 3  # for strong connections, coarse points and interpolation
# One sweep down and its mirror image on the way up keep the cycle symmetric, as CG needs.
_SMOOTHERS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def multigrid(problem: Problem) -> Iterator[Run]:
    hierarchy = _build(require_sparse(problem), problem.layout.is_hermitian)
    *levels, last = hierarchy.levels
    size, dtype = last.A.shape[0], problem.layout.dtype
    if not levels or size > _LARGEST_COARSE or not np.isfinite(last.A.data).all():
        raise UnavailableError("PyAMG found no coarser version of A")
    factoring, solving = dense_loads(size, problem.layout)
    # On each level: two sweeps, a residual, and the way down and up.
    entries = sum(3 * level.A.nnz + level.R.nnz + level.P.nnz for level in levels)
    lengths = sum(level.A.shape[0] for level in levels)
    parts = _streamed(entries, entries, dtype), vector_work(2 * lengths, dtype, lengths), solving
    operations, traffic, _ = np.sum([part[:3] for part in parts], axis=0)
    held = sum(level.A.nnz + level.P.nnz for level in levels) * (dtype.itemsize + INDEX_BYTES)
    cycle = Load(operations, traffic, held)
    setup = (*factoring, *(load for level in levels for load in _coarsening(level)))
    apply = hierarchy.aspreconditioner().matvec
    return run_krylov(problem, "multigrid ", Inverse("multigrid", apply, setup, cycle, True))


def _build(A: Any, is_hermitian: bool) -> Any:
    try:
        pyamg = require("pyamg", extra="rivals")
    except ImportError as error:
        raise UnavailableError("PyAMG is missing; it comes with the 'rivals' extra") from error
    if A.nnz > _MOST_ENTRIES:
        raise UnavailableError(f"too large to try, at {A.nnz:,} entries")
    if not A.diagonal().all():
        raise UnavailableError("its smoother needs a diagonal without zeros")
    A = with_short_indices(A)
    try:
        with warnings.catch_warnings(action="ignore"):
            if A.dtype.kind != "c":
                return pyamg.ruge_stuben_solver(A, interpolation="direct", **_SMOOTHERS)
            # Local weights spare an estimate that would draw on NumPy's global random state.
            return pyamg.smoothed_aggregation_solver(
                A,
                symmetry="hermitian" if is_hermitian else "nonsymmetric",
                smooth=("jacobi", {"weighting": "local"}),
                improve_candidates=None,
                **_SMOOTHERS,
            )
    except (ArithmeticError, ValueError) as error:
        raise UnavailableError(f"PyAMG failed: {error}") from error


def _coarsening(level: Any) -> Iterator[Load]:
    """The choice of the next level, and the two sparse products that give its matrix R·A·P."""
    A, P, R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
    yield _streamed(A.nnz, A.nnz, A.dtype).times(_COARSENING_PASSES)
    half = A @ P
    for left, right, result in ((A, P, half), (R, half, R @ half)):
        operations = float(np.diff(right.indptr)[left.indices].sum())
        yield _streamed(operations, left.nnz + right.nnz + result.nnz, A.dtype)


def _streamed(operations: float, entries: float, dtype: np.dtype[Any]) -> Load:
    traffic = entries * (dtype.itemsize + INDEX_BYTES)
    return Load(real_operations(operations, dtype), traffic, traffic)
