"""Mixed-precision in-memory computing: exact solutions from simulated noisy crossbars."""

from memsolve import cluster, cost, crossbar, gallery, networks, plot, solvers
from memsolve._sweep import sweep
from memsolve.solvers import ConvergenceWarning, Solution, Status
from memsolve.solvers.internal import Solver, solve

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Solution",
    "Solver",
    "Status",
    "cluster",
    "cost",
    "crossbar",
    "gallery",
    "networks",
    "plot",
    "solve",
    "solvers",
    "sweep",
]
