"""Comparing two conditions: samples of equal size, and the edges that differ."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from memsolve._extras import require
from memsolve.networks._messages import listing
from memsolve.networks._network import (
    Network,
    check_same_genes,
    check_threshold,
    pair_table,
    pair_values,
    strongest_first,
)
from memsolve.networks._samples import as_samples, constant_genes

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Subsample:
    """Samples drawn by `subsample`, with the checks of the draw.

    Attributes
    ----------
    samples : pandas.DataFrame
        The samples drawn, in their original order.
    tests : pandas.DataFrame
        A row for each gene: the Kolmogorov–Smirnov ``statistic``, its ``p_value``, the
        ``corrected_p_value`` (Bonferroni), and whether the distribution ``differs``.
    constant_genes : list
        The genes that are constant in the draw, and must be dropped before `infer_network`.
    """

    samples: pd.DataFrame
    tests: pd.DataFrame
    constant_genes: list

    def __repr__(self) -> str:
        return (
            f"<Subsample of {len(self.samples)} samples; of {len(self.tests)} genes, "
            f"{self.tests['differs'].sum()} differ and {len(self.constant_genes)} are constant>"
        )


def subsample(
    samples: ArrayLike | pd.DataFrame,
    size: int,
    *,
    alpha: float = 0.05,
    rng: int | np.random.Generator | None = None,
) -> Subsample:
    """Draw samples without replacement, and test that each gene keeps its distribution.

    Fewer samples give noisier partial correlations and so more edges. To compare two conditions,
    draw from the larger as many samples as the smaller has.

    Parameters
    ----------
    samples : array_like or pandas.DataFrame
        A row for each sample and a column for each gene.
    size : int
        How many samples to draw.
    alpha : float, default 0.05
        The significance level for all genes together.
    rng : int or numpy.random.Generator, optional
        Seeds the draw.

    Returns
    -------
    Subsample

    Warns
    -----
    UserWarning
        If any gene differs from its distribution in `samples`.

    Notes
    -----
    Each gene's drawn values are tested against all its values. As the two overlap, the tests are
    conservative, and more so the larger the share that is drawn.

    Examples
    --------
    >>> from memsolve.networks import synthetic_expression
    >>> subsample(synthetic_expression(genes=10, rng=0)[0], 1500, rng=0)
    <Subsample of 1500 samples; of 10 genes, 0 differ and 0 are constant>
    """
    from scipy.stats import ks_2samp  # Slow to import, and needed only here.

    pandas = require("pandas", extra="networks")
    frame = as_samples(samples)
    if not isinstance(size, numbers.Integral):
        raise TypeError(f"size must be a number of samples, not {type(size).__name__}.")
    if not 1 <= size <= len(frame):
        raise ValueError(
            f"Cannot draw {size} of {len(frame)} samples. Subsample the larger condition to the "
            "size of the smaller."
        )
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha!r}.")

    drawn = frame.iloc[np.sort(np.random.default_rng(rng).choice(len(frame), size, replace=False))]
    with warnings.catch_warnings():
        # SciPy then takes the asymptotic p-value, which serves as well.
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        result = ks_2samp(drawn.to_numpy(), frame.to_numpy(), axis=0)
    corrected = np.minimum(1, result.pvalue * frame.shape[1])
    tests = pandas.DataFrame(
        {
            "statistic": result.statistic,
            "p_value": result.pvalue,
            "corrected_p_value": corrected,
            "differs": corrected < alpha,
        },
        index=frame.columns,
    )
    if tests["differs"].any():
        warnings.warn(
            f"The subsample differs from the samples in {listing(tests.index[tests['differs']])} "
            f"(Kolmogorov–Smirnov, corrected p < {alpha}). Draw again with another rng.",
            stacklevel=2,
        )
    return Subsample(drawn, tests, constant_genes(drawn))


def compare_networks(reference: Network, other: Network, threshold: float) -> pd.DataFrame:
    """List the edges of two networks side by side.

    The comparison describes and does not test: an edge near the threshold may be lost by chance.
    Infer both networks from equally many samples; see `subsample`.

    Parameters
    ----------
    reference, other : Network
        Networks of the same genes, in any order.
    threshold : float
        As in `Network.edges`, for both. The paper takes ``reference.percentile(90)``.

    Returns
    -------
    pandas.DataFrame
        A row for each edge of either network, largest change first: ``source``, ``target``, the
        partial correlations ``reference`` and ``other``, their ``difference`` (other − reference),
        and the ``change``: "kept", "lost", "gained", or "reversed" for an edge that changed sign.

    Examples
    --------
    >>> from memsolve.networks import infer_network, synthetic_expression
    >>> healthy, _ = synthetic_expression(genes=10, rng=0)
    >>> diseased, _ = synthetic_expression(genes=10, lost=0.2, rng=0)
    >>> networks = infer_network(healthy, rng=0), infer_network(diseased, rng=0)
    >>> compare_networks(*networks, 0.13)["change"].value_counts().to_dict()
    {'kept': 12, 'lost': 3}
    """
    check_threshold(threshold)
    check_same_genes(reference, other)
    genes = reference.partial_correlations.index
    before, after = pair_values(reference), pair_values(other, genes)
    was_edge, is_edge = np.abs(before) > threshold, np.abs(after) > threshold
    change = np.select(
        [~is_edge, ~was_edge, before * after < 0], ["lost", "gained", "reversed"], "kept"
    )
    table = pair_table(
        genes, reference=before, other=after, difference=after - before, change=change
    )
    return strongest_first(table[was_edge | is_edge], "difference")
