"""What the runs so far say about how the share of solved runs falls along an axis.

The share is taken to fall as a logistic curve of unknown place and width. A few runs may fail
anywhere, and the curve may level off above zero. Each such curve on a grid is weighted by the
likelihood of all runs, so no single unlucky run misleads the search, as it would a bisection.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from memsolve._checks import Array

#: The share of runs that must be solved.
SHARE = 0.9
_FINEST = 1e-6  # of the axis
_PLACES, _WIDTHS = 240, np.geomspace(_FINEST, 0.5, 32)
#: The share at the good end and at the bad end of a curve, and the prior weight of each pair.
_TOPS, _BOTTOMS, _PRIORS = np.array([(0.999, 0.001, 0.8), (0.96, 0.001, 0.1), (0.999, 0.5, 0.1)]).T


class Posterior:
    """Over curves, given `solved` of `tried` runs at `positions`. Finest around `centre`."""

    def __init__(
        self, positions: ArrayLike, solved: ArrayLike, tried: ArrayLike, centre: float
    ) -> None:
        reach = np.arcsinh((np.array([-0.1, 1.1]) - centre) / (10 * _FINEST))
        self._edges = centre + 10 * _FINEST * np.sinh(np.linspace(reach[0], reach[1], _PLACES + 1))
        limits = (self._edges[1:] + self._edges[:-1]) / 2
        # The axes are: kind of curve, width, and the position at which it crosses SHARE.
        tops, bottoms = _TOPS[:, None, None], _BOTTOMS[:, None, None]
        offsets = logit((SHARE - bottoms) / (tops - bottoms))
        log_weights = np.log(_PRIORS[:, None, None] * np.diff(self._edges))
        for position, passes, count in np.column_stack([positions, solved, tried]):
            steps = (limits - position) / _WIDTHS[:, None]
            shares = bottoms + (tops - bottoms) * expit(offsets + steps)
            if passes:
                log_weights = log_weights + passes * np.log(shares)
            if passes < count:
                log_weights = log_weights + (count - passes) * np.log1p(-shares)
        weights = np.exp(log_weights - log_weights.max())
        self._weights: Array = weights.sum(axis=0) / weights.sum()

    def limit(self, quantile: float = 0.5) -> float:
        """Return a quantile of the position at which the share is `SHARE`."""
        cumulative = np.append(0, np.cumsum(self._weights.sum(axis=0)))
        return float(np.interp(quantile, cumulative, self._edges))

    def width(self) -> float:
        """Return the median distance over which the odds of a solved run fall by a factor e."""
        return float(_WIDTHS[np.searchsorted(np.cumsum(self._weights.sum(axis=1)), 0.5)])
