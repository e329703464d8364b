"""Measuring the memory's error, by comparing its products with exact ones."""

import math
from collections.abc import Sequence

import numpy as np

from memsolve._checks import Array
from memsolve._entries import stored_values
from memsolve.solvers._system import System
from memsolve.solvers._vectors import divide, norms, safe_norms

#: Later corrections are made of what the memory got wrong, and say less about the rest of it.
_MEASUREMENTS = 3


class ErrorMeter:
    """Sums the squared error of the memory's share of some products, and its squared size."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.error = self.size = 0.0
        self._records = 0

    def record(self, vectors: Array, analog: Array, exact: Array) -> None:
        """Take the products of `vectors` with the scaled matrix, by the memory and by the host."""
        matrix, sample = self._system.analog, self._system.sample
        if matrix.memory is None or self._records == _MEASUREMENTS:
            return
        self._records += 1
        lengths, digital = safe_norms(vectors), matrix.diagonal * vectors
        if not lengths.any():  # only products of zero leave an inner solver without a correction
            self.error, self.size = self.error + 1, self.size + 1
            return
        found, wanted = analog - digital, exact - digital
        if sample is not None:
            found, wanted = found[:, sample.rows], (sample.entries @ vectors.T).T
            matrix.tally.total += len(vectors) * stored_values(sample.entries).size
        error, size = (
            float(np.sum(norms(divide(v, lengths)) ** 2)) for v in (found - wanted, wanted)
        )
        matrix.tally.add(9, vectors)
        if math.isfinite(error + size):
            self.error, self.size = self.error + error, self.size + size


def product_error(meters: Sequence[ErrorMeter]) -> float:
    """Return the relative error over all that `meters` saw; NaN if that was nothing."""
    size = sum(meter.size for meter in meters)
    return math.sqrt(sum(meter.error for meter in meters) / size) if size else math.nan
