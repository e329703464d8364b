"""Mixed-precision in-memory computing: exact solutions from simulated noisy crossbars."""

from memsolve import cluster, cost, crossbar, gallery, networks, plot, solvers
from memsolve._sweep import Limit, find_limit, sweep
from memsolve.solvers import ConvergenceWarning, Solution, Status
from memsolve.solvers.internal import Solver, solve

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Limit",
    "Solution",
    "Solver",
    "Status",
    "cluster",
    "cost",
    "crossbar",
    "find_limit",
    "gallery",
    "networks",
    "plot",
    "solve",
    "solvers",
    "sweep",
]
