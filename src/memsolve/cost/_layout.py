"""A matrix as the host would best hold it, whatever container it came in."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve._entries import stored_values
from memsolve.cost._loads import Load, entry_bytes, real_operations

INDEX_BYTES = 4  # beside each value of a sparse matrix
#: A matrix with at most this share of non-zeros is called sparse.
_SPARSE_SHARE = 0.2


class Layout(NamedTuple):
    """What the price of a product depends on."""

    entries: float  # that are not zero
    places: float  # rows × columns
    dtype: np.dtype[Any]
    stored_share: float = 1  # about a half, if one triangle tells all
    growth: int = 2  # the power of n with which the entries grow
    is_hermitian: bool = False
    is_symmetric: bool = False

    @property
    def is_sparse(self) -> bool:
        return self.entries <= _SPARSE_SHARE * self.places

    @property
    def is_compressed(self) -> bool:
        """Whether the non-zeros with their indices take less room than the full array."""
        return (
            self.entries * (self.dtype.itemsize + INDEX_BYTES) < self.places * self.dtype.itemsize
        )

    def product(self, bits: int = 64) -> Load:
        """One product with a copy of this precision, or any other pass over it."""
        size = entry_bytes(self.dtype, bits)
        dense, sparse = self.places * size, self.entries * (size + INDEX_BYTES)
        stored = min(dense, sparse) * self.stored_share
        operations = real_operations(self.places if dense <= sparse else self.entries, self.dtype)
        return Load(operations, stored, stored, bits, growth=(self.growth,) * 3)

    def writing(self, bits: int) -> Load:
        """Storing a rounded copy."""
        return self.product(bits)._replace(operations=0)

    def shifted(self, shift: Any) -> "Layout":
        is_complex = np.iscomplexobj(shift)
        return self._replace(
            dtype=np.dtype(complex) if is_complex else self.dtype,
            is_hermitian=self.is_hermitian and not np.any(np.imag(shift)),
        )


def layout_of(matrix: Matrix) -> Layout:
    entries = int(np.count_nonzero(stored_values(matrix)))
    layout = Layout(entries, matrix.shape[0] * matrix.shape[1], matrix.dtype)
    if layout.is_sparse:
        layout = layout._replace(growth=1)
    if matrix.shape[0] != matrix.shape[1]:
        return layout
    is_hermitian, is_symmetric = _symmetries(matrix)
    if not (entries and (is_hermitian or is_symmetric)):
        return layout
    share = (1 + np.count_nonzero(matrix.diagonal()) / entries) / 2
    return layout._replace(stored_share=share, is_hermitian=is_hermitian, is_symmetric=is_symmetric)


def compact(matrix: Matrix, layout: Layout) -> Matrix:
    """Return the matrix in the container in which it is quickest to work with."""
    if layout.is_sparse:
        return sp.csr_array(matrix)
    return matrix.toarray() if sp.issparse(matrix) else matrix


def probe_vectors(diagonal: Array, count: int) -> Array:
    """Fixed random vectors, scaled so that no huge diagonal entry drowns the other rows."""
    sizes = np.sqrt(np.abs(diagonal))
    probes = np.random.default_rng(0).normal(size=(count, len(sizes)))
    return probes / np.where(sizes > 0, sizes, np.sqrt(np.abs(diagonal).max()) or 1)


def _symmetries(matrix: Matrix) -> tuple[bool, bool]:
    """Whether it is Hermitian, and whether symmetric. Each row is judged by its own size."""
    probes = probe_vectors(matrix.diagonal(), 4)
    with np.errstate(all="ignore"):
        forward, backward = (matrix @ probes.T).T, probes @ matrix
        allowed = 1e-12 * np.abs(forward).max(axis=0)
        is_hermitian, is_symmetric = (
            bool((np.abs(forward - mirrored) <= allowed).all())
            for mirrored in (backward.conj(), backward)
        )
    return is_hermitian, is_symmetric
