"""Direct solvers: one factorisation, and then a substitution for each right-hand side."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, gmres

from memsolve._checks import Array
from memsolve.cost._digital import vector_load
from memsolve.cost._rivals.dense_factors import dense_loads, factorise_dense
from memsolve.cost._rivals.iterate import Column, run_method
from memsolve.cost._rivals.problem import Problem, Run, UnavailableError
from memsolve.cost._rivals.sparse_factors import factorise_sparse
from memsolve.solvers.internal import safe_norms

#: Up to this size, factorising is the quickest way to learn that a factorisation exists.
_LARGEST_RUN = 8000
#: A sparse matrix is also factorised as a dense one if it is this small, or this full.
_SMALL, _FULL_SHARE = 1000, 0.05
_PROBE_STEPS, _PROBE_TOLERANCE = 200, 1e-8


def sparse_direct(problem: Problem) -> Iterator[Run]:
    problem = problem.as_sparse()
    inverse = factorise_sparse(problem.exact.matrix, problem.is_hermitian)
    yield run_method(problem, f"sparse {inverse.name}", Column.run_direct, inverse)


def dense_direct(problem: Problem) -> Iterator[Run]:
    A = problem.require_entries()
    size = A.shape[0]
    if sp.issparse(A):
        if size > _LARGEST_RUN or (size > _SMALL and A.nnz < _FULL_SHARE * size**2):
            raise UnavailableError("A is large and sparse")
        A = A.toarray()
    if size > _LARGEST_RUN and (name := _probe(problem)):
        yield _without_running(problem, name)
    else:
        inverse = factorise_dense(A, problem.is_hermitian)
        yield run_method(problem, f"dense {inverse.name}", Column.run_direct, inverse)


def _probe(problem: Problem) -> str | None:
    """Name a factorisation that exists, if a few products can show it.

    Only a matrix that is not singular solves a random right-hand side, and only a definite one
    does so by CG with curvatures of one sign.
    """
    exact, signs, diagonal = problem.exact, set(), problem.diagonal
    assert diagonal is not None

    def multiply(vector: Array) -> Array:
        product = exact.multiply(vector[None])[0]
        signs.add(np.sign(np.vdot(vector, product).real))
        return product

    A = LinearOperator(exact.matrix.shape, multiply, dtype=exact.dtype)
    M = sp.diags_array(1 / np.where(diagonal != 0, diagonal, 1))
    b = np.random.default_rng(0).normal(size=exact.size).astype(exact.dtype)
    if problem.may_be_definite:
        x, _ = cg(A, b, rtol=_PROBE_TOLERANCE, maxiter=_PROBE_STEPS, M=M)
    else:
        x, _ = gmres(A, b, rtol=_PROBE_TOLERANCE, restart=_PROBE_STEPS, maxiter=1, M=M)
    is_definite = problem.may_be_definite and len(signs) == 1
    if not np.linalg.norm(b - multiply(x)) <= 100 * _PROBE_TOLERANCE * np.linalg.norm(b):
        return None
    if is_definite:
        return "Cholesky"
    return "LDL" if problem.is_hermitian or scipy.linalg.issymmetric(exact.matrix) else "LU"


def _without_running(problem: Problem, name: str) -> Run:
    exact, b = problem.exact, problem.request.b
    factoring, solving = dense_loads(exact.size, exact.dtype, is_symmetric=name != "LU")
    sizes = safe_norms(b)
    solves = problem.halves * int((sizes > problem.engine.problem(problem.request).tolerance).sum())
    loads = solving.times(solves), vector_load(b.size, b.dtype)
    note = "priced without a run, and taken to reach the tolerance"
    return Run(
        f"dense {name}", True, sizes.max(keepdims=True), 0, b.size, (factoring,), loads, note
    )
