"""Gene networks from expression tables, by partial correlation.

These functions need the ``networks`` extra, which they import when they are called.
"""

from memsolve.networks._conditions import Subsample, compare_networks, subsample
from memsolve.networks._infer import InferenceError, infer_network
from memsolve.networks._network import Network
from memsolve.networks._plots import (
    plot_convergence,
    plot_distributions,
    plot_interactome,
    plot_partial_correlations,
)
from memsolve.networks._reader import read_expression
from memsolve.networks._synthetic import synthetic_expression

__all__ = [
    "InferenceError",
    "Network",
    "Subsample",
    "compare_networks",
    "infer_network",
    "plot_convergence",
    "plot_distributions",
    "plot_interactome",
    "plot_partial_correlations",
    "read_expression",
    "subsample",
    "synthetic_expression",
]
