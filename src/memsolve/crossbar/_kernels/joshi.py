"""The formulas of `JoshiDevice`, each in one pass. In NumPy they take most of programming."""

from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.fastmath import exp2
from memsolve.crossbar._kernels.intrinsics import bits_of_float, float_from_bits

MAX_CONDUCTANCE = 25.0  # µS
_SQRT_HALF_BITS = 0x3F3504F3


@inline
def _log_level(conductance: float32) -> float32:
    """ln(G / G_max), from the exponent bits and the series of artanh for the rest."""
    level = max(conductance * float32(1 / MAX_CONDUCTANCE), float32(1e-7))
    shifted = int32(bits_of_float(level) - _SQRT_HALF_BITS)
    rest = float_from_bits(int32((shifted & 0x7FFFFF) + _SQRT_HALF_BITS))
    s = (rest - float32(1)) / (rest + float32(1))
    series = float32(2) + s * s * (float32(2 / 3) + s * s * (float32(0.4) + s * s * float32(2 / 7)))
    return s * series + float32(0.69314718) * float32(int32(shifted >> 23))


@kernel
def program(targets: Array, scale: float, normals: Array) -> None:
    """Turn standard normal draws into programmed conductances."""
    for i in range(len(targets)):
        g = targets[i] * float32(1 / MAX_CONDUCTANCE)
        spread = float32(0.26348) + g * (float32(1.9650) - float32(1.1731) * g)
        normals[i] = max(targets[i] + float32(scale) * spread * normals[i], float32(0))


@kernel
def drift_exponents(targets: Array, scale: float, normals: Array) -> None:
    """Turn standard normal draws into drift exponents."""
    for i in range(len(targets)):
        log_g = _log_level(targets[i])
        mean = min(max(float32(0.0244) - float32(0.0155) * log_g, float32(0.049)), float32(0.1))
        spread = float32(-0.0059) - float32(0.0125) * log_g
        spread = min(max(spread, float32(0.008)), float32(0.045))
        normals[i] = float32(scale) * abs(mean + spread * normals[i])


@kernel
def noise_levels(conductances: Array, out: Array) -> None:
    """Fill in Q = min(0.0088 / g^0.65, 0.2)."""
    for i in range(len(conductances)):
        power = exp2(float32(-0.65 / 0.69314718) * _log_level(conductances[i]))
        out[i] = min(float32(0.0088) * power, float32(0.2))
