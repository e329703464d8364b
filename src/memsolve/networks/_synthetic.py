"""Made-up expression data from a network whose edges are known."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from memsolve._extras import require
from memsolve.networks._network import strongest_first

if TYPE_CHECKING:
    import pandas as pd

# With at most three edges to a gene, these keep the precision matrix diagonally dominant.
_WEAKEST, _STRONGEST = 0.25, 0.3


def synthetic_expression(
    genes: int = 40,
    samples: int = 3000,
    *,
    lost: float = 0.0,
    rng: int | np.random.Generator | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw synthetic expression values from a random network with known edges.

    The values are Gaussian. Each gene has three edges (one has two, if their number is odd), with
    partial correlations of magnitude 0.25 to 0.3; all other pairs have none. As in real counts,
    the genes' means span several orders of magnitude.

    Parameters
    ----------
    genes : int, default 40
        The number of genes, at least 4.
    samples : int, default 3000
        The number of samples. An estimated partial correlation errs by about
        ``1 / sqrt(samples - genes)``, so with the defaults a threshold of 0.13 finds every edge.
    lost : float, default 0
        The share of the edges to remove. With the same seed and number of genes, this gives a
        second condition of the same network, with samples of its own.
    rng : int or numpy.random.Generator, optional
        Seeds the network and the samples.

    Returns
    -------
    samples : pandas.DataFrame
        Samples × genes.
    edges : pandas.DataFrame
        The true edges, with the columns of `Network.edges`.

    Examples
    --------
    >>> samples, edges = synthetic_expression(genes=10, samples=500, rng=0)
    >>> samples.shape, len(edges)
    ((500, 10), 15)
    """
    pandas = require("pandas", extra="networks")
    for name, count, least in [("genes", genes, 4), ("samples", samples, 1)]:
        if not isinstance(count, numbers.Integral) or count < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}.")
    if not 0 <= lost <= 1:
        raise ValueError(f"lost must be a share from 0 to 1, not {lost!r}.")
    generator = np.random.default_rng(rng)

    # A ring through the genes in random order, and a chord from each to the one opposite.
    ring, half = generator.permutation(genes), genes // 2
    pairs = np.column_stack([np.r_[ring, ring[:half]], np.r_[np.roll(ring, 1), ring[half:][:half]]])
    pairs = generator.permutation(np.sort(pairs, axis=1))
    signs = generator.choice([1, -1], len(pairs), p=[0.7, 0.3])
    strengths = signs * generator.uniform(_WEAKEST, _STRONGEST, len(pairs))
    means = 10 ** generator.uniform(0, 4, genes)

    kept = len(pairs) - round(lost * len(pairs))
    (sources, targets), strengths = pairs[:kept].T, strengths[:kept]
    precision = np.eye(genes)
    precision[sources, targets] = precision[targets, sources] = -strengths
    # Conditions share the draws above, but must not share their noise.
    noise_seed = [int(generator.integers(2**63)), kept]
    noise = np.random.default_rng(noise_seed).normal(size=(genes, samples))
    scores = scipy.linalg.solve_triangular(scipy.linalg.cholesky(precision), noise).T

    names = pandas.Index(_numbered("G", genes), name="gene")
    index = pandas.Index(_numbered("S", samples), name="sample")
    edges = pandas.DataFrame(
        {"source": names[sources], "target": names[targets], "partial_correlation": strengths}
    )
    frame = pandas.DataFrame(means * (1 + 0.1 * scores), index, names)
    return frame, strongest_first(edges, "partial_correlation")


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)]
