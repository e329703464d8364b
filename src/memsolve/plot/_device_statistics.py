"""The numbers behind the plot of a device: its own, and those of any measurements."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve._units import duration
from memsolve.crossbar import Device
from memsolve.crossbar.internal import are_working, group_times, seconds, without_stuck

_SAMPLES = 12_000  # for each point of a curve
_TAIL_SAMPLES = 100_000
_MOST_AGES = 6
DEFAULT_AGES = {"level": (0.0, 86_400.0), "time": (1.0, 86_400.0)}


class Moments(NamedTuple):
    """One colour. Each row of its arrays is a place on the x axis, a mean and an s.d."""

    name: str
    model: Array
    measured: Array


class Snapshot(NamedTuple):
    """The device and the measurements at one age."""

    moments: Moments
    band: Array  # the 5th and the 95th percentile of a reading, at the places of `moments.model`
    age: float
    targets: Array
    readings: Array
    works: Array  # which of the readings are of working cells


class DeviceStatistics:
    """A device and any measurements, compared at the same targets and ages.

    Means and s.d. are those of working cells, since one short would decide them.
    """

    def __init__(self, device: Device, columns: Any, ages: Any, rng: Seed) -> None:
        self._device, self._working = device, without_stuck(device)
        self._seed = int(_checks.generator(rng).integers(2**63))
        self.range = float(device.min_conductance), float(device.max_conductance)
        if columns is None:
            self._ages = np.unique(_checks.real_array("times", seconds(ages)))
            self._targets = self._readings = np.empty(0)
            self._groups, self._works = [np.empty(0, int)] * len(self._ages), np.empty(0, bool)
        else:
            self._targets, self._readings, times = columns
            if not self._readings.size:
                raise ValueError("there are no readings to plot")
            times = np.zeros_like(self._targets) if times is None else times
            self._ages, self._groups = group_times(times)
            self._works = are_working(self._targets, self._readings, times)

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        shown = np.linspace(0, len(self._ages) - 1, min(len(self._ages), _MOST_AGES))
        return [self._snapshot(self._ages[k], self._groups[k]) for k in shown.round().astype(int)]

    def by_time(self) -> Iterator[Moments]:
        positive = self._ages[self._ages > 0]
        first, last = positive[[0, -1]] if len(positive) > 1 else DEFAULT_AGES["time"]
        edges = np.linspace(*self.range, 6)
        fifths = np.where(self._works, np.digitize(self._targets, edges[1:-1]), -1)
        for fifth, (low, high) in enumerate(pairwise(edges)):
            targets = self._spread_like(self._targets[fifths == fifth], low, high, _SAMPLES)
            model = [
                _row(age, targets, self._working.sample(targets, age=age, rng=self._seed))
                for age in np.geomspace(first, last, 29)
            ]
            here = (group[fifths[group] == fifth] for group in self._groups)
            pairs = zip(self._ages, here, strict=True)
            measured = [
                _row(age, self._targets[at], self._readings[at])
                for age, at in pairs
                if age and len(at)
            ]
            name = f"{low:.3g} to {high:.3g} µS"
            yield Moments(name, np.array(model), np.reshape(measured, (-1, 3)))

    def deviations(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """How far the device's and the measured readings lie from its mean, in s.d. of a level."""
        levels, means, spreads = snapshot.moments.model.T
        spreads = np.maximum(spreads, 1e-4 * levels[-1])

        def sizes(targets: Array, readings: Array) -> Array:
            errors = readings - targets - np.interp(targets, levels, means)
            return np.abs(errors) / np.interp(targets, levels, spreads)

        targets = self._spread_like(snapshot.targets, *self.range, _TAIL_SAMPLES)
        sampled = self._device.sample(targets, age=snapshot.age, rng=self._seed)
        return sizes(targets, sampled), sizes(snapshot.targets, snapshot.readings)

    def _snapshot(self, age: float, group: Array) -> Snapshot:
        levels = np.linspace(*self.range, 41)
        sampled = np.array(
            [self._working.sample(np.full(_SAMPLES, g), age=age, rng=self._seed) for g in levels]
        )
        model = [
            _row(level, np.full(_SAMPLES, level), row)
            for level, row in zip(levels, sampled, strict=True)
        ]
        working = group[self._works[group]]
        targets, readings = self._targets[working], self._readings[working]
        # Repeated targets are the levels. Others are cut into equally full bins.
        edges = np.unique(targets)
        if len(edges) > 32:
            edges = np.quantile(targets, np.arange(count := min(20, len(edges) // 10)) / count)
        bins = [(targets >= low) & (targets < high) for low, high in pairwise([*edges, np.inf])]
        measured = [_row(targets[b].mean(), targets[b], readings[b]) for b in bins if b.any()]
        name = f"after {duration(age)}" if age else "as programmed"
        moments = Moments(name, np.array(model), np.reshape(measured, (-1, 3)))
        band = np.quantile(sampled, [0.05, 0.95], axis=1)
        columns = self._targets, self._readings, self._works
        return Snapshot(moments, band, age, *(column[group] for column in columns))

    def _spread_like(self, measured: Array, low: float, high: float, count: int) -> Array:
        """Return `count` targets, distributed as the measured ones are, or else evenly."""
        if not len(measured):
            return np.linspace(low, high, count)
        return np.clip(np.sort(measured), *self.range)[np.arange(count) * len(measured) // count]


def _row(place: float, targets: Array, readings: Array) -> tuple[float, float, float]:
    """The s.d. is about a line, lest a bias that grows with the target pass for spread."""
    errors, centred = readings - targets, targets - targets.mean()
    slope = np.sum(centred * errors) / np.sum(centred**2) if np.ptp(targets) else 0.0
    return place, errors.mean(), np.std(errors - slope * centred)
