"""Reading a tile: pulse widths in, and currents out through converters of a fixed range."""

from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from memsolve._checks import Array
from memsolve._threads import single_threaded_blas
from memsolve.crossbar._kernels.tiles import REGISTERS
from memsolve.crossbar._noise import Channel, NoiseStream
from memsolve.crossbar._wires.bank import Bank, read_events
from memsolve.crossbar._wires.circuit import Circuit
from memsolve.crossbar._wires.trim import Trim

#: Of an input that has no steps to run out of.
_MOST_HALVINGS = 24
_FEWEST_PROBES, _RANGING_PROBES, _PROBES_AT_ONCE = 16, 4, 256
#: Later noise must not depend on the converters, so ranging takes a fixed stretch of the stream.
_RANGING_OPERATIONS = 1024


@lru_cache(4)
def _hadamard(order: int) -> Array:
    return hadamard(order, np.int8)


class Converters(NamedTuple):
    """The settings of a tile's DACs and ADCs. The two errors are in steps."""

    dac_bits: int | None
    adc_bits: int | None
    adc_noise: float
    adc_nonlinearity: float

    @property
    def adc_levels(self) -> int:
        """The steps on either side of zero, or 0 without rounding."""
        return 2 ** (self.adc_bits - 1) - 1 if self.adc_bits else 0

    @property
    def most_halvings(self) -> int:
        """How often an input can be halved before its longest pulse is a single step."""
        return self.dac_bits - 2 if self.dac_bits else _MOST_HALVINGS


class TileReadout:
    """A circuit with its periphery. Currents are given per volt of the read pulses, and so in µS.

    What reads change (the clock, the place in the noise, the drift gain and the counts) is kept
    in `registers` alone, where the kernel finds it.
    """

    def __init__(
        self, circuit: Circuit, converters: Converters, stream: NoiseStream, clock: float = 0.0
    ) -> None:
        self.circuit, self.converters, self._stream = circuit, converters, stream
        self.trim: Trim | None = None
        self.registers = np.zeros(1, REGISTERS)
        self._set(
            rows=circuit.shape[0],
            columns=circuit.shape[1],
            devices=circuit.array.device_count,
            unit=circuit.array.unit,
            dac_bits=converters.dac_bits or 0,
            most_halvings=converters.most_halvings,
            adc_levels=converters.adc_levels,
            adc_noise=converters.adc_noise,
            adc_nonlinearity=converters.adc_nonlinearity,
            position=stream.position,
            clock=clock,
            drift=1.0,
        )
        self._connect()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.registers = self.registers.copy()  # a pickle may hand back a read-only array
        self._connect()

    @property
    def clock(self) -> float:
        return float(self.registers["clock"][0])

    @clock.setter
    def clock(self, seconds: float) -> None:
        self._set(clock=seconds, fresh_until=0.0)

    @property
    def drift(self) -> float:
        """The latest reading of the probe, over that just after programming."""
        return float(self.registers["drift"][0])

    @property
    def bank(self) -> Bank:
        """This tile alone. It is made anew each time, since keeping it would form a cycle."""
        return Bank([self], [(0, 0)], self.circuit.shape)

    def copy_stream(self) -> NoiseStream:
        return NoiseStream(self._stream.seed, int(self.registers["position"][0]))

    def events(self) -> Counter[str]:
        return read_events(self.registers)

    def refresh(self) -> None:
        self._set(fresh_until=self.circuit.follow(self.clock))

    def install(self, trim: Trim, drift: float = 1.0) -> None:
        self.trim = trim
        self._set(adc_range=trim.adc_range, transposed_adc_range=trim.transposed_adc_range)
        self._set(drift=drift)
        self._connect()

    def read(self, vectors: Array, full_scale: float, halvings: int = 0) -> Array:
        """Multiply with each row of a stack, without any gain, and at this range of the ADC."""
        usual = float(self.registers["adc_range"][0])
        try:
            self._set(adc_range=full_scale)
            return self.bank.currents(vectors, halvings)[0]
        finally:
            self._set(adc_range=usual)

    def survey(self, largest_crosspoint: float) -> Array:
        """Measure the whole effective matrix, from one product with each row of a Hadamard matrix.

        Driving one line at a time would take as long, but lose small entries below the ADC's step.
        """
        inputs = self.circuit.shape[1]
        count = max(_FEWEST_PROBES, 1 << (inputs - 1).bit_length())
        patterns = _hadamard(count)[:, :inputs]
        signs = self.random_signs()  # so that no pattern lines up with the matrix
        after_ranging = int(self.registers["position"][0]) + _RANGING_OPERATIONS
        full_scale = self._find_range(largest_crosspoint * inputs)
        self._set(position=after_ranging)
        measured = np.zeros(self.circuit.shape)
        with single_threaded_blas():
            for start in range(0, count, _PROBES_AT_ONCE):
                probes = patterns[start : start + _PROBES_AT_ONCE] * signs
                measured += self.read(probes, full_scale).T @ probes
        return measured / count

    def random_signs(self) -> Array:
        stream = self.copy_stream()
        draws = stream.draws(self.circuit.shape[1])
        self._set(position=stream.position)
        return np.where(draws.uniform(Channel.LEVEL) < 0.5, -1.0, 1.0)

    def _find_range(self, widest: float) -> float:
        """Narrow the ADC's range until it suits the products with vectors of random signs."""
        if not (steps := self.converters.adc_levels):
            return widest
        probes = np.array([self.random_signs() for _ in range(_RANGING_PROBES)])
        full_scale = widest
        while full_scale > 1e-9 * widest:
            peak = np.abs(self.read(probes, full_scale)).max() + full_scale / (2 * steps)
            if 1.5 * peak > 0.8 * full_scale:
                break
            full_scale = 1.5 * float(peak)
        return full_scale * steps / (steps + 1)  # the fewer its steps, the more it may clip

    def _connect(self) -> None:
        """Tell the kernel where the arrays lie, which differs in each copy."""
        arrays = {"means": self.circuit.means, "variances": self.circuit.variances}
        if self.trim:
            arrays |= {"row_gains": self.trim.row_gains, "column_gains": self.trim.column_gains}
        self._set(**{name: array.ctypes.data for name, array in arrays.items()})
        self._set(seed=self._stream.seed, fresh_until=0.0)

    def _set(self, **values: float) -> None:
        for name, value in values.items():
            self.registers[name] = value
