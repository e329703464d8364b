"""Algorithms that turn inexact products into exact solutions."""

from memsolve.solvers._inner.cg import CG
from memsolve.solvers._inner.gmres import GMRES
from memsolve.solvers._solution import ConvergenceWarning, Solution, Status
from memsolve.solvers._work import Work

__all__ = ["CG", "GMRES", "ConvergenceWarning", "Solution", "Status", "Work"]
