"""The two ways of reading an array: device by device, or a whole wire at a time."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._circuits.array import DeviceArray
from memsolve.crossbar._circuits.buffers import row_runs, transposed_blocks
from memsolve.crossbar._circuits.moments import DenseMoments, Moments, SparseMoments
from memsolve.crossbar._circuits.periphery import Converter, Periphery
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels import parallel
from memsolve.crossbar._kernels.cells import SLOPE_UNIT, ReadModel
from memsolve.crossbar._kernels.chunks import run_kernel
from memsolve.crossbar._kernels.serial import SerialConverter, read_serially
from memsolve.crossbar._kernels.tiles import READ_CYCLE
from memsolve.crossbar._noise import NoiseStream

_NO_LIMIT = 1e30


@dataclass(eq=False)
class Readout(ABC):
    """Multiplies an array with vectors. It holds nothing but derived data."""

    array: DeviceArray
    device: Device
    adc: Converter

    def __post_init__(self) -> None:
        self._curve = self.device._read_curve()
        self._phases = 2 if self._curve.bottom else 1
        self._runs = row_runs(self.array.row_starts, entries=2048)
        self._longest_run = int(np.diff(self.array.row_starts[self._runs]).max())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array, self.device, self.adc)

    @property
    @abstractmethod
    def duration(self) -> float:
        """Seconds that one product takes."""

    @abstractmethod
    def read(
        self,
        vectors: Array,
        dac: Converter,
        gain: float,
        clock: float,
        stream: NoiseStream,
        tally: Counter[str],
        transposed: bool = False,
    ) -> Array:
        """Return gain·Σ G·input, with G in µS, for each row of `vectors`."""

    def log_age(self, clock: float) -> float:
        return float(self.device._log_age(clock))

    def _model(self, unit: float = 1.0) -> ReadModel:
        bottom, top, pivot, slope_spread = self._curve
        currents = (float32(current / unit) for current in (bottom, top - bottom, pivot))
        return ReadModel(*currents, float32(slope_spread * SLOPE_UNIT))  # type: ignore[call-arg]


class SerialReadout(Readout):
    """The paper's chip: one device per cycle, converted alone and summed digitally."""

    def __post_init__(self) -> None:
        super().__post_init__()
        bits, full_scale = self.adc
        if bits:
            full_scale = full_scale or self.device._extreme_states()[1] * self._curve.top
            step = full_scale / (2**bits - 1)
            self._converter = SerialConverter(True, float32(2**bits - 1))
        else:
            step = 1.0
            self._converter = SerialConverter(False, float32(full_scale or _NO_LIMIT))
        runs, array = len(self._runs) - 1, self.array
        self._blocks = (
            np.arange(runs + 1, dtype=np.int64),
            transposed_blocks(runs, len(array.columns), array.column_count),
        )
        self._in_steps = self._model(step)
        self._step_conductance = step / (self._curve.top - self._curve.bottom)

    @property
    def duration(self) -> float:
        return self._phases * self.array.device_count * READ_CYCLE

    def read(
        self,
        vectors: Array,
        dac: Converter,
        gain: float,
        clock: float,
        stream: NoiseStream,
        tally: Counter[str],
        transposed: bool = False,
    ) -> Array:
        array, count = self.array, len(vectors)
        inputs, scales, clipped_inputs = dac.convert_inputs(vectors)
        times = clock + self.duration * np.arange(count)
        blocks, clipped = self._blocks[transposed], np.zeros(1, np.int64)
        shape = (len(blocks) - 1, array.column_count) if transposed else (1, array.row_count)
        sums = np.zeros((count, *shape))
        run_kernel(
            read_serially,
            (len(blocks) - 1) * count,
            array.device_count * count,
            *(blocks, self._runs, self._longest_run, array.row_starts, array.columns, array.cells),
            *(self._in_steps, self._converter, stream.seed, stream.advance(count)),
            self.device._log_age(times),
            np.full(count, self.device._noise_growth(times)),
            *(inputs, transposed, sums, clipped),
        )
        reads = self._phases * array.device_count * count
        for event in ("device_reads", "read_cycles", "input_conversions", "output_conversions"):
            tally[event] += reads
        tally["clipped_inputs"] += clipped_inputs
        tally["clipped_outputs"] += int(clipped[0])
        return sums.sum(axis=1) * (scales * gain * self._step_conductance)[:, None]


class ParallelReadout(Readout):
    """All devices at once. The two phases are subtracted before the one conversion."""

    #: Drift is followed in steps of this in ln t, which change a conductance by about 1e-5.
    _AGE_STEP = 2.0**-12
    #: Dense moments are faster from this density on.
    _DENSE_FROM = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        array = self.array
        entries = len(array.columns)
        self._is_dense = entries >= self._DENSE_FROM * array.row_count * array.column_count
        self._read_model = self._model()
        self._moments_age = math.nan
        self._moments: Moments = (
            DenseMoments((array.row_count, array.column_count), self._read_model)
            if self._is_dense
            else SparseMoments(
                array.row_starts, array.columns, array.column_count, self._read_model
            )
        )
        self._settle(0.0)

    @property
    def duration(self) -> float:
        return self._phases * READ_CYCLE

    def log_age(self, clock: float) -> float:
        return round(super().log_age(clock) / self._AGE_STEP) * self._AGE_STEP

    def read(
        self,
        vectors: Array,
        dac: Converter,
        gain: float,
        clock: float,
        stream: NoiseStream,
        tally: Counter[str],
        transposed: bool = False,
    ) -> Array:
        array, count = self.array, len(vectors)
        self._settle(self.log_age(clock))
        growth = float(self.device._noise_growth(clock))
        noise = parallel.ReadNoise(growth, stream.seed, stream.advance(count))
        periphery = Periphery(dac, self.adc, gain, self._curve.top - self._curve.bottom)
        outputs, *clipped = self._moments.multiply(vectors, periphery, noise, transposed)
        tally["device_reads"] += self._phases * array.device_count * count
        tally["read_cycles"] += self._phases * count
        tally["input_conversions"] += vectors.size
        tally["output_conversions"] += outputs.size
        tally["clipped_inputs"] += clipped[0]
        tally["clipped_outputs"] += clipped[1]
        return outputs

    def _settle(self, log_age: float) -> None:
        """Bring the mean and the variance of each entry up to the devices' age."""
        if log_age == self._moments_age:
            return
        array, self._moments_age = self.array, math.nan
        run_kernel(
            parallel.collapse,
            len(self._runs) - 1,
            array.device_count,
            *(self._runs, self._longest_run, array.row_starts, array.columns, array.cells),
            *(self._read_model, log_age, array.column_count if self._is_dense else 0),
            *(self._moments.means.reshape(-1), self._moments.variances.reshape(-1)),
        )
        self._moments_age = log_age


READOUTS: dict[str, type[Readout]] = {"serial": SerialReadout, "parallel": ParallelReadout}
