"""Counter-based noise and elementary functions, in float32 forms that vectorise.

A draw is a hash of (seed, operation, channel, index). It therefore depends on neither the
order of evaluation nor the thread, and the whole state of a stream is one integer.
The polynomials are minimax fits: 1e-7 relative error for `exp2`, 1e-4 for the normal draws.
"""

import numpy as np
from numpy import float32, int32, uint64

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.intrinsics import (
    add32,
    bits_of_float,
    float_from_bits,
    multiply32,
    shift_right32,
    xor32,
)

_SQRT_HALF_BITS = 0x3F3504F3


@inline
def stream_key(seed: int, operation: int, channel: int) -> uint64:
    """Mix three integers, with the finaliser of SplitMix64 after each."""
    key = uint64(seed)
    for word in (0, operation, channel):
        key += uint64(word + 1) * uint64(0x9E3779B97F4A7C15)
        key = (key ^ (key >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> uint64(27))) * uint64(0x94D049BB133111EB)
        key ^= key >> uint64(31)
    return key


@inline
def random_bits(key: uint64, index: int) -> int32:
    # The multipliers are from Chris Wellons's hash prospector. The key's halves enter at
    # different rounds, so that no stream is a shifted copy of another.
    bits = add32(multiply32(index, 0x1E3779B9), key)
    bits = multiply32(xor32(bits, shift_right32(bits, 16)), 0x21F0AAAD)
    bits = xor32(bits, key >> uint64(32))
    bits = multiply32(xor32(bits, shift_right32(bits, 15)), 0x735A2D97)
    return xor32(bits, shift_right32(bits, 15))


@inline
def normal_pair(key: uint64, index: int) -> tuple[float32, float32]:
    """Two independent standard normal draws by Box–Muller, which reach 6.5 s.d."""
    bits = random_bits(key, index)

    uniform = float32(int32(shift_right32(bits, 1) | 1))  # in (0, 2**31]
    shifted = int32(bits_of_float(uniform) - _SQRT_HALF_BITS)
    octaves = float32(int32(31 - (shifted >> 23)))
    t = float_from_bits(int32((shifted & 0x7FFFFF) + _SQRT_HALF_BITS)) - float32(1)
    tail = float32(-0.67186611) + t * (float32(0.5440766) - t * float32(0.36206365))
    minus_two_log = t * (float32(-1.9999456) + t * (float32(0.99877251) + t * tail))
    radius = np.sqrt(abs(minus_two_log + float32(1.3862944) * octaves))

    turn = float32(multiply32(bits, 0x2C9277B5)) * float32(2.0**-31)  # of a quarter circle
    square = turn * turn
    sine = turn * (float32(1.5703199) - square * (float32(0.6421125) - square * float32(0.0718602)))
    cosine = float32(0.25258009) - square * float32(0.019095615)
    cosine = float32(0.99999329) - square * (float32(1.2334845) - square * cosine)
    cosine = float_from_bits(xor32(bits_of_float(cosine), bits << 31))
    return radius * sine, radius * cosine


@inline
def exp2(x: float32) -> float32:
    x = max(x, float32(-100))
    whole = np.rint(x)
    t = x - whole
    tail = float32(0.055503083) + t * (float32(0.0096718827) + t * float32(0.0013407264))
    power = float32(1) + t * (float32(0.69314721) + t * (float32(0.24022235) + t * tail))
    return float_from_bits(int32(bits_of_float(power) + (int32(whole) << 23)))


@kernel
def fill_normal(seed: int, operation: int, channel: int, start: int, out: Array) -> None:
    key = stream_key(seed, operation, channel)
    for i in range(len(out)):
        out[i] = normal_pair(key, start + i)[0]


@kernel
def fill_uniform(seed: int, operation: int, channel: int, start: int, out: Array) -> None:
    key = stream_key(seed, operation, channel)
    for i in range(len(out)):
        out[i] = 0.5 + random_bits(key, start + i) * 2.0**-32
