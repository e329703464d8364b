"""Estimating the error of the memory's products, while a solve goes on."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._solution import USELESS
from memsolve.solvers._systems.programmed import AnalogMatrix, ProgrammedMatrix
from memsolve.solvers._systems.square import Correction
from memsolve.solvers._vectors import minus, safe_norms

_SAMPLES = 3


class ErrorEstimator:
    """Compares the memory's products with those that the outer method makes anyway.

    A sample is a pair of norms: of an error, and of the product that the memory should have given.
    If the memory `holds_all` of the matrix, the errors that these products show are its own.
    """

    def __init__(self, holds_all: bool) -> None:
        self._holds_all = holds_all
        #: Of the memory's own error. Later corrections are made of what it got wrong.
        self.first_samples: list[tuple[float, float]] = []
        #: Of all that the inner solver misses, such as the entries outside a band.
        self._last_samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)

    @property
    def finds_memory_useless(self) -> bool:
        """Whether the memory models the matrix hardly better than the digital diagonal alone."""
        if not self._last_samples:
            return False
        # Samples that are yet to come are taken to be flawless.
        errors, sizes = np.transpose(self._last_samples)
        return not errors.sum() / _SAMPLES <= USELESS * sizes.mean() + 1e-14

    def probe(self, programmed: ProgrammedMatrix) -> None:
        """Take a sample by a random product, until there are enough."""
        if len(self.first_samples) < _SAMPLES:
            self._add(sample := programmed.probe(len(self.first_samples)), sample)

    def learn(
        self, matrix: AnalogMatrix, correction: Correction, exact: Array, lengths: Array
    ) -> None:
        """Take the exact products of corrections, and the norms of the corrections."""
        own = whole = None
        if correction.products is not None and lengths.any():
            share = minus(exact, matrix.multiply_digital(correction.vectors))
            errors = minus(correction.products, exact)
            own = whole = _mean_norm(errors, lengths), _mean_norm(share, lengths)
        if len(self.first_samples) < _SAMPLES and not (whole and self._holds_all):
            own = matrix.programmed.check_last_read()
        self._add(own, whole or own)
        if whole and math.isfinite(whole[0]) and matrix.gain:
            errors = np.array(self._last_samples)[:, 0]
            matrix.programmed.noise = float(np.mean(errors[np.isfinite(errors)])) / matrix.gain

    def _add(self, own: tuple[float, float] | None, whole: tuple[float, float] | None) -> None:
        if own and math.isfinite(sum(own)) and len(self.first_samples) < _SAMPLES:
            self.first_samples.append(own)
        if whole:
            self._last_samples.append(whole)


def _mean_norm(vectors: Array, lengths: Array) -> float:
    return float(np.mean(safe_norms(vectors) / (lengths + (lengths == 0))))


def product_error(estimators: Iterable[ErrorEstimator]) -> float:
    """Return the relative error over all their first samples; NaN if there were none."""
    samples = [sample for estimator in estimators for sample in estimator.first_samples]
    size = sum(size for _, size in samples)
    return float(sum(error for error, _ in samples) / size) if size else math.nan
