"""Algorithms that turn inexact products into exact solutions."""

from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.gmres import GMRES
from memsolve.solvers._solution import ConvergenceWarning, Solution, Status

__all__ = ["CG", "GMRES", "ConvergenceWarning", "Solution", "Status"]
