"""What the other packages of memsolve may use of this one, beside its public names."""

from typing import Any

from memsolve.solvers._engine import Engine
from memsolve.solvers._least_squares.engine import FitEngine
from memsolve.solvers._least_squares.matrices import ExactRectangle
from memsolve.solvers._least_squares.request import FitRequest, check_fit_request
from memsolve.solvers._least_squares.solver import LeastSquares, lstsq
from memsolve.solvers._request import Request, check_request
from memsolve.solvers._setup.approximation import choose_source, matrix_shaped_like
from memsolve.solvers._setup.exact import ExactMatrix, is_operator, square
from memsolve.solvers._solver import RTOL, Solver, solve
from memsolve.solvers._vectors import safe_norms


def engine_of(solver: Solver | LeastSquares) -> Any:
    """Return its `Engine` or `FitEngine`, which have the same methods."""
    if not isinstance(solver, Solver | LeastSquares):
        raise TypeError(
            f"solver must be a memsolve.Solver or LeastSquares, not a {type(solver).__name__}"
        )
    return solver._engine


__all__ = [
    "RTOL",
    "Engine",
    "ExactMatrix",
    "ExactRectangle",
    "FitEngine",
    "FitRequest",
    "LeastSquares",
    "Request",
    "Solver",
    "check_fit_request",
    "check_request",
    "choose_source",
    "engine_of",
    "is_operator",
    "lstsq",
    "matrix_shaped_like",
    "safe_norms",
    "solve",
    "square",
]
