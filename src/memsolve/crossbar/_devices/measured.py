"""Devices made from measurements."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._devices.base import Written
from memsolve.crossbar._devices.built_in import UniformlyAgeingDevice, between_times, warn_beyond
from memsolve.crossbar._devices.fits import Fit, fit_readings
from memsolve.crossbar._noise import Channel, Draws

_FEWEST_POINTS, _FEWEST_AT_A_TIME = 50, 20
#: A second sample of the same experiment may reach this share of the range beyond the first.
_RANGE_SLACK = 0.01


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredDevice(UniformlyAgeingDevice, kind="measured"):
    """A device that resamples measured errors. `fit_device` makes one."""

    targets: Array = field(repr=False)
    readings: Array = field(repr=False)
    times: Array | None = field(default=None, repr=False)

    _has_gain_error = True

    def __post_init__(self) -> None:
        super().__post_init__()
        columns = checked_measurements(self.targets, self.readings, self.times)
        targets = columns[0]
        if targets.size < _FEWEST_POINTS:
            raise ValueError(
                f"too few points: a fit needs at least {_FEWEST_POINTS}, not {targets.size}"
            )
        if targets.min() == targets.max():
            raise ValueError(f"targets must cover a range, but all are {targets.min():g} µS")
        order = np.argsort(targets, kind="stable")
        for name, values in zip(("targets", "readings", "times"), columns, strict=False):
            ordered = values[order]
            ordered.flags.writeable = False
            object.__setattr__(self, name, ordered)
        if not (self._gain > 0 and self.readings.max() > 0 and np.ptp(self.readings)):
            raise ValueError("readings do not rise with their targets; are the two paired up?")

    def __repr__(self) -> str:
        span = f"{self.targets[0]:.4g} to {self.targets[-1]:.4g} µS"
        if self.times is not None:
            span += f", {self.times.min():.3g} to {self.times.max():.3g} s"
        return f"<device fitted to {len(self.targets):,} readings, {span}>"

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def min_conductance(self) -> float:  # type: ignore[override]
        """The lowest target that was measured, in µS."""
        return float(self.targets[0])

    @property
    def max_conductance(self) -> float:  # type: ignore[override]
        """The highest target that was measured, in µS."""
        return float(self.targets[-1])

    @cached_property
    def _moments(self) -> tuple[Array, list[Array]]:
        times = np.zeros(len(self.targets)) if self.times is None else self.times
        ages, groups = group_times(times)
        for age, group in zip(ages, groups, strict=True):
            if not np.ptp(self.targets[group]):
                raise ValueError(
                    f"targets must cover a range at each time, but at {age:g} s do not"
                )
        return ages, groups

    @cached_property
    def _fits(self) -> list[Fit]:
        is_timed = self.times is not None
        ends = self._target_range() if is_timed else (self.targets[0], self.targets[-1])
        return [
            fit_readings(self.targets[group], self.readings[group], ends, ranked=is_timed)
            for group in self._moments[1]
        ]

    @cached_property
    def _gain(self) -> float:
        """The least-squares slope of the earliest readings against their targets."""
        first = self._moments[1][0]
        centred = self.targets[first] - self.targets[first].mean()
        return float(np.sum(centred * self.readings[first]) / np.sum(centred**2))

    def _write(self, targets: Array, draws: Draws) -> Written:
        return Written(self._relax(targets, targets, 0.0, draws))

    @property
    def _has_own_law(self) -> bool:
        return self.times is not None

    def _relax(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        # A device draws the same rank among the measured errors at every time.
        before, weight = between_times(self._moments[0], age)
        arguments = targets, draws.uniform(Channel.LEVEL), draws.uniform(Channel.WRITE)
        readings = self._fits[before].draw(*arguments)
        if weight:
            readings += weight * (self._fits[before + 1].draw(*arguments) - readings)
        return np.maximum(readings, 0).astype(np.float32)

    def _check_age(self, age: float) -> None:
        assert self.times is not None
        warn_beyond(self.times.max(), age, "this device was last measured")

    def _nominal_gain(self) -> float:
        return self._gain

    def _target_range(self) -> tuple[float, float]:
        targets = self.targets if self.times is None else np.unique(self.targets)
        span = targets[-1] - targets[0]
        slack = np.full(2, _RANGE_SLACK * span)
        if self.times is not None and len(targets) > _FEWEST_POINTS:
            # First reads often stand in for targets, and thin out towards the ends.
            tails = np.array([targets[10] - targets[0], targets[-1] - targets[-11]])
            slack = np.clip(5 * tails, slack, span / 4)
        return max(targets[0] - slack[0], 0.0), targets[-1] + slack[1]

    def _extreme_states(self) -> tuple[float, float]:
        return max(float(self.readings.min()), 0.0), float(self.readings.max())


def checked_measurements(targets: Any, readings: Any, times: Any) -> list[Array]:
    """Return the targets, the readings and any times as flat arrays of one length."""
    columns = [_checks.real_array("targets", targets), _checks.real_array("readings", readings)]
    shapes = [column.shape for column in columns]
    if times is not None:
        columns.append(_checks.real_array("times", times))
        try:
            columns = [np.broadcast_to(column, shapes[1]) for column in columns]
        except ValueError:
            raise ValueError(
                f"targets of shape {shapes[0]} and times of shape {columns[2].shape} must both "
                f"broadcast to the shape of the readings, {shapes[1]}"
            ) from None
        if (earliest := columns[2].min(initial=0)) < 0:
            raise ValueError(f"times count from programming, so are not negative like {earliest:g}")
    elif shapes[0] != shapes[1]:
        raise ValueError(
            f"targets and readings must have one shape, not {shapes[0]} and {shapes[1]}"
        )
    if (lowest := columns[0].min(initial=0)) < 0:
        raise ValueError(f"targets are conductances, so not negative like {lowest:g}")
    return [column.ravel() for column in columns]


def group_times(times: Array) -> tuple[Array, list[Array]]:
    """Return the median time and the indices of each group of readings taken at about one time."""
    distinct, counts = np.unique(times, return_counts=True)
    are_exact = counts.min() >= _FEWEST_POINTS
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


def fit_device(
    targets: ArrayLike, readings: ArrayLike, times: ArrayLike | None = None, **effects: Any
) -> MeasuredDevice:
    """Make a device from pairs of target and read-back conductance, both in µS.

    The device keeps the mean and the spread of the readings at each level, and resamples their
    errors, so it has their tails too. If the readings fall into separate states, so does the
    device. A crossbar measures the overall gain from reads and corrects it; entries too small
    for the lowest measured target are programmed to that target.

    Parameters
    ----------
    targets, readings : array_like
        At least 50 pairs, of one shape.
    times : array_like, optional
        Seconds from programming to each reading. The device then ages as the readings do, and
        is interpolated in log time between them. Each device keeps its rank among the errors.
        Before the first time and after the last it stays as it is then; after the last, it
        warns. With `times`, they and `targets` need only broadcast to the shape of `readings`.
        Without, all of the error is fixed at programming.
    **effects
        `read_noise`, `drift_exponent`, `drift_spread`, `drift_onset`, `stuck_at_set` and
        `stuck_at_reset`, as in `PCMDevice`. They come on top of what was measured, so they are off.

    Returns
    -------
    Device

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> targets = rng.uniform(0, 40, 5000)
    >>> device = fit_device(targets, 0.5 * targets * rng.lognormal(0, 0.1, 5000))
    >>> round(device.sample(np.full(1000, 20.0), rng=0).mean())
    10
    """
    return MeasuredDevice(targets=targets, readings=readings, times=times, **effects)  # type: ignore[arg-type]
