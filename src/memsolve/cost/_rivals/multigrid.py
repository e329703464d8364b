"""CG or GMRES with one V-cycle of PyAMG's algebraic multigrid as preconditioner."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from memsolve._extras import require
from memsolve.cost._digital import Load, arithmetic, entry_load, pass_over, vector_load
from memsolve.cost._rivals.dense_factors import dense_loads
from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Inverse, Problem, Run, UnavailableError
from memsolve.cost._rivals.sparse_factors import with_short_indices

_MOST_ENTRIES = 5_000_000
_LARGEST_COARSE = 500  # the last level is inverted as a dense matrix
_COARSENING_PASSES = 3  # for strong connections, coarse points and interpolation
# One sweep down and its mirror image on the way up keep the cycle symmetric, as CG needs.
_SMOOTHERS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def multigrid(problem: Problem) -> Iterator[Run]:
    problem = problem.as_sparse()
    hierarchy = _build(problem.exact.matrix, problem.is_hermitian)
    *levels, last = hierarchy.levels
    size, dtype = last.A.shape[0], problem.exact.dtype
    if not levels or size > _LARGEST_COARSE or not np.isfinite(last.A.data).all():
        raise UnavailableError("PyAMG found no coarser version of A")
    factoring, solving = dense_loads(size, dtype, is_symmetric=problem.is_hermitian)
    # On each level: two sweeps, a residual, and the way down and up.
    entries = sum(3 * level.A.nnz + level.R.nnz + level.P.nnz for level in levels)
    vectors = vector_load(2 * sum(level.A.shape[0] for level in levels), dtype)
    cycle = Load(*np.sum([entry_load(entries, dtype, is_sparse=True), vectors, solving], axis=0))
    setup = (factoring, *(load for level in levels for load in _coarsening(level)))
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
    yield pass_over(A).times(_COARSENING_PASSES)
    half = A @ P
    for left, right, result in ((A, P, half), (R, half, R @ half)):
        operations = float(np.diff(right.indptr)[left.indices].sum())
        traffic = sum(pass_over(matrix).traffic for matrix in (left, right, result))
        yield arithmetic(operations, A.dtype, traffic=traffic)
