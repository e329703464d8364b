"""The plot of a device beside its measurements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from memsolve import _checks, _labels
from memsolve._checks import Array, Seed
from memsolve._extras import require
from memsolve.crossbar import Device, MeasuredDevice
from memsolve.crossbar.internal import read_table
from memsolve.plot._axes import axes_or_new
from memsolve.plot._device_statistics import DEFAULT_AGES, DeviceStatistics, Moments
from memsolve.plot._fitting import fit_labels, room_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 3000  # for each age
_LEGEND: dict[str, Any] = {"fontsize": "small", "loc": "upper left", "frameon": False}


def device(
    device: Device,
    targets: ArrayLike | None = None,
    readings: ArrayLike | None = None,
    times: ArrayLike | None = None,
    *,
    unit: str | None = None,
    by: Literal["level", "time"] = "level",
    label: str | None = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a device as lines, and measurements as points.

    Four panels show the s.d. and the mean of reading − target in working cells, the readings
    against their targets, and the tails: the share of all readings that lie far from the mean.

    Parameters
    ----------
    device : memsolve.crossbar.Device
    targets, readings : array_like, optional
        Measurements, in any form that `fit_device` takes. A fitted device shows its own by default.
    times : array_like, optional
        Seconds or time deltas from programming to each reading. Without measurements, the ages to
        show; by default these reach to one day.
    unit : str, optional
        That of the measurements, as for `fit_device`. The plot is in µS.
    by : {"level", "time"}
        Plot the s.d. and the mean against the target with a colour for each time, or against time
        with a colour for each fifth of the range.
    label : str, optional
        The name of the device, as a title.
    rng : int or numpy.random.Generator, optional
        Seeds the samples of the device.
    ax : matplotlib.axes.Axes, optional
        Draw only the s.d. here, with the mean on a second y axis. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        That of the s.d. The others are in ``ax.figure.axes``.

    Examples
    --------
    >>> from memsolve.crossbar import WanDevice
    >>> device(WanDevice(), by="time", rng=0).get_xscale()
    'log'
    """
    if not isinstance(device, Device):
        raise TypeError(f"device must be a device, such as PCMDevice(), not {device!r}")
    _checks.choice("by", by, DEFAULT_AGES)
    columns = _measurements(device, targets, readings, times, unit)
    statistics = DeviceStatistics(
        device, columns, DEFAULT_AGES[by] if times is None else times, rng
    )
    if by == "level":
        series = [snapshot.moments for snapshot in statistics.snapshots]
    else:
        series = list(statistics.by_time())

    if ax is None:
        figure = require("matplotlib.pyplot", extra="plot").figure(
            figsize=(10, 6.5), layout="constrained"
        )
        (scatter, ax), (tails, mean_ax) = figure.subplots(2, 2)
        mean_ax.sharex(ax)
        _draw_moments(ax, mean_ax, series, by, are_twins=False)
        _draw_readings(scatter, statistics)
        _draw_tails(tails, statistics)
        title = "lines: device" + "\npoints: measured" * (columns is not None)
        ax.legend(title=title, title_fontsize="small", bbox_to_anchor=(1, 1), **_LEGEND)
    else:
        _draw_moments(axes_or_new(ax), ax.twinx(), series, by, are_twins=True)
        ax.legend(fontsize="x-small")
    if label is not None:
        width, height = room_of(ax)
        (title,), size = fit_labels([str(label)], 0.6 * width, 0.1 * height, "axes.titlesize")
        ax.set_title(title, size=size, **_labels.AS_TYPED)
    return ax


def _measurements(device: Device, targets: Any, readings: Any, times: Any, unit: Any) -> Any:
    """Return the targets, readings and times to draw as points, or None."""
    if (targets is None) != (readings is None) and not hasattr(targets, "columns"):
        raise ValueError("give both targets and readings, or neither")
    if targets is not None:
        return read_table(targets, readings, times, unit)[:3]
    if times is None and isinstance(device, MeasuredDevice):
        return device.targets, device.readings, device.times
    return None


def _colors(count: int, by: str = "level") -> Array:
    palette = require("matplotlib", extra="plot").colormaps[
        "viridis" if by == "level" else "plasma"
    ]
    return palette(np.linspace(0, 0.85, count))


def _draw_moments(
    spread_ax: Axes, mean_ax: Axes, series: list[Moments], by: str, *, are_twins: bool
) -> None:
    line, marker = ("--", "x") if are_twins else ("-", "o")
    for color, (name, model, measured) in zip(_colors(len(series), by), series, strict=True):
        spread_ax.plot(model[:, 0], model[:, 2], color=color, label=name)
        spread_ax.plot(measured[:, 0], measured[:, 2], "o", color=color, ms=4)
        mean_ax.plot(model[:, 0], model[:, 1], line, color=color)
        mean_ax.plot(measured[:, 0], measured[:, 1], marker, color=color, ms=4)
    # A mean that is zero but for sampling error must look flat.
    largest = max(moments.model[:, 2].max() for moments in series)
    mean_ax.update_datalim([(0, -largest / 2), (0, largest / 2)], updatex=False)
    spread_ax.set_ylim(0, 1.05 * spread_ax.dataLim.y1 or 1)
    spread_ax.set_ylabel("s.d. of reading − target (µS)")
    mean_ax.set_ylabel("mean of reading − target (µS)" + ", dashed" * are_twins)
    for ax in (spread_ax, mean_ax):
        if by == "level":
            ax.set_xlabel("target (µS)")
        else:
            ax.set(xlabel="time after programming (s)", xscale="log")
    if not are_twins:
        mean_ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)


def _draw_readings(ax: Axes, statistics: DeviceStatistics) -> None:
    snapshots, (low, high) = statistics.snapshots, statistics.range
    top = 1.3 * max(high, *(snapshot.band.max() for snapshot in snapshots))
    ax.plot([low, high], [low, high], color="0.6", linewidth=0.8)
    for color, snapshot in reversed(list(zip(_colors(len(snapshots)), snapshots, strict=True))):
        name, model, _ = snapshot.moments
        ax.plot(model[:, 0], snapshot.band[0], color=color, linewidth=1, label=name)
        ax.plot(model[:, 0], snapshot.band[1], color=color, linewidth=1)
        targets, readings = snapshot.targets, snapshot.readings
        some = slice(None, None, 1 + len(targets) // _MOST_DOTS)
        ax.plot(targets[some], readings[some], ".", color=color, ms=2, alpha=0.3, zorder=1)
        ax.plot(targets[~snapshot.works], readings[~snapshot.works], "x", color=color, ms=4)
        above = targets[readings > top]
        ax.plot(above, np.full(len(above), 0.98 * top), "^", color=color, ms=5)
    margin = 0.05 * (high - low)
    ax.set(xlim=(low - margin, high + margin), ylim=(-0.02 * top, top))
    ax.set(xlabel="target (µS)", ylabel="reading (µS)")
    handles, names = ax.get_legend_handles_labels()
    title = "90% between the lines"
    ax.legend(handles[::-1], names[::-1], title=title, title_fontsize="small", **_LEGEND)


def _draw_tails(ax: Axes, statistics: DeviceStatistics) -> None:
    snapshots = statistics.snapshots
    pairs = [statistics.deviations(snapshot) for snapshot in snapshots]
    farthest = max(6, *(sizes.max(initial=0) for pair in pairs for sizes in pair))
    distances = np.geomspace(0.5, 1.2 * farthest, 200)
    for color, (sampled, measured) in zip(_colors(len(snapshots)), pairs, strict=True):
        ax.plot(distances, _shares_beyond(sampled, distances), color=color)
        if len(measured):
            ax.plot(distances[::6], _shares_beyond(measured, distances[::6]), "o", c=color, ms=3)
    ax.plot(distances, erfc(distances / np.sqrt(2)), ":", color="0.4", label="Gaussian")
    ax.set(xscale="log", yscale="log", xlim=distances[[0, -1]], ylim=(3e-5, 1))
    ticks = [tick for tick in (1, 2, 3, 5) if farthest < 100] + [10**k for k in range(1, 9)]
    ticks = sorted({1, *(tick for tick in ticks if tick < distances[-1])})
    ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="distance from the mean (s.d.)", ylabel="share of readings beyond it")
    ax.legend(**_LEGEND | {"loc": "upper right"})


def _shares_beyond(sizes: Array, distances: Array) -> Array:
    shares = 1 - np.searchsorted(np.sort(sizes), distances) / len(sizes)
    return np.where(shares > 0, shares, np.nan)
