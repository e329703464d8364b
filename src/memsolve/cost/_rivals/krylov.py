"""CG and GMRES: plain, with the diagonal, and with an incomplete LU as preconditioner."""

from collections.abc import Iterator

import numpy as np

from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Omission, Problem, Run
from memsolve.cost._rivals.sparse_factors import factorise_incompletely, require_sparse
from memsolve.cost._rivals.task import Task


def plain_and_jacobi(task: Task) -> Iterator[Run | Omission]:
    yield from task.run(lambda each: run_krylov(each, "", None, is_baseline=True), in_full=True)
    if task.view.diagonal is None:
        reason = "A has no diagonal() method, so no preconditioned baseline was run"
        yield Omission("Jacobi", reason)
    else:
        yield from task.run(_jacobi, in_full=True)


def _jacobi(problem: Problem) -> Iterator[Run]:
    diagonal = problem.diagonal
    assert diagonal is not None
    inverse = 1 / np.where(diagonal != 0, diagonal, 1)
    return run_krylov(problem, "Jacobi ", inverse, is_baseline=True)


def incomplete_lu(problem: Problem) -> Iterator[Run]:
    inverse = factorise_incompletely(require_sparse(problem), problem.layout)
    return run_krylov(problem, "ILU ", inverse)
