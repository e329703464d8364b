"""Operations on stacks of vectors. In this package a stack has shape (vectors, n)."""

import numpy as np

from memsolve._checks import Array


def dots(left: Array, right: Array) -> Array:
    return (left.conj()[:, None, :] @ right[:, :, None])[:, 0, 0]


def norms(vectors: Array) -> Array:
    """Return 2-norms of vectors of moderate size."""
    return np.sqrt(dots(vectors, vectors).real)


def safe_norms(vectors: Array) -> Array:
    """Return 2-norms whose squares need not fit a float; infinity for a vector with NaN."""
    result = norms(vectors)
    if not ((result > 1e-140) & (result < 1e140)).all():
        magnitudes = np.abs(vectors)
        peaks = magnitudes.max(axis=1)
        result = peaks * norms(divide(magnitudes, peaks))
    return np.where(np.isnan(result), np.inf, result)


def divide(vectors: Array, sizes: Array) -> Array:
    """Divide each vector by its size, leaving those of size zero alone."""
    return vectors / np.where(sizes > 0, sizes, 1.0)[:, None]


def combine(weights: Array, bases: Array) -> Array:
    """Sum each of `bases` (vectors, m, n) with its `weights` (vectors, m)."""
    return (weights[:, None, :] @ bases)[:, 0]
