"""What the other packages of memsolve may use of this one, beside its public names."""

from memsolve.solvers._engine import Engine
from memsolve.solvers._request import Request, check_request
from memsolve.solvers._setup.approximation import choose_source
from memsolve.solvers._setup.exact import ExactMatrix, is_operator, square
from memsolve.solvers._solver import RTOL, Solver, engine_of, solve
from memsolve.solvers._vectors import safe_norms

__all__ = [
    "RTOL",
    "Engine",
    "ExactMatrix",
    "Request",
    "Solver",
    "check_request",
    "choose_source",
    "engine_of",
    "is_operator",
    "safe_norms",
    "solve",
    "square",
]
