"""Plots of solves, memories, costs and sweeps. Each takes and returns Matplotlib axes."""

from memsolve.plot._heatmap import sweep_heatmap
from memsolve.plot._memories import drift, product_errors
from memsolve.plot._solves import convergence, cost_breakdown

__all__ = ["convergence", "cost_breakdown", "drift", "product_errors", "sweep_heatmap"]
