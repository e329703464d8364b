"""All that is learnt from a table of measurements: fits at each time, and the failed cells."""

from functools import cached_property, lru_cache

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._devices.built_in import between_times
from memsolve.crossbar._devices.fits import Fit, fit_readings
from memsolve.crossbar._devices.screening import FAILURES, Failures, Kind, classify, usual_targets

FEWEST_POINTS, _FEWEST_AT_A_TIME = 50, 20
#: A second sample of the same experiment may reach this share of the range beyond the first.
_RANGE_SLACK = 0.01


class EmpiricalModel:
    """Fits to rows sorted by target. `targets`, `readings` and `times` are the working cells'."""

    def __init__(
        self, targets: Array, readings: Array, times: Array | None, *, robust: bool
    ) -> None:
        self.is_timed = times is not None
        moments = np.zeros(len(targets)) if times is None else times
        self.kinds, in_range = np.full(len(targets), Kind.WORKING, np.uint8), targets
        if robust:
            self.kinds = _screen(targets, readings, moments)
            in_range = targets[usual_targets(targets)]
        self.low, self.high = float(in_range[0]), float(in_range[-1])
        self.accepted_range = self._with_slack(targets)
        self.has_rare_targets = self.high < targets[-1]
        self.failures = [
            Failures.among(targets, readings, self.kinds == kind)
            for kind in FAILURES
            if kind in self.kinds
        ]
        works = self.kinds == Kind.WORKING
        self.targets, self.readings, self.times = targets[works], readings[works], moments[works]
        self.ages, self.groups = group_times(self.times)
        for age, group in zip(self.ages, self.groups, strict=True):
            if not np.ptp(self.targets[group]):
                raise ValueError(
                    f"targets must cover a range at each time, but at {age:g} s do not"
                )
        self._ends = self._with_slack(in_range) if self.is_timed else (self.low, self.high)

    @cached_property
    def gain(self) -> float:
        """The least-squares slope of the earliest readings against their targets."""
        first = self.groups[0]
        centred = self.targets[first] - self.targets[first].mean()
        return float(np.sum(centred * self.readings[first]) / np.sum(centred**2))

    @cached_property
    def _fits(self) -> list[Fit]:
        return [self.fit(group) for group in self.groups]

    def fit(self, rows: Array) -> Fit:
        """Fit some working cells of one time."""
        targets, readings = self.targets[rows], self.readings[rows]
        return fit_readings(targets, readings, self._ends, ranked=self.is_timed)

    def draw(self, targets: Array, age: float, choice: Array, rank: Array, scale: float) -> Array:
        """Return working cells' conductances, whose errors about the mean are times `scale`."""
        # A device draws the same rank among the measured errors at every time.
        before, weight = between_times(self.ages, age)
        arguments = targets, choice, rank, scale
        readings = self._fits[before].draw(*arguments)
        if weight:
            readings += weight * (self._fits[before + 1].draw(*arguments) - readings)
        if self.has_rare_targets:  # only `sample` asks for these
            readings += self.gain * np.maximum(targets - self._ends[1], 0)
        return np.maximum(readings, 0)

    def _with_slack(self, targets: Array) -> tuple[float, float]:
        targets = np.unique(targets) if self.is_timed else targets
        span = targets[-1] - targets[0]
        slack = np.full(2, _RANGE_SLACK * span)
        if self.is_timed and len(targets) > FEWEST_POINTS:
            # First reads often stand in for targets, and thin out towards the ends.
            tails = np.array([targets[10] - targets[0], targets[-1] - targets[-11]])
            slack = np.clip(5 * tails, slack, span / 4)
        return max(targets[0] - slack[0], 0.0), targets[-1] + slack[1]


def are_working(targets: Array, readings: Array, times: Array) -> Array:
    """Which of these rows, in any order, a fit would take for working cells within its range."""
    order = np.argsort(targets, kind="stable")
    kinds = _screen(targets[order], readings[order], times[order])
    return kinds[np.argsort(order)] == Kind.WORKING


def _screen(targets: Array, readings: Array, times: Array) -> Array:
    usual = np.flatnonzero(usual_targets(targets))
    return classify(targets, readings, [usual[group] for group in group_times(times[usual])[1]])


def shared_model(
    targets: Array, readings: Array, times: Array | None, *, robust: bool
) -> EmpiricalModel:
    """Return one model for equal tables, so that a sweep does not fit each copy of a device."""
    columns = (targets, readings) if times is None else (targets, readings, times)
    return _model_of(robust, *(column.tobytes() for column in columns))


@lru_cache(maxsize=2)
def _model_of(robust: bool, *columns: bytes) -> EmpiricalModel:
    targets, readings, *times = (np.frombuffer(column) for column in columns)
    return EmpiricalModel(targets, readings, times[0] if times else None, robust=robust)


def group_times(times: Array) -> tuple[Array, list[Array]]:
    """Return the median time and the indices of each group of readings taken at about one time."""
    distinct, counts = np.unique(times, return_counts=True)
    are_exact = counts.min() >= FEWEST_POINTS
    openings, size, left = [distinct[0]], 0, len(times)
    for index, (time, count) in enumerate(zip(distinct.tolist(), counts.tolist(), strict=True)):
        if min(size, left) >= _FEWEST_AT_A_TIME:
            follows_a_gap = are_exact or time > 1.5 * distinct[index - 1]
            is_full = time > 2 * openings[-1] and min(size, left) >= 10 * _FEWEST_AT_A_TIME
            if follows_a_gap or is_full:
                openings.append(time)
                size = 0
        size, left = size + count, left - count
    labels = np.searchsorted(openings, times, "right") - 1
    groups = [np.flatnonzero(labels == label) for label in range(len(openings))]
    return np.array([np.median(times[group]) for group in groups]), groups
