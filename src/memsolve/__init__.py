"""Mixed-precision in-memory computing: exact solutions from simulated noisy crossbars."""

from memsolve import cluster, cost, crossbar, gallery, networks, plot, solvers
from memsolve._sweep import Limit, find_limit, sweep
from memsolve.solvers import ConvergenceWarning, Solution, Status
from memsolve.solvers.internal import LeastSquares, Solver, lstsq, solve

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "LeastSquares",
    "Limit",
    "Solution",
    "Solver",
    "Status",
    "cluster",
    "cost",
    "crossbar",
    "find_limit",
    "gallery",
    "lstsq",
    "networks",
    "plot",
    "solve",
    "solvers",
    "sweep",
]
