"""What the other packages of memsolve may use of this one, beside its public names."""

from memsolve.solvers._base import RTOL
from memsolve.solvers._least_squares import LeastSquares, lstsq
from memsolve.solvers._problems import Problem
from memsolve.solvers._request import Request, check_request
from memsolve.solvers._setup.approximation import choose_source, matrix_shaped_like
from memsolve.solvers._setup.programming import Setup
from memsolve.solvers._solver import Solver, solve
from memsolve.solvers._state import SolverState
from memsolve.solvers._systems.exact import ExactMatrix, is_operator, rectangle, square
from memsolve.solvers._vectors import safe_norms


def state_of(solver: Solver | LeastSquares) -> SolverState:
    if not isinstance(solver, Solver | LeastSquares):
        raise TypeError(
            f"solver must be a memsolve.Solver or LeastSquares, not a {type(solver).__name__}"
        )
    return solver._state


__all__ = [
    "RTOL",
    "ExactMatrix",
    "LeastSquares",
    "Problem",
    "Request",
    "Setup",
    "Solver",
    "SolverState",
    "check_request",
    "choose_source",
    "is_operator",
    "lstsq",
    "matrix_shaped_like",
    "rectangle",
    "safe_norms",
    "solve",
    "square",
    "state_of",
]
