"""Plots of solves, memories, costs and sweeps. Each takes and returns Matplotlib axes."""

from memsolve.plot._budget import error_budget
from memsolve.plot._devices import device
from memsolve.plot._heatmap import sweep_heatmap
from memsolve.plot._memories import drift, product_errors
from memsolve.plot._solves import convergence, cost_breakdown
from memsolve.plot._verdict import payoff

__all__ = [
    "convergence",
    "cost_breakdown",
    "device",
    "drift",
    "error_budget",
    "payoff",
    "product_errors",
    "sweep_heatmap",
]
