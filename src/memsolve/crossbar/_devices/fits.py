"""The distribution of a reading given its target, learnt from measurements at one time.

Measurements arrive sorted by target. A fit resamples them, and so assumes no shape of the errors.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from memsolve._checks import Array

_POINTS_PER_LEVEL = 100
_MOST_LEVELS = 40
#: Targets that were each measured this often, on average, are the levels themselves.
_REPEATS = 4


class SmoothFit(NamedTuple):
    """A mean curve, and the errors about it in levels of neighbouring targets."""

    mean_knots: Array
    means: Array
    knots: Array  # the bottom of the range, each level's mean target, and the top
    spreads: Array
    starts: Array  # of the levels, in `residuals`
    residuals: Array  # in units of the spread, with mean 0 and s.d. 1 in each level

    def mean(self, targets: Array) -> Array:
        return np.interp(targets, self.mean_knots, self.means)

    def draw(self, targets: Array, choice: Array, rank: Array, scale: float = 1.0) -> Array:
        """Return a reading for each target from two uniform draws, with `scale` times the error."""
        position = np.interp(targets, self.knots, np.arange(len(self.knots)))
        below = np.minimum(position.astype(np.intp), len(self.knots) - 2)
        weight = position - below
        spread = self.spreads[below] + weight * np.diff(self.spreads)[below]
        # An error measured at one of the two nearest levels, the nearer more often.
        level = np.clip(below - (choice >= weight), 0, len(self.knots) - 3)
        residual = _pick(self.residuals, self.starts, level, rank)
        return self.mean(targets) + scale * spread * residual


class StepFit(NamedTuple):
    """A device with separate states. Each stretch of targets gives only the readings it gave."""

    edges: Array  # between the stretches
    starts: Array
    readings: Array

    def mean(self, targets: Array) -> Array:
        return _average(self.readings, self.starts)[np.searchsorted(self.edges, targets)]

    def draw(self, targets: Array, choice: Array, rank: Array, scale: float = 1.0) -> Array:
        readings = _pick(self.readings, self.starts, np.searchsorted(self.edges, targets), rank)
        return readings + (scale - 1) * (readings - self.mean(targets))


Fit = SmoothFit | StepFit


def fit_readings(
    targets: Array, readings: Array, ends: tuple[float, float], *, ranked: bool
) -> Fit:
    """Fit readings for targets between `ends`. If `ranked`, a higher rank draws a higher one."""
    fit: Fit
    repeats = np.r_[0, np.flatnonzero(np.diff(targets)) + 1, len(targets)]
    if len(targets) >= _REPEATS * (len(repeats) - 1):
        fit = _smooth_fit(targets, readings, repeats, repeats, ends, 1)
        slopes = np.abs(np.diff(fit.means[1:-1]) / np.diff(fit.knots[1:-1]))
        has_states = len(slopes) > 3 and np.median(slopes) < 0.1 * slopes.mean()
    else:
        count = int(np.clip(len(targets) // _POINTS_PER_LEVEL, 2, _MOST_LEVELS))
        levels, finer = _levels(targets, count), _levels(targets, max(count, 20))
        has_states = _fills_gaps(
            _smooth_fit(targets, readings, finer, levels, ends, 1), targets, readings
        )
        # Fits at several times must agree at the ends, where few readings lie.
        reach = max(1, count // 4) if ranked else 1
        pieces = _levels(targets, _enough_pieces(targets, readings, count))
        fit = _smooth_fit(targets, readings, pieces, levels, ends, reach)
        if ranked:
            fit = _with_steadier_spreads(fit)
    if has_states:
        starts = _stretches(targets, readings)
        edges = (targets[starts[1:-1] - 1] + targets[starts[1:-1]]) / 2
        fit = StepFit(edges, starts, readings.copy())
    if ranked:
        for start, end in pairwise(fit.starts):
            fit[-1][start:end].sort()
    return fit


def _pick(values: Array, starts: Array, group: Array, rank: Array) -> Array:
    return values[starts[group] + (rank * np.diff(starts)[group]).astype(np.intp)]


def _levels(targets: Array, count: int) -> Array:
    """Return the starts of about `count` equally full levels. Equal targets stay together."""
    cuts = targets[np.arange(1, count) * len(targets) // count]
    cuts = np.searchsorted(targets, cuts, "right" if cuts[0] == targets[0] else "left")
    starts = np.unique([0, *cuts, len(targets)])
    if len(starts) < 3:
        return np.array([0, np.searchsorted(targets, targets[-1]), len(targets)])
    return starts


def _average(values: Array, starts: Array) -> Array:
    return np.add.reduceat(values, starts[:-1]) / np.diff(starts)


def _knots(targets: Array, starts: Array, ends: tuple[float, float]) -> Array:
    inner = np.clip(_average(targets, starts), targets[starts[:-1]], targets[starts[1:] - 1])
    return np.r_[ends[0], inner, ends[1]]


def _mean_curve(
    targets: Array, readings: Array, starts: Array, ends: tuple[float, float], reach: int = 1
) -> tuple[Array, Array]:
    """Join the levels' means, and go on to the ends with the slope over `reach` levels."""
    knots, means = _knots(targets, starts, ends), _average(readings, starts)
    inner, reach = knots[1:-1], min(reach, len(means) - 1)
    outer = [
        means[a] + (means[b] - means[a]) / (inner[b] - inner[a]) * (end - inner[a])
        for a, b, end in ((0, reach, ends[0]), (-1, -1 - reach, ends[1]))
    ]
    return knots, np.r_[outer[0], means, outer[1]]


def _smooth_fit(
    targets: Array,
    readings: Array,
    pieces: Array,
    levels: Array,
    ends: tuple[float, float],
    reach: int,
) -> SmoothFit:
    curve, sizes = _mean_curve(targets, readings, pieces, ends, reach), np.diff(levels)
    errors = readings - np.interp(targets, *curve)
    errors -= np.repeat(_average(errors, levels), sizes)
    spreads = np.sqrt(_average(errors**2, levels))
    # Rounding errors must not grow into a spread borrowed from the next level.
    units = np.where(spreads > 1e-12 * np.ptp(readings), spreads, np.inf)
    knots, residuals = _knots(targets, levels, ends), errors / np.repeat(units, sizes)
    return SmoothFit(*curve, knots, np.pad(spreads, 1, "edge"), levels, residuals)


def _with_steadier_spreads(fit: SmoothFit) -> SmoothFit:
    """Keep a few far readings from deciding the s.d. of their level.

    The mean size of an error is known far better than the s.d. So that is taken from close by,
    and its ratio to the s.d., which says how heavy the tails are, from much of the range.
    """
    levels, spreads = fit.knots[1:-1], fit.spreads[1:-1]

    def blurred(values: Array, share_of_range: float) -> Array:
        distances = (levels[:, None] - levels) / (share_of_range * np.ptp(levels))
        weights = np.exp(-0.5 * distances**2) * np.diff(fit.starts)
        return np.sum(weights * values, axis=1) / weights.sum(axis=1)

    squares = blurred(spreads * _average(np.abs(fit.residuals), fit.starts), 0.05) ** 2
    if not squares.all():
        return fit
    variances = squares * blurred(spreads**2, 0.2) / blurred(squares, 0.2)
    return fit._replace(spreads=np.pad(np.sqrt(variances), 1, "edge"))


def _enough_pieces(targets: Array, readings: Array, least: int) -> int:
    """Return how many pieces the mean curve needs, lest its bends pass for random error.

    Each half of the measurements is predicted from the other, and more pieces must earn their
    place by a tenth of the variance.
    """
    halves = [(targets[first::2], readings[first::2]) for first in (0, 1)]
    if any(known[0] == known[-1] for known, _ in halves):
        return least
    ends, count = (targets[0], targets[-1]), least
    misses = {}
    while count <= min(len(targets) // 2, 4096):
        misses[count] = sum(
            np.sum((np.interp(x, *_mean_curve(*known, _levels(known[0], count), ends)) - y) ** 2)
            for known, (x, y) in (halves, halves[::-1])
        )
        count += -(-count // 2)
    best = min(misses, key=misses.__getitem__)
    return best if misses[best] < 0.9 * misses[least] else least


def _fills_gaps(fit: SmoothFit, targets: Array, readings: Array) -> bool:
    """Whether a smooth fit often gives conductances near which hardly any was measured."""
    measured, count = np.sort(np.maximum(readings, 0)), len(readings)
    radius = 0.004 * np.ptp(measured)

    def lonely(values: Array, own: int) -> int:
        first, last = np.searchsorted(measured, [values - radius, values + radius])
        return int(np.count_nonzero(last - first - own <= count // 1000))

    drawn = np.maximum(fit.draw(targets, *np.random.default_rng(0).random((2, count))), 0)
    return lonely(drawn, 0) > 2 * lonely(measured, 1) + 0.03 * count + 3


def _stretches(targets: Array, readings: Array) -> Array:
    """Cut the targets wherever the mean reading changes by four standard errors."""
    starts, pending = [0, len(targets)], [(0, len(targets))]
    rounding = (1e-9 * np.ptp(readings)) ** 2
    while pending:
        start, end = pending.pop()
        size, centred = end - start, readings[start:end] - readings[start:end].mean()
        left = np.flatnonzero(np.diff(targets[start:end])) + 1
        if len(left):
            gains = np.cumsum(centred)[left - 1] ** 2 * size / (left * (size - left))
            variance = (np.sum(centred**2) - gains.max()) / max(size - 2, 1)
            if gains.max() > 16 * max(variance, rounding):
                starts.append(cut := start + int(left[gains.argmax()]))
                pending += [(start, cut), (cut, end)]
    return np.sort(starts)
