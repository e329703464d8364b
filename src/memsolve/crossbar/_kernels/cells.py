"""The state of programmed devices, and how it changes with time."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.fastmath import exp2
from memsolve.crossbar._kernels.intrinsics import bits_of_float

#: Drift exponents and noise levels are kept as 16-bit multiples of this, which reach 0.65.
TRAIT_UNIT = 1e-5
#: I–V deviations are kept as 8-bit multiples of this many standard deviations.
SLOPE_UNIT = 1 / 32


class Cells(NamedTuple):
    """Nine bytes per device, each array of shape (devices per entry, entries)."""

    conductance: Array  # float32, µS just after programming; carries the sign to apply
    drift: Array  # uint16
    noise: Array  # uint16
    slope: Array  # int8


CELL_DTYPES = ("f4", "u2", "u2", "i1")


class ReadModel(NamedTuple):
    """The current through 1 µS, in µA, is ``offset + span * |input|``."""

    offset: float32
    span: float32
    pivot: float32  # the current at which all devices agree, whatever their slope
    slope_unit: float32


@inline
def drift_rate(log_age: float) -> float32:
    return float32(-log_age * TRAIT_UNIT / np.log(2.0))


@inline
def drifted(conductance: float32, drift: int, rate: float32) -> float32:
    return conductance * exp2(rate * float32(np.int32(drift)))


@kernel
def store_cells(
    cells: Cells,
    plane: int,
    start: int,
    conductances: Array,
    signs: Array,
    exponents: Array,
    noise_levels: Array,
    slopes: Array,
) -> None:
    """Round float32 descriptions of devices into their places in `cells`."""
    end = start + len(conductances)
    conductance, drift = cells.conductance[plane, start:end], cells.drift[plane, start:end]
    noise, slope = cells.noise[plane, start:end], cells.slope[plane, start:end]
    for i in range(len(conductances)):
        conductance[i] = -conductances[i] if bits_of_float(signs[i]) < 0 else conductances[i]
    for i in range(len(conductances)):
        drift[i] = _to_units(exponents[i], TRAIT_UNIT, 65535)
        noise[i] = _to_units(noise_levels[i], TRAIT_UNIT, 65535)
    for i in range(len(conductances)):
        slope[i] = _to_units(slopes[i], SLOPE_UNIT, 127)


@inline
def _to_units(value: float32, unit: float, limit: int) -> np.int32:
    return np.int32(min(max(np.rint(value * float32(1 / unit)), float32(-limit)), float32(limit)))


@kernel
def summed_read(cells: Cells, weights: Array, log_age: float) -> tuple[float, float]:
    """Return the mean and the variance of a weighted sum of the conductances in one plane."""
    conductance, drift, noise = cells.conductance[0], cells.drift[0], cells.noise[0]
    rate = drift_rate(log_age)
    mean = variance = 0.0
    for i in range(len(conductance)):
        term = abs(drifted(conductance[i], drift[i], rate)) * weights[i]
        mean += term
        variance += (term * float32(np.int32(noise[i]))) ** 2
    return mean, variance * TRAIT_UNIT**2
