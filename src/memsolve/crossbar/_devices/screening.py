"""Tells the readings of working cells from those of failed ones, and finds the range of targets.

Every rule rests on medians and percentiles, which a few wild readings cannot move. The limits
are wide, so that the heavy tails of working cells stay in the fit.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from memsolve._checks import Array

#: Readings are compared with a twentieth of those of their time, within these counts.
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 51, 201
# Distances in scales. A scale is the 90th percentile of the errors' sizes: 1.64 s.d. if Gaussian.
_SHORT_SCALES, _OPEN_SCALES, _STUCK_SCALES = 8, 2.5, 15
#: An open cell conducts less than this share of what its neighbours do.
_OPEN_SHARE = 0.05
#: A miss by less than this share of the range is no failure, however exact the other cells are.
_LEAST_MISS = 0.1
#: The rate of a failure is estimated from this many failed cells on either side of a target.
_NEAREST_FAILURES = 10


class Kind(IntEnum):
    """What a row of measurements shows."""

    WORKING = 0
    SHORT = 1
    OPEN = 2
    STUCK = 3  # far from its target, but neither of those
    RARE_TARGET = 4


FAILURES = (Kind.SHORT, Kind.OPEN, Kind.STUCK)


class Failures(NamedTuple):
    """The failed cells of one kind, which a device gives as often as they were measured."""

    targets: Array
    readings: Array
    ranks: Array  # among all rows, by target; with -1 before them and the number of rows after

    @classmethod
    def among(cls, targets: Array, readings: Array, has_failed: Array) -> "Failures":
        ranks = np.r_[-1, np.flatnonzero(has_failed), len(targets)]
        return cls(targets[has_failed], np.maximum(readings[has_failed], 0), ranks)

    def draw(self, targets: Array, lots: Array) -> tuple[Array, Array, Array]:
        """Return which devices fail, their conductances, and each device's chance of failing.

        The chance is a nearest-neighbour estimate: the same at all targets if few cells failed,
        and following the target if many did.
        """
        first = np.maximum(np.searchsorted(self.targets, targets) - _NEAREST_FAILURES, 0)
        end = np.searchsorted(self.targets, targets, "right") + _NEAREST_FAILURES
        end = np.minimum(end, len(self.targets))
        rows = self.ranks[end + 1] - self.ranks[first] - 1
        chances = (end - first) / rows
        failed = np.flatnonzero((lots >= 0) & (lots < chances))
        picks = first[failed] + (lots[failed] * rows[failed]).astype(np.intp)
        return failed, self.readings[np.minimum(picks, end[failed] - 1)], chances


def usual_targets(targets: Array) -> Array:
    """Which of the rising `targets` make up the range, leaving out a thin tail beyond it.

    The outer 2% may reach twice as far as they would at the density of the 10% before them.
    """
    lowest, low, high, highest = np.quantile(targets, [0.02, 0.12, 0.88, 0.98], method="nearest")
    bottom, top = lowest - 0.4 * (low - lowest), highest + 0.4 * (highest - high)
    # A few targets leave wide spaces by chance.
    if targets[-1] - top < max(0.05, 10 / len(targets)) * (top - targets[0]):
        top = targets[-1]
    # A low tail hardly widens the range. Only first reads of open cells are left out there.
    is_usual = (targets >= _OPEN_SHARE * bottom) & (targets <= top)
    return is_usual if lowest < highest else np.ones(len(targets), bool)


def classify(targets: Array, readings: Array, groups: list[Array]) -> Array:
    """Return each row's `Kind`. `groups` list the rows with usual targets, for each time."""
    usual = np.concatenate(groups)
    pairs = [_median_and_scale(targets[group], readings[group]) for group in groups]
    median, scale = np.concatenate(pairs, axis=1)
    top, values = median.max(), readings[usual]
    kinds = np.full(len(targets), Kind.RARE_TARGET, np.uint8)
    kinds[usual] = Kind.WORKING
    if top <= 0:
        return kinds
    # Many shorts side by side must not pass for a wide spread.
    scale, least = np.minimum(scale, top), _LEAST_MISS * top
    ceiling = max(2 * top, np.quantile(median + _SHORT_SCALES * scale, 0.95))
    is_far_from_zero = median > np.maximum(_OPEN_SCALES * scale, least)
    kinds[usual] = np.select(
        [
            values > ceiling,
            is_far_from_zero & (values < _OPEN_SHARE * median),
            np.abs(values - median) > np.maximum(_STUCK_SCALES * scale, least),
        ],
        FAILURES,
        Kind.WORKING,
    )
    # Where first reads stand in for targets, a failed cell has a wild target too.
    is_rare = kinds == Kind.RARE_TARGET
    kinds[is_rare & (readings > max(ceiling, 5 * top))] = Kind.SHORT
    kinds[is_rare & (readings < _OPEN_SHARE * median.min())] = Kind.OPEN
    return kinds


def _median_and_scale(targets: Array, readings: Array) -> Array:
    """The running median of the readings along the targets, and the scale of errors about it."""
    # Failed cells often lie side by side in a table, so equal targets are shuffled.
    order = np.lexsort((np.random.default_rng(0).random(len(targets)), targets))
    size = int(np.clip(len(targets) // 20, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
    size = min(size, len(targets) // 2) | 1
    median = ndimage.median_filter(readings[order], size, mode="reflect")
    scale = ndimage.percentile_filter(np.abs(readings[order] - median), 90, size, mode="reflect")
    # At the ends, a row's neighbours all lie to one side, and may have quite other targets.
    beyond = targets - ndimage.median_filter(targets, size, mode="reflect")
    return np.array([median + beyond, scale + np.abs(beyond) / 4])[:, np.argsort(order)]
