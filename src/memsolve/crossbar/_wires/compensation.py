"""Choosing targets whose effective matrix is the wanted one. It sees no programmed device."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._circuits.array import Layout
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels.line_gains import fit_line_gains
from memsolve.crossbar._wires.dissection import solve_array
from memsolve.crossbar._wires.ladders import Ladders, quick_sneak

_MOST_SOLVES, _MOST_ESTIMATES, _REMEMBERED = 24, 30, 8
#: No device is taken to be more accurate than this share of its range.
_FINEST = 1e-5
_SMALLEST_SCALE = 1e-4
_SAMPLES = 2048
#: Targets stay as they are if that is better by this factor, and by this share of the matrix.
_CLEARLY, _NEGLIGIBLE = 1.02, 1e-3
#: An aim is given up once its noise alone is this many times the least error so far.
_HOPELESS = 1.5
#: Rough multiply-adds for each crosspoint. An exact solve takes its own for each cell of a side.
_ADJUST_OPERATIONS, _FIT_OPERATIONS, _EXACT_OPERATIONS = 40, 50, 50


@dataclass(frozen=True)
class CompensationReport:
    """How far the targets could make up for the wires, were each of them met exactly.

    Attributes
    ----------
    scale : float
        The share of the device's range by which the effective matrix holds the largest entry.
        Below 1 it leaves room to strengthen far devices, but device noise counts for more.
    clipped_share : float
        The share of crosspoints that would have needed more than the largest conductance.
    error : float
        The relative error left in the effective matrix, in the Frobenius norm.
    uncompensated_error : float
        The same without compensation, and before any gain.
    up_to_line_gains : bool
        True if evening out the whole array would have cost too much in noise. The effective
        matrix is then right, to within `error`, only after the gain of each line.
    """

    scale: float
    clipped_share: float
    error: float
    uncompensated_error: float
    up_to_line_gains: bool = False


def compensate(
    wanted: Array, device: Device, layout: Layout, ohms: float, tolerance: float | None
) -> tuple[Array, CompensationReport, int]:
    """Return the entries to program in place of `wanted`. Both are shares of the range.

    `tolerance` is the tile's ``wire_tolerance``. The last result counts the multiply-adds.
    """
    size = float(np.linalg.norm(wanted))
    if not (ohms and size):
        return wanted, CompensationReport(1.0, 0.0, 0.0, 0.0), 0
    pair = _Pair(wanted, device, layout, ohms, tolerance)
    effective, _ = pair.solve()
    before = float(np.linalg.norm(effective - wanted)) / size
    best = wanted, CompensationReport(1.0, 0.0, before, before)
    least = _CLEARLY * pair.error_after_gains(effective) + _NEGLIGIBLE * size
    # To match the weakest corner of a heavily loaded array can cost more in noise than it mends.
    # The second aim leaves to the gains of the lines all that they can do.
    for profile in (1.0, 1 / np.outer(*fit_line_gains(effective, wanted))):
        pair.aim(profile)
        for effective in _attempts(pair):
            miss = float(np.linalg.norm(effective / (pair.scale * profile) - wanted)) / size
            if miss < before and (total := pair.error_after_gains(effective)) < least:
                clipped = float(np.mean(np.abs(pair.levels) >= 1))
                report = CompensationReport(pair.scale, clipped, miss, before, np.ndim(profile) > 0)
                least, best = total, (pair.levels, report)
            if pair.noise_at_outputs(1 / (pair.scale * profile)) > _HOPELESS * least:
                break
        if best[0] is not wanted:
            break
    return *best, pair.operations


def _attempts(pair: "_Pair") -> Iterator[Array]:
    """Steer the pair towards its aim, and yield the effective matrix of each attempt."""
    sneak, history = np.zeros(pair.levels.shape), deque[tuple[Array, Array]](maxlen=_REMEMBERED)
    for _ in range(_MOST_SOLVES):
        for _ in range(_MOST_ESTIMATES):
            if pair.adjust(sneak) < pair.precision:
                break
        effective, found = pair.solve()
        yield effective
        if np.linalg.norm(found - sneak) < pair.precision * pair.scale:
            return
        history.append((found, found - sneak))
        sneak = _extrapolate(history)


def _extrapolate(history: deque[tuple[Array, Array]]) -> Array:
    """Anderson's mixing of (result, surprise) pairs. Under heavy loads plain repeats diverge."""
    results, surprises = (np.array(side) for side in zip(*history, strict=True))
    steps = (surprises[:-1] - surprises[-1]).reshape(-1, results[0].size)
    weights = np.linalg.lstsq(steps.T, -surprises[-1].ravel(), rcond=1e-8)[0]
    return results[-1] + np.tensordot(weights, results[:-1] - results[-1], 1)


class _Pair:
    """A model of a plus and a minus array, steered by their direct paths between solves."""

    def __init__(
        self, wanted: Array, device: Device, layout: Layout, ohms: float, tolerance: float | None
    ) -> None:
        self.operations = 0
        self._tolerance = math.inf if tolerance is None else tolerance
        self._noise = _pair_noise(wanted, device, layout)
        self._wanted, self._span, self._ohms = wanted, layout.span(device), ohms
        self._floor = layout.floor / self._span
        self.aim(1.0)

    def aim(self, profile: Array | float) -> None:
        """Start afresh, towards the wanted matrix with each entry weakened by `profile`."""
        self._aim, self.scale = self._wanted * profile, 1.0
        noise = self._noise * math.sqrt(self._aim.size) * float(np.mean(profile))
        self.precision = max(noise / 20, _FINEST * float(np.linalg.norm(self._aim)))
        self._set(self._wanted)

    def solve(self) -> tuple[Array, Array]:
        """Return the effective matrix, and the part of it that takes sneak paths."""
        direct = self._arrays[0] * self._shares[0] - self._arrays[1] * self._shares[1]
        needed = self.precision * self.scale * self._span / (np.linalg.norm(direct) or math.inf)
        tolerance = min(float(needed), self._tolerance)
        if (sneak := quick_sneak(self._ladders, direct, tolerance)) is None:
            plus, minus = (solve_array(array, self._ohms) for array in self._arrays)
            sneak = plus - minus - direct
            self.operations += 2 * _EXACT_OPERATIONS * direct.size * min(direct.shape)
        self.operations += sum(ladders.operations for ladders in self._ladders)
        return (direct + sneak) / self._span, np.broadcast_to(sneak / self._span, direct.shape)

    def adjust(self, sneak: Array) -> float:
        """Move the scale and the levels towards what is wanted, and return how far they went."""
        (plus, minus), wanted, before = self._shares, self._aim, self.levels
        offset = sneak + self._floor * (plus - minus)
        reach = np.where(wanted > 0, plus + offset, minus - offset)
        # Only half way, since a lower scale also lightens the load on the wires.
        scale = math.sqrt(self.scale * _best_scale(np.abs(wanted), reach, self.noise_at_outputs()))
        rescaled, self.scale = (scale - self.scale) * wanted, scale
        missing = scale * wanted - offset
        shares = np.maximum(np.where(missing > 0, plus, minus), 1e-30)
        self._set(np.clip(missing / shares, -1, 1))
        return float(np.linalg.norm([(self.levels - before) * shares, rescaled])) / scale

    def error_after_gains(self, effective: Array) -> float:
        """The error that a tile would have with these levels, device noise included."""
        self.operations += _FIT_OPERATIONS * effective.size
        gains = np.outer(*fit_line_gains(effective, self.scale * self._wanted)) / self.scale
        miss = float(np.linalg.norm(gains * effective - self._wanted))
        return math.hypot(miss, self.noise_at_outputs(gains))

    def noise_at_outputs(self, gains: Array | float = 1.0) -> float:
        return self._noise * float(np.linalg.norm(np.multiply(self._shares, gains))) / math.sqrt(2)

    def _set(self, levels: Array) -> None:
        self.levels = levels
        self.operations += _ADJUST_OPERATIONS * levels.size
        self._arrays = [
            self._span * (self._floor + np.maximum(side, 0)) for side in (levels, -levels)
        ]
        self._ladders = [Ladders(array, self._ohms) for array in self._arrays]
        self._shares = [ladders.attenuation for ladders in self._ladders]


def _best_scale(sizes: Array, reach: Array, noise: float) -> float:
    """Minimise the sum of two squared errors: of entries beyond `reach`, and of the noise."""
    gain = 1.0  # 1 / scale, in which that sum is convex; these are Newton's steps
    while (is_short := gain * reach < sizes).any():
        sizes, reach = sizes[is_short], np.maximum(reach[is_short], 0)
        better = float(sizes @ reach) / (float(reach @ reach) + noise**2 + 1e-100)
        if better <= gain * (1 + _FINEST):
            break
        gain = better
    return max(1 / gain, _SMALLEST_SCALE)


def _pair_noise(wanted: Array, device: Device, layout: Layout) -> float:
    """The s.d. of one entry as a share of the range, by the model of the device."""
    span = layout.span(device)
    levels = np.quantile(np.abs(wanted), np.linspace(0, 1, _SAMPLES))
    targets = layout.floor + span * np.array([levels, np.zeros(_SAMPLES)])
    high, low = device.sample(np.clip(targets, *device._target_range()), rng=0) / span
    slope = (high - low) @ levels / (levels @ levels)
    spread = float(np.std(high - low - slope * levels)) / max(slope, 0.1)
    return max(spread / math.sqrt(layout.copies), _FINEST)
