"""Checking a table of samples, and estimating the correlations of its genes."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Literal

import numpy as np
import scipy.linalg
import scipy.sparse

from memsolve._extras import require
from memsolve.networks._messages import listing

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

# Above this condition number, rounding in the data decides what the inverse is.
COLLINEAR_CONDITION = 1e10
_SHRINK = "pass shrinkage='auto'"


def as_samples(samples: ArrayLike | pd.DataFrame) -> pd.DataFrame:
    """Return a samples × genes frame of finite floats with distinct genes, or say what is wrong."""
    pandas = require("pandas", extra="networks")
    if isinstance(samples, str) or hasattr(samples, "__fspath__"):
        raise TypeError("samples is a path. Read the table first, with read_expression(path).")
    if scipy.sparse.issparse(samples):
        raise TypeError("samples is sparse. Select the genes of interest, then call toarray().")
    if np.ndim(samples) != 2:
        raise ValueError(f"samples must be a samples × genes table, not shape {np.shape(samples)}.")
    frame = pandas.DataFrame(samples).infer_objects()

    if unreal := [gene for gene, dtype in frame.dtypes.items() if dtype.kind not in "iufb"]:
        raise TypeError(
            f"The columns {listing(unreal)} do not hold real numbers. Drop them, or move sample "
            "names to the index with samples.set_index(...)."
        )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(
            f"Duplicate genes: {listing(repeated)}. Keep one column of each, or add them up with "
            "samples.T.groupby(level=0).sum().T."
        )
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"Missing values in the genes {listing(frame.columns[missing.any(axis=0)])}, in "
            f"{missing.any(axis=1).sum()} of {len(frame)} samples. Drop those samples with "
            "samples.dropna(), drop those genes with samples.dropna(axis=1), or impute the values."
        )
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise ValueError(
            f"Infinite values in the genes {listing(frame.columns[infinite])}. If they are "
            "logarithms of zero counts, take numpy.log1p of the counts instead."
        )
    return pandas.DataFrame(values, frame.index, frame.columns)


def constant_genes(samples: pd.DataFrame) -> list:
    """Return the genes whose values differ by no more than rounding."""
    values = samples.to_numpy()
    rounding = 8 * np.finfo(float).eps * np.abs(values).max(axis=0)
    return samples.columns[np.ptp(values, axis=0) <= rounding].tolist()


def standard_scores(samples: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples with zero mean and unit variance, and each gene's standard deviation."""
    if len(samples) < 3 or samples.shape[1] < 2:
        raise ValueError(
            "A network needs at least 3 samples (rows) and 2 genes (columns), but samples has "
            f"shape {samples.shape}."
        )
    if constant := constant_genes(samples):
        raise ValueError(
            f"Constant genes, whose correlations are undefined: {listing(constant)}. Drop them "
            "with samples.drop(columns=[...]), from every condition that you will compare."
        )
    values = samples.to_numpy()
    centred = values - values.mean(axis=0)
    deviations = centred.std(axis=0, ddof=1)
    return centred / deviations, deviations


def estimate_correlation(
    scores: np.ndarray, shrinkage: float | Literal["auto"]
) -> tuple[np.ndarray, float]:
    """Return the correlation matrix shrunk towards the identity, and by how much."""
    is_fraction = isinstance(shrinkage, numbers.Real) and 0 <= shrinkage <= 1
    if isinstance(shrinkage, bool) or not (is_fraction or shrinkage == "auto"):
        raise ValueError(f"shrinkage must be 'auto' or a number from 0 to 1, not {shrinkage!r}.")
    sample_count, gene_count = scores.shape
    if shrinkage == 0 and sample_count <= gene_count:
        raise ValueError(
            f"Too few samples: the covariance of {gene_count} genes has no inverse unless there "
            f"are more samples than genes, and there are {sample_count}. Select fewer genes, or "
            f"{_SHRINK}. If the genes are in the rows, pass samples.T."
        )
    correlation = scores.T @ scores / (sample_count - 1)
    intensity = _best_shrinkage(scores, correlation) if shrinkage == "auto" else float(shrinkage)
    correlation *= 1 - intensity
    np.fill_diagonal(correlation, 1)
    return correlation, intensity


def _best_shrinkage(scores: np.ndarray, correlation: np.ndarray) -> float:
    """The rule of Schäfer and Strimmer: Σ var(rᵢⱼ) / Σ rᵢⱼ² over the pairs i ≠ j."""
    count = len(scores)
    squares = scores**2
    signal = np.sum(np.triu(correlation, 1) ** 2) * 2
    # Σₛ (zₛᵢ zₛⱼ)² over all pairs, without forming a product for each pair and sample.
    squared_products = np.sum(squares.sum(axis=1) ** 2) - np.sum(squares**2)
    noise = count / (count - 1) ** 3 * (squared_products - (count - 1) ** 2 / count * signal)
    return 1.0 if noise >= signal else max(0.0, float(noise / signal))


def check_not_collinear(correlation: np.ndarray, genes: pd.Index) -> None:
    if collinear := collinear_genes(correlation, genes, COLLINEAR_CONDITION):
        raise ValueError(
            f"Collinear genes, so the covariance has no inverse: {collinear}. Drop the genes that "
            f"the others determine, or {_SHRINK} or a larger shrinkage. Genes that are non-zero "
            "in the same single sample do this, as do values normalised to a fixed sum."
        )


def collinear_genes(correlation: np.ndarray, genes: pd.Index, condition: float) -> str:
    """Describe the genes that push the condition number above `condition`, if any do."""
    eigenvalues = scipy.linalg.eigvalsh(correlation)
    count = np.count_nonzero(eigenvalues < eigenvalues[-1] / condition)
    if count == 0:
        return ""
    _, null_space = scipy.linalg.eigh(correlation, subset_by_index=(0, count - 1))
    involvement = np.linalg.norm(null_space, axis=1)
    involved = genes[involvement > 1e-3 * involvement.max()]
    # Pivoting picks genes whose removal leaves no dependence behind.
    *_, pivots = scipy.linalg.qr(null_space.T, mode="economic", pivoting=True)
    redundant = genes[np.sort(pivots[:count])]
    return f"{listing(involved)} (dropping {listing(redundant)} would do)"
