"""CG and GMRES, plain and with the diagonal as preconditioner."""

from collections.abc import Iterator

import numpy as np

from memsolve.cost._rivals.iterate import run_krylov
from memsolve.cost._rivals.problem import Omission, Problem, Run


def plain_and_jacobi(problem: Problem) -> Iterator[Run | Omission]:
    # CG is the figure that papers quote, so it is always run to its end.
    yield from run_krylov(problem, "", None, may_stop_cg=False)
    if (diagonal := problem.diagonal) is None:
        reason = "A has no diagonal() method, so no preconditioned baseline was run"
        yield Omission("Jacobi", reason)
    else:
        inverse = 1 / np.where(diagonal != 0, diagonal, 1)
        yield from run_krylov(problem, "Jacobi ", inverse, may_stop_cg=False)
