"""The converters around an array."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._circuits.buffers import aligned
from memsolve.crossbar._kernels.converters import convert_currents, convert_inputs


class Converter(NamedTuple):
    """A DAC or an ADC. None means unrounded, and a range that suits the signal."""

    bits: int | None
    full_scale: float | None

    @property
    def signed_terms(self) -> tuple[float, float]:
        """The full scale and the levels on either side of zero, with 0 for None."""
        return self.full_scale or 0.0, 2.0 ** (self.bits - 1) - 1 if self.bits else 0.0

    def convert_inputs(self, vectors: Array) -> tuple[Array, Array, int]:
        """Return vectors in units of their full scales, those scales, and the clip count."""
        out, scales = aligned(vectors.shape, float32), np.empty(len(vectors))
        return out, scales, convert_inputs(vectors, *self.signed_terms, out, scales)

    def convert_currents(self, currents: Array, gains: Array) -> tuple[Array, int]:
        """Return a stack of converted currents, each times its gain, and the clip count."""
        out = np.empty(currents.shape)
        return out, convert_currents(currents, *self.signed_terms, gains, out)


class Periphery(NamedTuple):
    """All that lies between a vector and the array, and between the array and the product."""

    dac: Converter
    adc: Converter
    gain: float  # the matrix value of 1 µS
    window: float  # µA by which the largest input raises the current through 1 µS
