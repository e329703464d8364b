"""The two ways of reading an array: device by device, or a whole wire at a time."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._circuits.array import DeviceArray
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels import batches, parallel
from memsolve.crossbar._kernels.cells import SLOPE_UNIT, ReadModel
from memsolve.crossbar._kernels.chunks import run_kernel
from memsolve.crossbar._kernels.converters import convert_inputs, convert_sums
from memsolve.crossbar._kernels.intrinsics import LANES
from memsolve.crossbar._kernels.serial import SerialConverter, read_serially
from memsolve.crossbar._noise import NoiseStream

READ_CYCLE = 1e-6  # s
_NO_LIMIT = 1e30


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
        out, scales = _aligned(vectors.shape, float32), np.empty(len(vectors))
        return out, scales, convert_inputs(vectors, *self.signed_terms, out, scales)


@dataclass(eq=False)
class Readout(ABC):
    """Multiplies an array with inputs in [-1, 1]. It holds nothing but derived data."""

    array: DeviceArray
    device: Device
    adc: Converter

    def __post_init__(self) -> None:
        self._curve = self.device._read_curve()
        self._phases = 2 if self._curve.bottom else 1
        self._runs = _row_runs(self.array.row_starts, entries=2048)
        self._longest_run = int(np.diff(self.array.row_starts[self._runs]).max())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array, self.device, self.adc)

    @property
    @abstractmethod
    def duration(self) -> float:
        """Seconds that one product takes."""

    @abstractmethod
    def read(
        self, inputs: Array, gains: Array, clock: float, stream: NoiseStream, tally: Counter[str]
    ) -> Array:
        """Return gain·Σ G·input, with G in µS, for each row of `inputs` and its gain."""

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
            self._converter = SerialConverter(True, float32(0), float32(2**bits - 1))
        else:
            step = 1.0
            limits = (0, full_scale) if full_scale else (-_NO_LIMIT, _NO_LIMIT)
            self._converter = SerialConverter(False, float32(limits[0]), float32(limits[1]))
        self._in_steps = self._model(step)
        self._step_conductance = step / (self._curve.top - self._curve.bottom)

    @property
    def duration(self) -> float:
        return self._phases * self.array.device_count * READ_CYCLE

    def read(
        self, inputs: Array, gains: Array, clock: float, stream: NoiseStream, tally: Counter[str]
    ) -> Array:
        array, count = self.array, len(inputs)
        times = clock + self.duration * np.arange(count)
        sums, clipped = np.empty((count, array.row_count)), np.zeros(1, np.int64)
        run_kernel(
            read_serially,
            (len(self._runs) - 1) * count,
            array.device_count * count,
            *(self._runs, self._longest_run, array.row_starts, array.columns, array.cells),
            *(self._in_steps, self._converter, stream.seed, stream.advance(count)),
            self.device._log_age(times),
            np.full(count, self.device._noise_growth(times)),
            *(inputs, sums, clipped),
        )
        reads = self._phases * array.device_count * count
        for event in ("device_reads", "read_cycles", "input_conversions", "output_conversions"):
            tally[event] += reads
        tally["clipped_outputs"] += int(clipped[0])
        sums *= (gains * self._step_conductance)[:, None]
        return sums


class ParallelReadout(Readout):
    """All devices at once. The two phases are subtracted before the one conversion."""

    #: Drift is followed in steps of this in ln t, which change a conductance by about 1e-5.
    _AGE_STEP = 2.0**-12
    #: Dense moments are faster from this density on, and from this many vectors on, panels.
    _DENSE_FROM, _PANELS_FROM = 0.25, 6

    def __post_init__(self) -> None:
        super().__post_init__()
        array = self.array
        entries = len(array.columns)
        self._is_dense = entries >= self._DENSE_FROM * array.row_count * array.column_count
        self._read_model = self._model()
        self._moments_age = math.nan
        if self._is_dense:
            self._rows = math.ceil(array.row_count / parallel.TILE_ROWS) * parallel.TILE_ROWS
            rows_per_chunk = parallel.TILE_ROWS * max(8, 16384 // array.column_count)
            self._chunks = np.r_[0 : self._rows : rows_per_chunk, self._rows]
            shape: tuple[int, ...] = (self._rows, array.column_count)
        else:
            self._rows, shape = array.row_count, (entries,)
            self._chunks = _row_runs(array.row_starts, entries=16384)
        self._moments = _aligned_zeros(shape, float32), _aligned_zeros(shape, np.uint16)
        self._settle(0.0)

    @property
    def duration(self) -> float:
        return self._phases * READ_CYCLE

    def log_age(self, clock: float) -> float:
        return round(super().log_age(clock) / self._AGE_STEP) * self._AGE_STEP

    def read(
        self, inputs: Array, gains: Array, clock: float, stream: NoiseStream, tally: Counter[str]
    ) -> Array:
        array, count = self.array, len(inputs)
        self._settle(self.log_age(clock))
        outputs = np.empty((count, array.row_count))
        clipped = convert_sums(
            self._sum(inputs),
            *(float(self.device._noise_growth(clock)), stream.seed, stream.advance(count)),
            *(*self.adc.signed_terms, gains / (self._curve.top - self._curve.bottom), outputs),
        )
        tally["device_reads"] += self._phases * array.device_count * count
        tally["read_cycles"] += self._phases * count
        tally["input_conversions"] += inputs.size
        tally["output_conversions"] += outputs.size
        tally["clipped_outputs"] += clipped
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
            *(moment.reshape(-1) for moment in self._moments),
        )
        self._moments_age = log_age

    def _sum(self, inputs: Array) -> Array:
        count = len(inputs)
        sums = np.empty((count, 2, self._rows), float32)
        drives: tuple[Array, Any]
        if count >= self._PANELS_FROM:
            panels = _aligned_zeros((-(-count // LANES), inputs.shape[1], LANES), float32)
            batches.pack_panels(inputs, panels)
            kernel = batches.sum_dense_panels if self._is_dense else batches.sum_sparse_panels
            drives = panels, self._powers(panels)
        elif self._is_dense:
            kernel, drives = parallel.sum_dense, (inputs, self._powers(inputs))
        else:
            kernel, drives = parallel.sum_sparse, (inputs, self._read_model)
        wiring = () if self._is_dense else (self.array.row_starts, self.array.columns)
        run_kernel(
            kernel,
            len(self._chunks) - 1,
            self._moments[0].size * count / (5 if self._is_dense else 1),
            *(self._chunks, *wiring, *self._moments, *drives, sums),
        )
        return sums

    def _powers(self, inputs: Array) -> Array:
        powers = _aligned(inputs.shape, float32)
        parallel.fill_powers(self._read_model, inputs.reshape(-1), powers.reshape(-1))
        return powers


READOUTS: dict[str, type[Readout]] = {"serial": SerialReadout, "parallel": ParallelReadout}


def _row_runs(row_starts: Array, *, entries: int) -> Array:
    """Return the boundaries of runs of whole rows with about `entries` entries each."""
    cuts = np.searchsorted(row_starts, np.arange(0, row_starts[-1], entries))
    return np.unique(np.r_[0, cuts, len(row_starts) - 1])


def _aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 4096:
        return np.empty(shape, dtype)
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw.data, -raw.ctypes.data % 64)


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    array = _aligned(shape, dtype)
    array.fill(0)
    return array
