"""Reading a tile: pulse widths in, and currents out through converters of a fixed range."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from memsolve._checks import Array
from memsolve._threads import single_threaded_blas
from memsolve.crossbar._circuits.periphery import Converter
from memsolve.crossbar._circuits.readouts import READ_CYCLE
from memsolve.crossbar._kernels.parallel import ReadNoise
from memsolve.crossbar._noise import Channel, NoiseStream
from memsolve.crossbar._wires.circuit import Circuit

#: Of an input that has no steps to run out of.
_MOST_HALVINGS = 24
_FEWEST_PROBES, _RANGING_PROBES, _PROBES_AT_ONCE = 16, 4, 256
# Later noise must not depend on the converters, for an error budget subtracts twins with and
# without them. So ranging takes a fixed stretch of the stream, and repeats take none of it.
_RANGING_OPERATIONS, _REPEAT_OFFSET = 1024, 0x4F1BBCDCBFA53E0B


@dataclass(eq=False)
class TileReadout:
    """Currents are given per volt of the read pulses, and so in µS."""

    circuit: Circuit
    dac_bits: int | None
    adc_bits: int | None
    stream: NoiseStream
    clock: float = 0.0

    @property
    def most_halvings(self) -> int:
        """How often an input can be halved before its longest pulse is a single step."""
        return self.dac_bits - 2 if self.dac_bits else _MOST_HALVINGS

    def read(
        self,
        vectors: Array,
        full_scale: float,
        tally: Counter[str],
        *,
        transposed: bool = False,
        halvings: int = 0,
    ) -> Array:
        """Multiply with each row of `vectors`, and repeat at half the input those that clip."""
        noise = ReadNoise(1.0, self.stream.seed, self.stream.advance(len(vectors)))
        return self._attempt(vectors, full_scale, tally, transposed, halvings, noise)

    def _attempt(
        self,
        vectors: Array,
        full_scale: float,
        tally: Counter[str],
        transposed: bool,
        halvings: int,
        noise: ReadNoise,
    ) -> Array:
        count = len(vectors)
        # Shorter pulses have fewer steps. Currents and their noise shrink in proportion, which
        # to the ADC is the same as a wider range.
        dac = Converter(self.dac_bits and self.dac_bits - halvings, None)
        steps = Converter(self.dac_bits, None).signed_terms[1]
        shrinkage = steps / dac.signed_terms[1] if steps else 2.0**halvings
        adc = Converter(self.adc_bits, self.adc_bits and full_scale * shrinkage)

        inputs, scales, _ = dac.convert_inputs(vectors)
        currents = self.circuit.moments(self.clock).currents(inputs, noise, transposed=transposed)
        outputs, clipped = adc.convert_currents(currents, scales)

        self.clock += count * READ_CYCLE
        tally["device_reads"] += self.circuit.array.device_count * count
        tally["read_cycles"] += count
        tally["input_conversions"] += inputs.size
        tally["output_conversions"] += outputs.size
        tally["clipped_outputs"] += clipped
        if clipped and halvings < self.most_halvings:
            again = np.abs(currents).max(axis=1) > np.float32(adc.full_scale)
            fresh = noise._replace(seed=(noise.seed + _REPEAT_OFFSET) % 2**63)
            outputs[again] = self._attempt(
                vectors[again], full_scale, tally, transposed, halvings + 1, fresh
            )
        return outputs

    def survey(self, largest_crosspoint: float, tally: Counter[str]) -> Array:
        """Measure the whole effective matrix, from one product with each row of a Hadamard matrix.

        Driving one line at a time would take as long, but lose small entries below the ADC's step.
        """
        inputs = self.circuit.shape[1]
        count = max(_FEWEST_PROBES, 1 << (inputs - 1).bit_length())
        patterns = hadamard(count, np.int8)[:, :inputs]
        signs = self.random_signs()  # so that no pattern lines up with the matrix
        after_ranging = self.stream.position + _RANGING_OPERATIONS
        full_scale = self._find_range(largest_crosspoint * inputs, tally)
        self.stream.position = after_ranging
        measured = np.zeros(self.circuit.shape)
        with single_threaded_blas():
            for start in range(0, count, _PROBES_AT_ONCE):
                probes = patterns[start : start + _PROBES_AT_ONCE] * signs
                measured += self.read(probes, full_scale, tally).T @ probes
        return measured / count

    def random_signs(self) -> Array:
        draws = self.stream.draws(self.circuit.shape[1])
        return np.where(draws.uniform(Channel.LEVEL) < 0.5, -1.0, 1.0)

    def _find_range(self, widest: float, tally: Counter[str]) -> float:
        """Narrow the ADC's range until it suits the products with vectors of random signs."""
        if not (steps := Converter(self.adc_bits, None).signed_terms[1]):
            return widest
        probes = np.array([self.random_signs() for _ in range(_RANGING_PROBES)])
        full_scale = widest
        while full_scale > 1e-9 * widest:
            peak = np.abs(self.read(probes, full_scale, tally)).max() + full_scale / (2 * steps)
            if 1.5 * peak > 0.8 * full_scale:
                break
            full_scale = 1.5 * float(peak)
        return full_scale * steps / (steps + 1)  # the fewer its steps, the more it may clip
