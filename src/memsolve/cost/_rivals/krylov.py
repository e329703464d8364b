"""CG and GMRES, plain and with the diagonal as preconditioner."""

from collections.abc import Iterator

import numpy as np

from memsolve.cost._rivals.iterate import Patience, run_krylov
from memsolve.cost._rivals.problem import Omission, Problem, Run

# These counts are the ones that papers quote, so they are worth having even where they lose.
_PATIENCE = {"cg_patience": Patience.TO_THE_END, "gmres_patience": Patience.WHILE_IT_MAY_CONVERGE}


def plain_and_jacobi(problem: Problem) -> Iterator[Run | Omission]:
    yield from run_krylov(problem, "", None, **_PATIENCE)
    if (diagonal := problem.diagonal) is None:
        reason = "A has no diagonal() method, so no preconditioned baseline was run"
        yield Omission("Jacobi", reason)
    else:
        inverse = 1 / np.where(diagonal != 0, diagonal, 1)
        yield from run_krylov(problem, "Jacobi ", inverse, **_PATIENCE)
