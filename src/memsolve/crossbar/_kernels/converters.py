"""The converters of signed signals: the DAC, and the ADC at the end of a wire.

Both take a `full_scale`, where 0 follows each vector's largest magnitude, and the `levels` on
either side of zero, where 0 does not round. Both return how many values they clipped.
"""

import numpy as np
from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.intrinsics import (
    bits_of_double,
    bits_of_float,
    double_from_bits,
    float_from_bits,
)

_TINY = float(np.finfo(np.float64).tiny)


@kernel
def convert_inputs(
    vectors: Array, full_scale: float, levels: float, out: Array, scales: Array
) -> int:
    """Map vectors to [-1, 1], so that ``out * scales[:, None]`` are the converted values."""
    clipped = 0
    for vector in range(len(vectors)):
        source, target = vectors[vector], out[vector]
        peak = 0  # magnitudes order like their bit patterns, and an integer maximum vectorises
        for i in range(len(source)):
            peak = max(peak, bits_of_double(abs(source[i])))
        scales[vector] = scale = full_scale if full_scale > 0 else double_from_bits(peak)
        gain = 1 / max(scale, _TINY)
        if double_from_bits(peak) > scale:
            for i in range(len(source)):
                clipped += abs(source[i]) > scale
        for i in range(len(source)):
            target[i] = _round(float32(min(max(source[i] * gain, -1.0), 1.0)), float32(levels))
    return clipped


@kernel
def convert_currents(
    currents: Array, full_scale: float, levels: float, gains: Array, out: Array
) -> int:
    """Convert the current of each wire, and apply its vector's gain."""
    clipped = 0
    for vector in range(len(out)):
        source, target = currents[vector], out[vector]
        peak = int32(0)
        for i in range(len(source)):
            peak = max(peak, bits_of_float(abs(source[i])))
        scale = float32(full_scale) if full_scale > 0 else float_from_bits(peak)
        to_unit, from_unit = float32(1) / max(scale, float32(1e-37)), scale * gains[vector]
        if float_from_bits(peak) > scale:
            for i in range(len(source)):
                clipped += abs(source[i]) > scale
        for i in range(len(source)):
            unit = min(max(source[i] * to_unit, float32(-1)), float32(1))
            target[i] = from_unit * _round(unit, float32(levels))
    return clipped


@inline
def _round(unit: float32, levels: float32) -> float32:
    return np.rint(unit * levels) * (float32(1) / max(levels, float32(1))) if levels > 0 else unit
