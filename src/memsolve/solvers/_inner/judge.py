"""Judging the memory, by comparing its products with exact ones."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._solution import USELESS
from memsolve.solvers._system import System
from memsolve.solvers._vectors import minus, multiply_rows, safe_norms, weigh

_FIRST_ERROR_GUESS = 0.01
VERDICT_CALLS = 3
_AVERAGED = 8  # refinements
#: Later corrections are made of what the memory got wrong, and say less about the rest of it.
_MEASUREMENTS = 3


class Correction(NamedTuple):
    vectors: Array
    products: Array  # as the memory has them, unless there is a witness
    #: Other vectors and the memory's products with them, which only a sample can judge.
    witness: tuple[Array, Array] | None = None


class Judge:
    """Learns the memory's error from the exact products that the outer method makes anyway."""

    def __init__(self, system: System) -> None:
        self._system = system
        #: The error of a product with a unit vector, with all that the memory leaves out.
        self.error = _FIRST_ERROR_GUESS
        #: The same, averaged over the last several refinements.
        self.usual_error = _FIRST_ERROR_GUESS
        self._lessons = 0
        #: Norms of the error of the memory's own share of some products, and of that share.
        self.measurements: list[tuple[float, float]] = []
        self._recent: deque[tuple[float, float]] = deque(maxlen=VERDICT_CALLS)

    @property
    def memory_helps(self) -> bool:
        """Whether the memory models the matrix better than the digital diagonal alone does."""
        if len(self._recent) < VERDICT_CALLS:
            return True
        with_memory, without = map(sum, zip(*self._recent, strict=True))
        return bool(with_memory <= USELESS * without + 1e-14)

    def learn(self, correction: Correction, exact: Array, lengths: Array | None = None) -> None:
        """Take the exact products of corrections, whose `lengths` the caller may know."""
        vectors, analog = correction.witness or (correction.vectors, correction.products)
        if not len(vectors):
            return
        if lengths is None or correction.witness:
            lengths = safe_norms(vectors)
        is_due = len(self.measurements) < _MEASUREMENTS
        if correction.witness:
            own = whole = self._against_sample(vectors, analog, lengths)
        else:
            share = minus(exact, weigh(vectors, self._system.analog.diagonal))
            own = whole = _mean_norm(minus(analog, exact), lengths), _mean_norm(share, lengths)
            if not lengths.any():  # only products of zero leave a Krylov method empty-handed
                own = 1.0, 1.0
            elif is_due and self._system.sample is not None:
                own = self._against_sample(vectors, analog, lengths)
        self._recent.append(whole)
        if math.isfinite(whole[0]):
            self.error = whole[0]
            self._lessons += 1
            self.usual_error += (self.error - self.usual_error) / min(self._lessons, _AVERAGED)
        if is_due and math.isfinite(sum(own)):
            self.measurements.append(own)

    def _against_sample(self, vectors: Array, analog: Array, lengths: Array) -> tuple[float, float]:
        assert self._system.sample is not None
        rows, entries = self._system.sample
        found = minus(analog, weigh(vectors, self._system.analog.diagonal))[:, rows]
        wanted = multiply_rows(entries, vectors)
        return _mean_norm(minus(found, wanted), lengths), _mean_norm(wanted, lengths)


def _mean_norm(vectors: Array, lengths: Array) -> float:
    return float(np.mean(safe_norms(vectors) / (lengths + (lengths == 0))))


def product_error(judges: Sequence[Judge]) -> float:
    """Return the relative error over all that `judges` measured; NaN if that was nothing."""
    measurements = [each for judge in judges for each in judge.measurements]
    size = sum(size for _, size in measurements)
    return sum(error for error, _ in measurements) / size if size else math.nan
