"""Whether digital steps keep the scaling, or undo it.

A few large eigenvalues dominate the diagonal of a dense matrix. Dividing by that diagonal then
smears the rest of the spectrum, which plain GMRES would have dealt with in a few steps.
"""

import math

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._system import Scaling
from memsolve.solvers._vectors import weigh

#: Beyond this spread of the factors, the unscaled spectrum mostly shows the units of the rows.
_MILD_SPREAD = 16
_CONTEST_STEPS = 2  # for each side
#: To win, the unscaled steps must gain this much more. A wrong change costs more than a missed one.
_MARGIN = 1.5


class Unscaling:
    """Weighs directions so that the scaled matrix acts as the caller's own, while `is_on`."""

    def __init__(self, scaling: Scaling) -> None:
        factors = scaling.rows * scaling.columns
        sizes = np.abs(factors)
        spread = sizes.max() / sizes.min() if isinstance(scaling.order, slice) else 1.0
        self._matters = bool(1.001 < spread < math.inf)
        self._weights = sizes.mean() / factors if self._matters else 1.0
        self.is_mild = self._matters and spread <= _MILD_SPREAD
        self.is_on = False
        self._paces: list[float] | None = None

    def apply(self, directions: Array, *, always: bool = False) -> Array:
        return weigh(directions, self._weights) if self.is_on or always else directions

    def begin_contest(self) -> None:
        """Take a few steps each way, and keep the quicker.

        Early steps tend to gain most, so the scaling, which is the safer choice, goes first.
        """
        if self._matters and not self.is_on:
            self._paces = []

    def review_step(self, pace: float) -> None:
        """Take the factor by which a digital step lowered the residual."""
        if self._paces is None:
            return
        self._paces.append(pace)
        scaled, unscaled = self._paces[:_CONTEST_STEPS], self._paces[_CONTEST_STEPS:]
        self.is_on = len(scaled) == _CONTEST_STEPS
        if len(unscaled) == _CONTEST_STEPS:
            self.is_on, self._paces = _MARGIN * math.prod(unscaled) < math.prod(scaled), None
