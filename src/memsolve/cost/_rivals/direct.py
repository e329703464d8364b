"""Direct solvers: one factorisation, and then a substitution for each right-hand side."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve.cost._layout import Layout
from memsolve.cost._loads import vector_work
from memsolve.cost._rivals.dense_factors import (
    dense_loads,
    factorise_band,
    factorise_dense,
    is_triangular,
)
from memsolve.cost._rivals.iterate import Column, run_method
from memsolve.cost._rivals.problem import Inverse, Omission, Problem, Run, UnavailableError
from memsolve.cost._rivals.rounded_factors import factorise_rounded
from memsolve.cost._rivals.sparse_factors import factorise_sparse
from memsolve.cost._rivals.task import Task

#: Above this size, a float32 factorisation that works is taken as proof of a float64 one.
_LARGEST_RUN, _PROOF_TOLERANCE = 8000, 1e-6
#: A sparse matrix is also factorised as a dense one if it is this small, or this full.
_SMALL, _FULL_SHARE = 1000, 0.05


def sparse_direct(problem: Problem) -> Iterator[Run]:
    inverse = factorise_sparse(problem.matrix(), problem.layout)
    yield run_method(problem, f"sparse {inverse.name}", Column.run_direct, inverse)


def band_direct(problem: Problem) -> Iterator[Run]:
    inverse = factorise_band(problem.matrix(), problem.layout)
    yield run_method(problem, f"band {inverse.name}", Column.run_direct, inverse)


def dense_direct(task: Task) -> Iterator[Run | Omission]:
    """The factorisation in float64, in float32 and with float16 updates."""
    if is_triangular(dense_matrix(task.sample)):
        yield from task.run(_in_float64)
        return
    proofs: list[str | None] = []
    for bits in (32, 16):
        try:
            yield from task.run(partial(_rounded, bits=bits, proofs=proofs))
        except UnavailableError as error:
            yield Omission(f"float{bits} factorisation", str(error))
            proofs += [None] * (bits == 32)
    if len(set(proofs)) == 1 and proofs[0]:
        yield from task.run(partial(_without_running, name=f"dense {proofs[0]}"))
    else:
        yield from task.run(_in_float64)


def dense_matrix(problem: Problem) -> Array:
    A, layout = problem.matrix(), problem.layout
    if not sp.issparse(A):
        return A
    size = A.shape[0]
    if size > _LARGEST_RUN or (size > _SMALL and layout.entries < _FULL_SHARE * layout.places):
        raise UnavailableError("A is large and sparse")
    return A.toarray()


def factorise_best(A: Matrix, layout: Layout) -> Inverse:
    """Return the float64 factorisation that suits the structure of the matrix."""
    if sp.issparse(A):
        return factorise_sparse(A, layout)
    with suppress(UnavailableError):
        return factorise_band(A, layout)
    return factorise_dense(A, layout)


def _in_float64(problem: Problem) -> Iterator[Run]:
    inverse = factorise_dense(dense_matrix(problem), problem.layout)
    yield run_method(problem, f"dense {inverse.name}", Column.run_direct, inverse)


def _rounded(problem: Problem, bits: int, proofs: list[str | None]) -> Iterator[Run]:
    """For a large matrix, add to `proofs` the name of the factorisation that is shown to exist."""
    inverse = factorise_rounded(A := dense_matrix(problem), problem.layout, bits)
    if bits == 32 and len(A) > _LARGEST_RUN:
        # Only a matrix that is not singular solves a random right-hand side.
        b = np.random.default_rng(0).normal(size=len(A)).astype(problem.request.b.dtype)
        trial = Column(problem, b / np.linalg.norm(b), _PROOF_TOLERANCE, inverse, is_baseline=True)
        proofs.append(inverse.name if trial.finish(Column.run_refinement).converged else None)
    yield run_method(problem, f"float{bits} {inverse.name}", Column.run_refinement, inverse)


def _without_running(problem: Problem, name: str) -> Iterator[Run]:
    b = problem.request.b
    factoring, solving = dense_loads(b.shape[1], problem.layout)
    sizes = np.linalg.norm(b, axis=1)
    solves = [int(is_needed) for is_needed in sizes > problem.tolerances]
    inverse = Inverse(name, lambda vector: vector, factoring, solving, is_definite=False)
    loads = problem.applications(inverse, solves), vector_work(b.size, b.dtype, b.size)
    note = "priced without a run, since it worked in float32"
    yield Run(name, True, sizes.max(keepdims=True), 0, b.size, loads, (), factoring, note)
