"""The digital-to-analog and analog-to-digital converters."""

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.intrinsics import bits_of_double, double_from_bits

_TINY = float(np.finfo(np.float64).tiny)


@kernel
def convert(values: Array, full_scale: float, levels: float, out: Array, scales: Array) -> int:
    """Map each row of `values` to [-1, 1] in `out`, and return how many values were clipped.

    ``out * scales[:, None]`` are the converted values. A `full_scale` of 0 follows each row's
    largest magnitude, and 0 `levels` leaves values unrounded.
    """
    clipped = 0
    for row in range(len(values)):
        source, target = values[row], out[row]
        scale = full_scale if full_scale > 0 else _largest_magnitude(source)
        scales[row] = scale
        gain, step = 1 / max(scale, _TINY), float32(1 / max(levels, 1))
        for i in range(len(source)):
            clipped += abs(source[i]) > scale
            unit = float32(min(max(source[i] * gain, -1.0), 1.0))
            target[i] = np.rint(unit * float32(levels)) * step if levels > 0 else unit
    return clipped


@inline
def _largest_magnitude(values: Array) -> float:
    # Magnitudes order like their bit patterns, and an integer maximum vectorises.
    largest = 0
    for i in range(len(values)):
        largest = max(largest, bits_of_double(abs(values[i])))
    return double_from_bits(largest)
