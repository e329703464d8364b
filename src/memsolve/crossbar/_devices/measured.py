"""Devices made from measurements."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._devices.base import Written
from memsolve.crossbar._devices.built_in import UniformlyAgeingDevice
from memsolve.crossbar._noise import Channel, Draws

_FEWEST_POINTS = 50
_POINTS_PER_LEVEL = 100
_MOST_LEVELS = 40
#: A second sample of the same experiment may reach this share of the range beyond the first.
_RANGE_SLACK = 0.01


class _Fit(NamedTuple):
    """Measurements grouped into levels of neighbouring targets."""

    knots: Array  # the lowest target, each level's mean target, and the highest target
    means: Array  # of the readings, at the knots
    spreads: Array
    level_starts: Array  # into `residuals`
    residuals: Array  # in units of the spread, with mean 0 and s.d. 1 in each level


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredDevice(UniformlyAgeingDevice, kind="measured"):
    """A device that resamples measured errors. `fit_device` makes one."""

    targets: Array = field(repr=False)
    readings: Array = field(repr=False)

    _has_gain_error = True

    def __post_init__(self) -> None:
        super().__post_init__()
        targets = _checks.real_array("targets", self.targets)
        readings = _checks.real_array("readings", self.readings)
        if targets.shape != readings.shape:
            raise ValueError(
                f"targets and readings must have one shape, not {targets.shape} and "
                f"{readings.shape}"
            )
        if targets.size < _FEWEST_POINTS:
            raise ValueError(
                f"too few points: a fit needs at least {_FEWEST_POINTS}, not {targets.size}"
            )
        if targets.min() < 0:
            raise ValueError(f"targets are conductances, so not negative like {targets.min():g}")
        if targets.min() == targets.max():
            raise ValueError(f"targets must cover a range, but all are {targets.min():g} µS")
        order = np.argsort(targets, axis=None, kind="stable")
        for name, values in (("targets", targets), ("readings", readings)):
            ordered = values.ravel()[order]
            ordered.flags.writeable = False
            object.__setattr__(self, name, ordered)
        if self._fit.means[-2] <= max(self._fit.means[1], 0):
            raise ValueError("readings do not rise with their targets; are the two paired up?")

    def __repr__(self) -> str:
        span = f"{self.targets[0]:.4g} to {self.targets[-1]:.4g} µS"
        return f"<device fitted to {len(self.targets):,} readings, {span}>"

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def max_conductance(self) -> float:  # type: ignore[override]
        return float(self.targets[-1])

    @cached_property
    def _fit(self) -> _Fit:
        targets, readings = self.targets, self.readings
        count = np.clip(len(targets) // _POINTS_PER_LEVEL, 2, _MOST_LEVELS)
        # Equal targets stay in one level, so a few repeated targets give one level each.
        cuts = targets[np.arange(1, count) * len(targets) // count]
        cuts = np.searchsorted(targets, cuts, "right" if cuts[0] == targets[0] else "left")
        starts = np.unique([0, *cuts, len(targets)])
        if len(starts) < 3:
            starts = np.array([0, np.searchsorted(targets, targets[-1]), len(targets)])

        def by_level(values: Array) -> Array:
            return np.add.reduceat(values, starts[:-1]) / np.diff(starts)

        def by_point(values: Array) -> Array:
            return np.repeat(values, np.diff(starts))

        def to_the_ends(values: Array) -> Array:
            slopes = np.diff(values) / np.diff(levels)
            first = values[0] + slopes[0] * (targets[0] - levels[0])
            return np.r_[first, values, values[-1] + slopes[-1] * (targets[-1] - levels[-1])]

        levels = np.clip(by_level(targets), targets[0], targets[-1])
        knots, means = np.r_[targets[0], levels, targets[-1]], to_the_ends(by_level(readings))
        errors = readings - np.interp(targets, knots, means)
        errors -= by_point(by_level(errors))
        spreads = np.sqrt(by_level(errors**2))
        residuals = errors / by_point(np.where(spreads > 0, spreads, 1))
        return _Fit(knots, means, np.pad(spreads, 1, "edge"), starts, residuals)

    def _write(self, targets: Array, draws: Draws) -> Written:
        fit = self._fit
        position = np.interp(targets, fit.knots, np.arange(len(fit.knots)))
        below = np.minimum(position.astype(np.intp), len(fit.knots) - 2)
        weight = position - below
        mean = fit.means[below] + weight * np.diff(fit.means)[below]
        spread = fit.spreads[below] + weight * np.diff(fit.spreads)[below]
        # An error measured at one of the two nearest levels, the nearer more often.
        level = np.clip(below - (draws.uniform(Channel.LEVEL) >= weight), 0, len(fit.knots) - 3)
        within = draws.uniform(Channel.WRITE) * np.diff(fit.level_starts)[level]
        residual = fit.residuals[fit.level_starts[level] + within.astype(np.intp)]
        return Written(np.maximum(mean + spread * residual, 0).astype(np.float32))

    def _floor(self) -> float:
        return float(self.targets[0])

    def _nominal_gain(self) -> float:
        return float(np.polyfit(self.targets, self.readings, 1)[0])

    def _target_range(self) -> tuple[float, float]:
        slack = _RANGE_SLACK * (self.targets[-1] - self.targets[0])
        return max(self.targets[0] - slack, 0.0), self.targets[-1] + slack

    def _extreme_states(self) -> tuple[float, float]:
        return max(float(self.readings.min()), 0.0), float(self.readings.max())


def fit_device(targets: ArrayLike, readings: ArrayLike, **effects: Any) -> MeasuredDevice:
    """Make a device from pairs of target and read-back conductance, both in µS.

    The device keeps the mean and the spread of the readings at each level, and resamples their
    errors, so it has their tails too. All of that error is fixed at programming. A crossbar
    measures the overall gain from reads and corrects it; entries too small for the lowest
    measured target are programmed to that target.

    Parameters
    ----------
    targets, readings : array_like
        At least 50 pairs, of one shape.
    **effects
        `read_noise`, `drift_exponent`, `drift_spread`, `drift_onset`, `stuck_at_set` and
        `stuck_at_reset`, as in `PCMDevice`. One read cannot reveal them, so they are off.

    Returns
    -------
    device
        It has `sample` and `max_conductance`, and goes into a `PCMCrossbar`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> targets = rng.uniform(0, 40, 5000)
    >>> device = fit_device(targets, 0.5 * targets * rng.lognormal(0, 0.1, 5000))
    >>> round(device.sample(np.full(1000, 20.0), rng=0).mean())
    10
    """
    return MeasuredDevice(targets=targets, readings=readings, **effects)  # type: ignore[arg-type]
