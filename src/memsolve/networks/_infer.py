"""Partial correlations from an inverse covariance that is solved for in memory."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from memsolve._checks import flag
from memsolve._extras import require
from memsolve.crossbar import PCMCrossbar
from memsolve.networks import _samples
from memsolve.networks._messages import listing
from memsolve.networks._network import Network
from memsolve.solvers import ConvergenceWarning, Solution, Status
from memsolve.solvers.internal import solve

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

# From this size on, simulating each device's read takes long, and silence looks like a hang.
_MANY_GENES = 300
_NEARLY_COLLINEAR_CONDITION = 1e5
# The largest error in a partial correlation that is still accepted: a tenth of a usual threshold.
_MOST_ASYMMETRY = 0.01


class InferenceError(RuntimeError):
    """The solver did not deliver an inverse that a network can rest on.

    Attributes
    ----------
    solution : memsolve.solvers.Solution
        The failed solve, which `plot_convergence` can draw.
    """

    def __init__(self, message: str, solution: Solution) -> None:
        # Both go into args, so that the error can be sent back from a worker process.
        super().__init__(message, solution)
        self.solution = solution

    def __str__(self) -> str:
        return str(self.args[0])


def infer_network(
    samples: ArrayLike | pd.DataFrame,
    *,
    shrinkage: float | Literal["auto"] = 0.0,
    standardize: bool = True,
    **solve_options: Any,
) -> Network:
    """Infer a network of partial correlations from expression values.

    The covariance is programmed into the memory once, and one linear system for each gene gives a
    column of its inverse P. The partial correlation of two genes is −Pᵢⱼ / √(Pᵢᵢ Pⱼⱼ).

    Parameters
    ----------
    samples : array_like or pandas.DataFrame
        A row for each sample and a column for each gene. An array's genes are numbered from 0.
    shrinkage : float or "auto", default 0
        Multiplies every covariance between two genes by ``1 - shrinkage``, which makes collinear
        genes and fewer samples than genes solvable. ``"auto"`` takes the value with the least
        estimated squared error, by the rule of Schäfer and Strimmer. That is 1, which leaves no
        edge, if the correlations are no larger than chance would make them.
    standardize : bool, default True
        Solve with the covariance of the standardised genes, so that neither convergence nor the
        tolerance depends on their units. False solves with the raw covariance, as the paper does.
        Either way, `Network.precision` is in the units of `samples`.
    **solve_options
        Passed to `memsolve.solve`: ``rng``, ``memory``, ``rtol`` and so on. From 300 genes on,
        the defaults are ``progress=True`` and ``memory=PCMCrossbar(readout="parallel")``, which is
        far faster to simulate than the serial readout of the paper's chip.

    Returns
    -------
    Network

    Raises
    ------
    ValueError
        For missing values, for constant, duplicate or collinear genes, and for too few samples.
    InferenceError
        If any system fails to converge, or the tolerance is too loose to give a network.

    Notes
    -----
    The check for collinear genes computes the eigenvalues of the correlation matrix digitally.
    They take no part in the solve.

    Examples
    --------
    >>> from memsolve.networks import synthetic_expression
    >>> samples, true_edges = synthetic_expression(genes=10, rng=0)
    >>> network = infer_network(samples, rng=0)
    >>> len(network.edges(0.13)) == len(true_edges)
    True
    """
    pandas = require("pandas", extra="networks")
    standardize = flag("standardize", standardize)
    frame = _samples.as_samples(samples)
    genes = frame.columns
    scores, deviations = _samples.standard_scores(frame)
    correlation, intensity = _samples.estimate_correlation(scores, shrinkage)
    _samples.check_not_collinear(correlation, genes)

    units = np.outer(deviations, deviations)
    if len(genes) >= _MANY_GENES:
        solve_options.setdefault("progress", True)
        if solve_options.get("memory") is None:
            rng = solve_options.pop("rng", None)
            solve_options["memory"] = PCMCrossbar(readout="parallel", rng=rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # It becomes an error below.
        matrix = correlation if standardize else correlation * units
        solution = solve(matrix, np.eye(len(genes)), **solve_options)
    if not solution.converged:
        raise InferenceError(_explain_failure(solution, correlation, genes, standardize), solution)

    inverse = (solution.x + solution.x.T) / 2
    return Network(
        precision=pandas.DataFrame(inverse / units if standardize else inverse, genes, genes),
        partial_correlations=pandas.DataFrame(_partial_correlations(solution), genes, genes),
        solution=solution,
        sample_count=len(frame),
        shrinkage=intensity,
    )


def _partial_correlations(solution: Solution) -> np.ndarray:
    diagonal = np.diag(solution.x)
    if (diagonal > 0).all():
        roots = np.sqrt(diagonal)
        estimates = -solution.x / np.outer(roots, roots)
        np.fill_diagonal(estimates, 1)
        # Two systems give each partial correlation, so their disagreement shows the error.
        if np.abs(estimates - estimates.T).max() <= _MOST_ASYMMETRY:
            return np.clip((estimates + estimates.T) / 2, -1, 1)
    raise InferenceError(
        "The systems met their tolerance, but it is too loose for a network: the partial "
        f"correlations are uncertain by more than {_MOST_ASYMMETRY}. Lower rtol and atol.",
        solution,
    )


def _explain_failure(
    solution: Solution, correlation: np.ndarray, genes: pd.Index, standardize: bool
) -> str:
    failed = genes[[status is not Status.CONVERGED for status in solution.statuses]]
    message = (
        f"{len(failed)} of {len(genes)} systems did not converge, those of the genes "
        f"{listing(failed, 5)}. {solution.status.message}"
    )
    if not standardize:
        message += " Genes differ greatly in scale, so try standardize=True."
    if collinear := _samples.collinear_genes(correlation, genes, _NEARLY_COLLINEAR_CONDITION):
        message += f" Some genes are nearly collinear: {collinear}. Or pass shrinkage='auto'."
    return message
