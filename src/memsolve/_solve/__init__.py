"""The one place that picks defaults, and joins the solvers to the hardware."""

from memsolve._solve.solver import Solver, solve

__all__ = ["Solver", "solve"]
