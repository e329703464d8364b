"""GMRES with an incomplete LU factorisation as preconditioner."""

from collections.abc import Iterator

from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Problem, Run
from memsolve.cost._rivals.sparse_factors import factorise_incompletely


def incomplete_lu(problem: Problem) -> Iterator[Run]:
    problem = problem.as_sparse()
    return run_krylov(problem, "ILU ", factorise_incompletely(problem.exact.matrix))
