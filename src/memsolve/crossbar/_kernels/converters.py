"""The converters of signed signals: the DAC, and the ADC at the end of a wire.

Both take a `full_scale`, where 0 follows each vector's largest magnitude, and the `levels` on
either side of zero, where 0 does not round. Both return how many values they clipped.
"""

import numpy as np
from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel, ordered_inline, ordered_kernel
from memsolve.crossbar._kernels.intrinsics import (
    bits_of_double,
    bits_of_float,
    double_from_bits,
    float_from_bits,
)

TINY = float(np.finfo(np.float64).tiny)


@ordered_kernel
def convert_inputs(
    vectors: Array, full_scale: float, levels: float, out: Array, scales: Array
) -> int:
    """Map vectors to [-1, 1], so that ``out * scales[:, None]`` are the converted values."""
    clipped = 0
    for vector in range(len(vectors)):
        peak = largest_input(vectors[vector])
        scales[vector] = scale = full_scale if full_scale > 0 else peak
        clipped += count_clipped(vectors[vector], scale, peak)
        fill_inputs(vectors[vector], scale, levels, out[vector])
    return clipped


@kernel
def convert_currents(
    currents: Array, full_scale: float, levels: float, gains: Array, out: Array
) -> int:
    """Convert the current of each wire, and apply its vector's gain."""
    clipped = 0
    for vector in range(len(out)):
        peak = largest_current(currents[vector])
        scale = float32(full_scale) if full_scale > 0 else peak
        clipped += count_clipped(currents[vector], scale, peak)
        fill_outputs(currents[vector], scale, levels, gains[vector], out[vector])
    return clipped


@inline
def largest_input(values: Array) -> float:
    peak = 0  # magnitudes order like their bit patterns, and an integer maximum vectorises
    for i in range(len(values)):
        peak = max(peak, bits_of_double(abs(values[i])))
    return double_from_bits(peak)


@inline
def largest_current(currents: Array) -> float32:
    peak = int32(0)
    for i in range(len(currents)):
        peak = max(peak, bits_of_float(abs(currents[i])))
    return float_from_bits(peak)


@inline
def count_clipped(values: Array, scale: float, peak: float) -> int:
    clipped = 0
    if peak > scale:
        for i in range(len(values)):
            clipped += abs(values[i]) > scale
    return clipped


@inline
def converted_input(share: float, levels: float) -> float32:
    return _round(float32(min(max(share, -1.0), 1.0)), float32(levels))


@ordered_inline
def fill_inputs(values: Array, scale: float, levels: float, out: Array) -> None:
    gain = 1 / max(scale, TINY)
    for i in range(len(values)):
        out[i] = converted_input(values[i] * gain, levels)


@inline
def fill_outputs(currents: Array, scale: float32, levels: float, gain: float, out: Array) -> None:
    to_unit, from_unit = float32(1) / max(scale, float32(1e-37)), scale * gain
    for i in range(len(currents)):
        unit = min(max(currents[i] * to_unit, float32(-1)), float32(1))
        out[i] = from_unit * _round(unit, float32(levels))


@inline
def _round(unit: float32, levels: float32) -> float32:
    return np.rint(unit * levels) * (float32(1) / max(levels, float32(1))) if levels > 0 else unit
