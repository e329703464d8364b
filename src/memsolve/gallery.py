"""Test problems."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from memsolve import _checks
from memsolve._checks import Array, Seed

__all__ = [
    "ModelOperator",
    "boundary_integral",
    "gaussian_process_kernel",
    "model_covariance",
    "model_covariance_operator",
    "sample_covariance",
]


def gaussian_process_kernel(
    points: int | ArrayLike, *, length_scale: float = 0.2, noise: float = 0.1, rng: Seed = None
) -> Array:
    """Return the matrix that Gaussian-process regression solves with: dense and positive definite.

    Entry (i, j) is ``exp(−‖xᵢ − xⱼ‖² / (2·length_scale²))``, and the diagonal has `noise` added.

    Parameters
    ----------
    points : int or array_like
        The points, of shape (n,) or (n, dimensions), or how many to draw from the unit cube.
    length_scale : float
        The distance over which values are correlated.
    noise : float
        The variance of an observation's error. The condition number is at most 1 + n / noise.
    rng : int or numpy.random.Generator, optional
        Draws the points.

    Examples
    --------
    >>> gaussian_process_kernel([0.0, 1.0], length_scale=1).round(2)
    array([[1.1 , 0.61],
           [0.61, 1.1 ]])
    """
    from scipy.spatial.distance import cdist

    length_scale = _checks.positive("length_scale", length_scale)
    noise = _checks.number("noise", noise)
    if np.isscalar(points):
        points = _checks.generator(rng).uniform(size=(_checks.integer("points", points, 1), 3))
    places = _checks.real_array("points", points)
    places = _checks.two_dimensional("points", places[:, None] if places.ndim == 1 else places)
    matrix = cdist(places / length_scale, places / length_scale, "sqeuclidean")
    matrix *= -0.5
    np.exp(matrix, out=matrix)
    np.fill_diagonal(matrix, 1 + noise)
    return matrix


def sample_covariance(n: int, samples: int | None = None, *, rng: Seed = None) -> Array:
    """Return ``XᵀX / samples`` for `samples` draws of `n` independent standard normal variables.

    With q = √(n / samples), its eigenvalues fill the range from (1 − q)² to (1 + q)². It is
    singular if there are fewer samples than variables.

    Parameters
    ----------
    n : int
    samples : int, optional
        By default 1.5·n, which gives a condition number of about 100.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> sample_covariance(2, 10**6, rng=0).round(1) + 0
    array([[1., 0.],
           [0., 1.]])
    """
    n = _checks.integer("n", n, 1)
    samples = (3 * n + 1) // 2 if samples is None else _checks.integer("samples", samples, 1)
    generator, matrix = _checks.generator(rng), np.zeros((n, n))
    at_once = max(n, 4096)  # so that many samples take no more memory than the result
    for start in range(0, samples, at_once):
        draws = generator.normal(size=(min(at_once, samples - start), n))
        matrix += draws.T @ draws
    matrix /= samples
    return matrix


def boundary_integral(n: int, *, aspect: float = 0.5) -> Array:
    """Return Symm's equation of electrostatics on an ellipse: dense and positive definite.

    The matrix takes the charge per unit of t at the points ``(cos t, aspect·sin t) / 2``, with
    t = 2πj / n, to the potential ``−∫ log‖x(t) − x(s)‖ charge(s) ds / 2π`` there. The logarithm
    is integrated exactly for trigonometric polynomials. The condition number grows like n.

    Parameters
    ----------
    n : int
        Points on the ellipse.
    aspect : float
        Its short axis over its long one, above 0 and at most 1.

    Examples
    --------
    A unit of charge on a circle of radius 1/2 has the potential log 2.

    >>> (boundary_integral(4, aspect=1) @ np.ones(4)).round(3)
    array([0.693, 0.693, 0.693, 0.693])
    """
    n = _checks.integer("n", n, 1)
    aspect = _checks.number("aspect", _checks.positive("aspect", aspect), 0, 1)
    # The distance is |2·sin((t − s)/2)| times a smooth function of t + s. The logarithm of the
    # first factor divides the wave of frequency k by 2k.
    singular = np.fft.irfft(np.r_[0, 0.5 / np.arange(1, n // 2 + 1)], n)
    middles = np.pi * np.arange(2 * n - 1) / n
    smooth = -np.log(np.hypot(np.sin(middles), aspect * np.cos(middles)) / 2) / n
    matrix = scipy.linalg.toeplitz(singular)
    matrix += scipy.linalg.hankel(smooth[:n], smooth[n - 1 :])
    return matrix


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


def model_covariance_operator(n: int) -> "ModelOperator":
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
    return ModelOperator(*_model_entries(n))


def _model_entries(n: int) -> tuple[Array, Array]:
    """The diagonal, and the off-diagonal entries by their distance from it."""
    counts = np.arange(1, _checks.integer("n", n, 1) + 1)
    return 1 + np.sqrt(counts), np.r_[0, 1 / counts[:-1]]


class ModelOperator(LinearOperator):
    """What `model_covariance_operator` returns: a diagonal plus a symmetric Toeplitz matrix."""

    def __init__(self, diagonal: Array, decay: Array) -> None:
        from scipy import fft

        size = len(diagonal)
        super().__init__(np.dtype(np.float64), (size, size))
        self._diagonal, self._decay = diagonal, decay
        # The Toeplitz part is a corner of a circulant, which the FFT diagonalises.
        self._length = fft.next_fast_len(2 * size - 1, real=True)
        gap = np.zeros(self._length - 2 * size + 1)
        self._spectrum = fft.rfft(np.r_[decay, gap, decay[:0:-1]]).real

    def __setattr__(self, name: str, value: Any) -> None:
        # SciPy's constructor has to set the shape and dtype, so the seal waits for the spectrum.
        if name[0] != "_" and "_spectrum" in vars(self) and not callable(getattr(self, name, None)):
            raise AttributeError(f"cannot set {name!r}: the operator is fixed, so make a new one")
        super().__setattr__(name, value)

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

    def _adjoint(self) -> "ModelOperator":
        return self
