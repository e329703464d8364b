"""Arithmetic on stacks of vectors, which counts itself. A stack has shape (vectors, n).

A dot product, norm, scaling or update ``y + a·x`` is one operation on each entry. Copies, checks
and arithmetic on scalars and small matrices are not counted. Solvers do all other arithmetic
through these functions, and `counting` collects it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from memsolve._checks import Array, Matrix


@dataclass
class Tally:
    operations: int = 0  # on single entries
    basis_operations: int = 0  # those of them that read a stored basis
    basis_entries: int = 0  # of the largest such basis
    is_complete: bool = True


_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting() -> Iterator[Tally]:
    """Count what this thread does, apart from any count that is already under way."""
    token = _tally.set(tally := Tally())
    try:
        yield tally
    finally:
        _tally.reset(token)


def admit_uncounted_work() -> None:
    if tally := _tally.get():
        tally.is_complete = False


def _count(operations: int) -> None:
    if tally := _tally.get():
        tally.operations += operations


def _count_basis(bases: Array) -> None:
    if tally := _tally.get():
        tally.operations += bases.size
        tally.basis_operations += bases.size
        tally.basis_entries = max(tally.basis_entries, bases.size)


def _for_each_vector(factors: Array) -> Array:
    return factors[0] if len(factors) == 1 else factors[:, None]  # a scalar is quicker


def dots(left: Array, right: Array) -> Array:
    _count(left.size)
    if len(left) == 1:
        return np.array([np.vdot(left, right)])
    return (left.conj()[:, None, :] @ right[:, :, None])[:, 0, 0]


def norms(vectors: Array) -> Array:
    """Return 2-norms of vectors of moderate size."""
    return np.sqrt(dots(vectors, vectors).real)


def safe_norms(vectors: Array) -> Array:
    """Return 2-norms whose squares need not fit a float; infinity for a vector with NaN."""
    result = norms(vectors)
    if not result.size or (result.min() > 1e-140 and result.max() < 1e140) or not vectors.any():
        return result
    largest = peaks(vectors)
    result = largest * norms(divide(np.abs(vectors), largest))
    return np.where(np.isnan(result), np.inf, result)


def peaks(vectors: Array) -> Array:
    """Return the largest magnitude among the real and imaginary parts of each vector."""
    _count(vectors.size)
    if vectors.dtype.kind == "c":
        return np.maximum(np.abs(vectors.real), np.abs(vectors.imag)).max(axis=1)
    return np.abs(vectors).max(axis=1)


def scale(vectors: Array, factors: Array) -> Array:
    """Multiply each vector by its factor."""
    _count(vectors.size)
    return vectors * _for_each_vector(factors)


def divide(vectors: Array, sizes: Array) -> Array:
    """Divide each vector by its size, leaving those of size zero alone."""
    _count(vectors.size)
    divisors = _for_each_vector(sizes)
    return vectors / (divisors + (divisors == 0))


def apply_diagonal(vectors: Array, weights: Array | float) -> Array:
    """Multiply with a diagonal matrix. The number 1 takes no work, and gives back `vectors`."""
    if isinstance(weights, float) and weights == 1:
        return vectors
    _count(vectors.size)
    return vectors * weights


def reciprocals(factors: Array) -> Array:
    """Invert a diagonal scaling, whose zeros stay zero. This is set-up, and not counted."""
    return 1 / np.where(factors > 0, factors, np.inf)


def add(y: Array, factors: Array, x: Array) -> Array:
    """Return y + factor·x, with a factor for each vector."""
    _count(y.size)
    return y + _for_each_vector(factors) * x


def plus(y: Array, x: Array) -> Array:
    _count(y.size)
    return y + x


def minus(y: Array, x: Array) -> Array:
    _count(y.size)
    return y - x


def combine(weights: Array, bases: Array) -> Array:
    """Sum each of `bases` (vectors, m, n) with its `weights` (vectors, m)."""
    _count_basis(bases)
    return (weights[:, None, :] @ bases)[:, 0]


def overlaps(bases: Array, vectors: Array) -> Array:
    """Return the dot product of each of `bases` (vectors, m, n) with its vector."""
    _count_basis(bases)
    return (bases @ vectors.conj()[:, :, None])[:, :, 0].conj()


def project_out(bases: Array, vectors: Array) -> tuple[Array, Array]:
    """Return the overlaps of `vectors` with orthonormal `bases`, and what is left of them."""
    weights = overlaps(bases, vectors)
    return weights, vectors - combine(weights, bases)


def multiply_rows(rows: Matrix, vectors: Array) -> Array:
    """Multiply with a small dense or sparse matrix, at one operation for each stored entry."""
    _count(len(vectors) * rows.size)
    return (rows @ vectors.T).T


def join_parts(real: Array, imaginary: Array) -> Array:
    _count(real.size)
    return real + 1j * imaginary
