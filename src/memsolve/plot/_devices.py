"""The plot of a device beside its measurements."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks, _labels
from memsolve._checks import Array, Seed
from memsolve._extras import require
from memsolve.crossbar import Device
from memsolve.crossbar.internal import MeasuredDevice, checked_measurements, group_times
from memsolve.plot._axes import axes_or_new
from memsolve.plot._fitting import fit_labels, room_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = 4000  # for each point of a curve
_MOST_COLORS = 6
_DEFAULT_AGES = {"level": (0.0, 86_400.0), "time": (1.0, 86_400.0)}


class _Series(NamedTuple):
    """One colour. Each row of its arrays is a place on the x axis, a mean and an s.d."""

    name: str
    model: Array
    measured: Array


def device(
    device: Device,
    targets: ArrayLike | None = None,
    readings: ArrayLike | None = None,
    times: ArrayLike | None = None,
    *,
    by: Literal["level", "time"] = "level",
    label: str | None = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean and the s.d. of reading − target: a device as lines, measurements as points.

    Parameters
    ----------
    device : memsolve.crossbar.Device
    targets, readings : array_like, optional
        Measurements in µS, as for `fit_device`. A fitted device shows its own by default.
    times : array_like, optional
        Seconds from programming to each reading. Without measurements, the ages to show; by
        default these reach to one day.
    by : {"level", "time"}
        Plot against the target with a colour for each time, or against time with a colour for
        each fifth of the range.
    label : str, optional
        The name of the device, as a title.
    rng : int or numpy.random.Generator, optional
        Seeds the samples of the device.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> from memsolve.crossbar import WanDevice
    >>> device(WanDevice(), by="time", rng=0).get_xscale()
    'log'
    """
    if not isinstance(device, Device):
        raise TypeError(f"device must be a device, such as PCMDevice(), not {device!r}")
    _checks.choice("by", by, _DEFAULT_AGES)
    if (targets is None) != (readings is None):
        raise ValueError("give both targets and readings, or neither")
    if targets is None and times is None and isinstance(device, MeasuredDevice):
        targets, readings, times = device.targets, device.readings, device.times
    comparison = _Comparison(device, targets, readings, times, by, rng)
    series = list(comparison.by_level() if by == "level" else comparison.by_time())

    ax = axes_or_new(ax)
    palette = require("matplotlib", extra="plot").colormaps["viridis"]
    for shade, (name, model, measured) in zip(
        np.linspace(0, 0.85, len(series)), series, strict=True
    ):
        for column, line, marker in ((2, "-", "o"), (1, "--", "x")):
            text = name if column == 2 else None
            ax.plot(model[:, 0], model[:, column], line, color=palette(shade), label=text)
            ax.plot(measured[:, 0], measured[:, column], marker, color=palette(shade), ms=4)
    has_points = targets is not None
    for text, line, marker in (("s.d.", "-", "o"), ("mean", "--", "x")):
        ax.plot([], [], line + marker * has_points, color="0.4", ms=4, label=text)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_ylabel("reading − target (µS)" + "\nlines: device, points: measured" * has_points)
    if by == "level":
        ax.set_xlabel("target (µS)")
    else:
        ax.set(xlabel="time after programming (s)", xscale="log")
    if label is not None:
        width, height = room_of(ax)
        (title,), size = fit_labels([str(label)], 0.7 * width, 0.1 * height, "axes.titlesize")
        ax.set_title(title, size=size, **_labels.AS_TYPED)
    return ax


class _Comparison:
    """A device and any measurements, with the targets and ages at which to compare them."""

    def __init__(
        self, device: Device, targets: Any, readings: Any, times: Any, by: str, rng: Seed
    ) -> None:
        self._device, self._seed = device, int(_checks.generator(rng).integers(2**63))
        self._range = float(device.min_conductance), float(device.max_conductance)
        if targets is None:
            given = _DEFAULT_AGES[by] if times is None else times
            self._ages = np.unique(_checks.real_array("times", given))
            self._targets = self._errors = np.empty(0)
            self._groups = [np.empty(0, int)] * len(self._ages)
        else:
            moments = 0.0 if times is None else times
            self._targets, values, moments = checked_measurements(targets, readings, moments)
            if not values.size:
                raise ValueError("there are no readings to plot")
            self._errors = values - self._targets
            self._ages, self._groups = group_times(moments)

    def by_level(self) -> Iterator[_Series]:
        shown = np.linspace(0, len(self._ages) - 1, min(len(self._ages), _MOST_COLORS))
        for index in shown.round().astype(int):
            age, group = self._ages[index], self._groups[index]
            levels = np.linspace(*self._range, 41)
            model = [self._sampled(level, np.array([level]), age) for level in levels]
            targets, errors = self._targets[group], self._errors[group]
            # Repeated targets are the levels. Others are cut into equally full bins.
            edges = np.unique(targets)
            if len(edges) > 32:
                edges = np.quantile(targets, np.arange(count := min(20, len(edges) // 10)) / count)
            bins = [(targets >= low) & (targets < high) for low, high in pairwise([*edges, np.inf])]
            measured = [_row(targets[b].mean(), errors[b]) for b in bins if b.any()]
            yield _Series(f"after {age:.3g} s", np.array(model), np.reshape(measured, (-1, 3)))

    def by_time(self) -> Iterator[_Series]:
        positive = self._ages[self._ages > 0]
        first, last = positive[[0, -1]] if len(positive) > 1 else _DEFAULT_AGES["time"]
        edges = np.linspace(*self._range, 6)
        fifths = np.digitize(self._targets, edges[1:-1])
        for fifth, (low, high) in enumerate(pairwise(edges)):
            own = np.clip(np.sort(self._targets[fifths == fifth]), *self._range)
            levels = own if len(own) else np.linspace(low, high, _SAMPLES)
            model = [self._sampled(age, levels, age) for age in np.geomspace(first, last, 29)]
            here = (group[fifths[group] == fifth] for group in self._groups)
            pairs = zip(self._ages, here, strict=True)
            measured = [_row(age, self._errors[at]) for age, at in pairs if age and len(at)]
            name = f"{low:.3g} to {high:.3g} µS"
            yield _Series(name, np.array(model), np.reshape(measured, (-1, 3)))

    def _sampled(self, place: float, levels: Array, age: float) -> tuple[float, float, float]:
        targets = levels[np.arange(_SAMPLES) * len(levels) // _SAMPLES]
        return _row(place, self._device.sample(targets, age=age, rng=self._seed) - targets)


def _row(place: float, errors: Array) -> tuple[float, float, float]:
    return place, errors.mean(), errors.std()
