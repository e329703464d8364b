"""Test problems."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from memsolve import _checks
from memsolve._checks import Array

__all__ = ["model_covariance", "model_covariance_operator"]


def model_covariance(n: int) -> Array:
    """Return the paper's model matrix: ``1 + √i`` on the diagonal, from i = 1, else ``1/|i − j|``.

    Examples
    --------
    >>> model_covariance(3).round(2)
    array([[2.  , 1.  , 0.5 ],
           [1.  , 2.41, 1.  ],
           [0.5 , 1.  , 2.73]])
    """
    diagonal, decay = _model_entries(n)
    matrix = scipy.linalg.toeplitz(decay)
    np.fill_diagonal(matrix, diagonal)
    return matrix


def model_covariance_operator(n: int) -> "_ModelOperator":
    """Return `model_covariance` as an operator that multiplies by FFT, in O(n) memory.

    Its method ``band(width)`` gives the sparse band, so `solve` takes it with ``band=``.

    Examples
    --------
    >>> A = model_covariance_operator(1000)
    >>> np.allclose(A @ np.ones(1000), model_covariance(1000).sum(axis=1))
    True
    >>> A.band(12).nnz
    24844
    """
    return _ModelOperator(*_model_entries(n))


def _model_entries(n: int) -> tuple[Array, Array]:
    """The diagonal, and the off-diagonal entries by their distance from it."""
    counts = np.arange(1, _checks.integer("n", n, 1) + 1)
    return 1 + np.sqrt(counts), np.r_[0, 1 / counts[:-1]]


class _ModelOperator(LinearOperator):
    def __init__(self, diagonal: Array, decay: Array) -> None:
        from scipy import fft

        size = len(diagonal)
        super().__init__(np.dtype(np.float64), (size, size))
        self._diagonal, self._decay = diagonal, decay
        # The Toeplitz part is a corner of a circulant, which the FFT diagonalises.
        self._length = fft.next_fast_len(2 * size - 1, real=True)
        gap = np.zeros(self._length - 2 * size + 1)
        self._spectrum = fft.rfft(np.r_[decay, gap, decay[:0:-1]]).real

    def band(self, width: int) -> Any:
        """Return the entries within `width` of the diagonal as a CSR array."""
        width = min(_checks.integer("width", width, 0), self.shape[0] - 1)
        offsets = range(-width, width + 1)
        diagonals = [self._decay[abs(k)] if k else self._diagonal for k in offsets]
        return sp.diags_array(diagonals, offsets=offsets, shape=self.shape, format="csr")

    def _matmat(self, block: Array) -> Array:
        from scipy import fft

        if np.iscomplexobj(block):
            return self._matmat(block.real) + 1j * self._matmat(block.imag)
        vectors = np.asarray(block, float).T
        wrapped = fft.irfft(self._spectrum * fft.rfft(vectors, self._length), self._length)
        return (self._diagonal * vectors + wrapped[:, : self.shape[0]]).T

    def _adjoint(self) -> "_ModelOperator":
        return self
