"""What the user gave the memory, used on the host instead: a band, an approximation, or M."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from memsolve.cost._digital import entry_load, pass_over
from memsolve.cost._rivals.control import run_own_method
from memsolve.cost._rivals.dense_factors import factorise_dense
from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import (
    Inverse,
    Problem,
    Run,
    has_one_sign,
    is_hermitian,
    is_mostly_zero,
)
from memsolve.cost._rivals.sparse_factors import factorise_sparse
from memsolve.crossbar import IdealMemory
from memsolve.solvers import CG, GMRES
from memsolve.solvers.internal import ExactMatrix, Solver, state_of


def factorised_stand_in(problem: Problem) -> Iterator[Run]:
    """The band or approximation, factorised, as a preconditioner."""
    if problem.engine.setup.stand_in is not None:
        part = _compact(problem, problem.engine.setup.stand_in)
        factorise = factorise_sparse if sp.issparse(part.matrix) else factorise_dense
        inverse = factorise(part.matrix, is_hermitian(part))
        yield from run_krylov(problem, f"stand-in {inverse.name} ", inverse)


def stand_in_on_the_host(problem: Problem) -> Iterator[Run]:
    """Our own two loops, with the host making the memory's products, without noise."""
    engine = problem.engine
    if engine.setup.stand_in is not None:
        part = _compact(problem, engine.setup.stand_in).matrix
        inner = engine.inner if isinstance(engine.inner, CG | GMRES) else None
        A = problem.exact.matrix
        twin = state_of(Solver(A, approximation=part, inner=inner, memory=IdealMemory()))
        entries = twin.setup.programmed_entries
        product = entry_load(entries, np.dtype(float), is_sparse=sp.issparse(part))
        yield run_own_method(problem, "stand-in on the host", twin, twin.run, product)


def preconditioner_on_the_host(problem: Problem) -> Iterator[Run]:
    if (given := problem.engine.setup.preconditioner) is not None:
        M = _compact(problem, given)
        is_definite = has_one_sign(M.matrix.diagonal()) and is_hermitian(M)
        inverse = Inverse(
            "M", lambda v: M.multiply(v[None])[0], (), pass_over(M.matrix), is_definite
        )
        yield from run_krylov(problem, "M on the host, ", inverse)


def _compact(problem: Problem, matrix: np.ndarray) -> ExactMatrix:
    """The matrix in the dtype of A, and in sparse form if that pays."""
    matrix = matrix.astype(problem.exact.dtype, copy=False)
    is_sparse = sp.issparse(matrix) or is_mostly_zero(matrix)
    return ExactMatrix(sp.csr_array(matrix) if is_sparse else matrix)
