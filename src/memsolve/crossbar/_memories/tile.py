"""One array as it could be built: a pair of devices at every crosspoint, on resistive lines."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix, Seed
from memsolve._entries import to_csr
from memsolve._threads import single_threaded_blas
from memsolve.crossbar._circuits.array import DeviceArray, program_array
from memsolve.crossbar._devices.base import Device, checked_age
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._memories.analog import MOST_DEVICES, AnalogArray, optional
from memsolve.crossbar._noise import NoiseStream
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._wires.bank import Bank
from memsolve.crossbar._wires.circuit import Circuit, device_error
from memsolve.crossbar._wires.compensation import CompensationReport, compensate
from memsolve.crossbar._wires.dissection import HIGHEST_RESISTANCE, check_segment
from memsolve.crossbar._wires.readout import Converters, TileReadout
from memsolve.crossbar._wires.states import restore_compensation, restore_trim
from memsolve.crossbar._wires.trim import Trim

_MOST_CROSSPOINTS, _LONGEST_LINE = 1024 * 1024, 4096
#: By default the wires may be solved to this share of the devices' own error.
_WIRE_SHARE = 1 / 20
#: Devices with a smaller error count as ideal, and get exact wires.
_IDEAL = 1e-4


@dataclass(frozen=True)
class _Settings:
    devices_per_element: int
    wire_resistance: float
    dac_bits: int | None
    adc_bits: int | None
    compensate_wires: bool
    age: float
    wire_tolerance: float | None
    adc_noise: float
    adc_nonlinearity: float


class Tile(AnalogArray, kind="tile"):
    """A simulated array with wire resistance, read all at once through converters of fixed range.

    It has the shape of the matrix that is programmed into it, up to 1024 × 1024 crosspoints.
    Every entry, zeros too, is the difference of a device in a plus and one in a minus array.
    Inputs are pulse widths at one voltage, so each array is the linear circuit of
    `effective_conductance`. `rmatvec` drives the output lines at the ends where they are otherwise
    sensed, and senses the input lines at the ends where they are otherwise driven.

    Parameters
    ----------
    device : Device, optional
        By default a `PCMDevice`.
    devices_per_element : int
        K, the pairs of arrays whose currents are added before conversion.
    wire_resistance : float
        Ω between neighbouring cells, on both kinds of line.
    dac_bits, adc_bits : int or None
        Resolution of the input and the output converters. None neither rounds nor clips.
        A product that clips is repeated with half the input, and each read is counted.
    compensate_wires : bool
        Adjust the targets so that the effective matrix comes out right. See `compensation`.
    age : float
        Seconds that pass between the set-up and the first product.
    wire_tolerance : float, optional
        The relative error, in the Frobenius norm, to which the simulator solves for the effective
        matrix. 0 is exact, and by default it is a twentieth of the devices' own error.
    adc_noise : float
        The s.d. of the noise that each conversion adds, in steps of the ADC.
    adc_nonlinearity : float
        The most by which an ADC's curve bows away from a straight line, in steps. Each converter
        has a fixed bow for each sign of the current, of a depth drawn evenly up to this.
    rng : int or numpy.random.Generator, optional
        Seeds all noise. One seed gives the same bits on any number of threads.

    Examples
    --------
    >>> tile = Tile(rng=0).program([[1.0, 0.0, 0.2], [-0.5, 0.8, 0.0]])
    >>> tile.conductances().shape
    (2, 1, 2, 3)
    >>> np.allclose(tile @ [1.0, -1.0, 0.0], [1.0, -1.3], atol=0.1)
    True
    """

    _switches: ClassVar = {
        "converters": {"dac_bits": None, "adc_bits": None, "adc_noise": 0, "adc_nonlinearity": 0},
        "wires": {"wire_resistance": 0.0},
    }
    _programmed_attributes = ("_readout", "_trim", "_bank")
    _readout: TileReadout

    def __init__(
        self,
        device: Device | None = None,
        *,
        devices_per_element: int = 1,
        wire_resistance: float = 0.35,
        dac_bits: int | None = 8,
        adc_bits: int | None = 8,
        compensate_wires: bool = False,
        age: float = 0.0,
        wire_tolerance: float | None = None,
        adc_noise: float = 0.0,
        adc_nonlinearity: float = 0.0,
        rng: Seed = None,
    ) -> None:
        settings = _Settings(
            _checks.integer("devices_per_element", devices_per_element, 1),
            _checks.number("wire_resistance", wire_resistance, high=HIGHEST_RESISTANCE),
            optional(_checks.integer, "dac_bits", dac_bits, 2, 24),
            optional(_checks.integer, "adc_bits", adc_bits, 2, 24),
            _checks.flag("compensate_wires", compensate_wires),
            checked_age(age),
            None if wire_tolerance is None else _tolerance(wire_tolerance),
            _in_steps("adc_noise", adc_noise, adc_bits),
            _in_steps("adc_nonlinearity", adc_nonlinearity, adc_bits),
        )
        super().__init__(device, settings, rng, differential=True)
        check_segment("wire_resistance", settings.wire_resistance)

    @property
    def clock(self) -> float:
        """Simulated seconds since the devices were written. Each read adds 1 µs."""
        return self._readout.clock if self._is_programmed else 0.0

    @property
    def compensation(self) -> CompensationReport | None:
        """How far ``compensate_wires=True`` got; None without it, or if unprogrammed."""
        return self._compensation if self._is_programmed else None

    def conductances(self) -> Array:
        """Return the true conductances now, in µS, for export to a circuit simulator.

        The shape is (2, K, rows, columns): the plus arrays, then the minus arrays.
        """
        self._require_matrix()
        return self._readout.circuit.devices(self.clock)[0].astype(np.float64)

    def wait(self, seconds: float) -> None:
        """Let the devices drift for `seconds`."""
        super().wait(seconds)
        if self._is_programmed:
            self._readout.clock += float(seconds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bank"}  # addresses

    def _describe(self) -> Description:
        return Description(
            readout="parallel",
            devices=self.device_count,
            entries=self._entries if self._is_programmed else 0,
            crosspoints=self.shape[0] * self.shape[1],
            dac_bits=self._settings.dac_bits,
            adc_bits=self._settings.adc_bits,
            age=self._next_read_age(),
        )

    def _details(self) -> dict[str, str]:
        counters, (height, width) = self.counters, self.shape
        size = f"{height:,} × {width:,} on {self.device_count:,} devices"
        wires = f"{self._settings.wire_resistance:g} Ω a segment"
        if report := self._compensation:
            wires += (
                f", compensated from {report.uncompensated_error:.2%} to {report.error:.2%} "
                f"of error at {report.scale:.0%} of the range"
                f"{', up to line gains' * report.up_to_line_gains}"
            )
        return {
            "matrix": f"{size}, {self._entries / (height * width):.1%} full",
            "wires": wires,
            "use": f"products: {counters.matvecs:,}, reads: {counters.read_cycles:,}, "
            f"clipped conversions: {counters.clipped_outputs:,}",
        }

    def _tile_lengths(self, length: int, axis: int) -> Array:
        return np.array([length])

    def _reserve(self, entries: int) -> int:
        if (devices := entries * self._layout.planes) > MOST_DEVICES:
            raise ValueError(
                f"this matrix needs at least {devices:,} devices, over the limit of "
                f"{MOST_DEVICES:,}, even in a TiledMemory. Program only part of it with solve's "
                "band= or approximation=. A tile has devices at its zeros too"
            )
        return devices

    def _program(self, matrix: Matrix) -> None:
        # Nothing is assigned until all is built, so that an interrupt keeps the old matrix.
        _require_one_tile(matrix.shape)
        device, layout, stream = self._device, self._layout, self._copy_stream()
        peak, report, operations = self._peak(matrix), None, 0
        levels = wanted = (matrix.toarray() if sp.issparse(matrix) else matrix) / peak
        with single_threaded_blas():
            if self._settings.compensate_wires:
                wires = self._settings.wire_resistance, self._settings.wire_tolerance
                levels, report, operations = compensate(wanted, device, layout, *wires)
            everywhere = _with_zeros(levels)
            array = program_array(everywhere, 1.0, device, layout, stream)
            largest = layout.span(device) * layout.copies * (report.scale if report else 1.0)
            array = replace(array, unit=peak / largest)
            readout = self._wire_up(array, stream, self._wire_tolerance(array, levels), 0.0, 0.0)
            trim = Trim.measure(readout, wanted * largest, self._ceiling, bool(self._largest_digit))
        readout.install(trim)
        readout.clock += self._settings.age
        if self._is_programmed:
            self._tally.update(self._readout.events())
        vars(self).pop("_bank", None)
        self._array, self._readout, self._trim, self._stream = array, readout, trim, stream
        self._entries = matrix.nnz if sp.issparse(matrix) else int(np.count_nonzero(matrix != 0))
        self._compensation = report
        self._tally["compensation_operations"] += operations
        self._count_programming()

    def _wire_tolerance(self, array: DeviceArray, levels: Array) -> float:
        if self._settings.wire_tolerance is not None or not self._settings.wire_resistance:
            return self._settings.wire_tolerance or 0.0
        error = min(device_error(array, self._device, levels), 1.0)
        return _WIRE_SHARE * error if error > _IDEAL else 0.0

    def _wire_up(
        self,
        array: DeviceArray,
        stream: NoiseStream,
        tolerance: float,
        solved_at: float,
        clock: float,
    ) -> TileReadout:
        settings = self._settings
        circuit = Circuit(array, self._device, settings.wire_resistance, tolerance, solved_at)
        converters = Converters(*(getattr(settings, name) for name in Converters._fields))
        return TileReadout(circuit, converters, stream, clock)

    @cached_property
    def _bank(self) -> Bank:
        return self._readout.bank

    def _copy_stream(self) -> NoiseStream:
        return self._readout.copy_stream() if self._is_programmed else super()._copy_stream()

    def _counts(self) -> Counter[str]:
        counts = super()._counts()
        return counts + self._readout.events() if self._is_programmed else counts

    @property
    def _ceiling(self) -> float:
        """The most that one crosspoint can conduct, in µS."""
        return self._layout.copies * self._device._extreme_states()[1]

    def _read(self, vectors: Array, transposed: bool) -> Array:
        return self._bank.multiply(vectors, transposed)

    def _calibrate(self) -> None:
        self._bank.calibrate()

    def _read_back(self, pattern: Any) -> Any:
        # Beyond the pattern too: the devices of a zero have errors like any others.
        trim, unit = self._trim, self._array.unit / self._readout.drift
        self._readout.clock -= self._settings.age  # reading back is part of programming
        try:
            measured = self._readout.survey(self._ceiling)
        finally:
            self._readout.clock += self._settings.age
        return to_csr(trim.row_gains[:, None] * measured * trim.column_gains * unit)

    def _programmed_state(self) -> State:
        return {
            "entries": self._entries,
            "trim": vars(self._trim) | {"drift": self._readout.drift},
            "compensation": self._compensation and asdict(self._compensation),
            "solved_at": self._readout.circuit.solved_at,
            "wire_tolerance": self._readout.circuit.tolerance,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        exact = {"wire_tolerance": 0.0}  # as in the files from before there was a choice
        return super()._from_state(exact | state | {"settings": exact | state["settings"]})

    def _resume(self, array: DeviceArray, clock: float, state: State) -> None:
        rows, columns = shape = _require_one_tile(tuple(state["shape"]))
        if not np.array_equal(array.columns, np.tile(np.arange(columns), rows)):
            raise ValueError("its tile lacks devices at some crosspoints")
        solved_at = _checks.number("solved_at", state["solved_at"])
        tolerance = _tolerance(state["wire_tolerance"])
        self._array = array
        self._readout = self._wire_up(array, self._stream, tolerance, solved_at, clock)
        self._trim = restore_trim(state["trim"], shape, self._readout.converters.most_halvings)
        self._readout.install(self._trim, _checks.positive("drift", state["trim"]["drift"]))
        self._entries = _checks.integer("entries", state["entries"], 0, rows * columns)
        self._compensation = restore_compensation(state["compensation"])


def _with_zeros(values: Array) -> Any:
    """Return a CSR array that lists every crosspoint."""
    rows, columns = (np.arange(size, dtype=np.int32) for size in np.add(values.shape, (1, 0)))
    pattern = np.tile(columns, len(values)), rows * len(columns)
    return sp.csr_array((values.ravel(), *pattern), shape=values.shape)


def _tolerance(value: Any) -> float:
    return _checks.number("wire_tolerance", value, high=1)


def _in_steps(name: str, value: Any, adc_bits: int | None) -> float:
    steps = _checks.number(name, value, high=2**adc_bits if adc_bits else math.inf)
    if steps and not adc_bits:
        raise ValueError(f"{name} is in steps of the converter, so it needs adc_bits")
    return steps


def _require_one_tile(shape: tuple[int, int]) -> tuple[int, int]:
    if shape[0] * shape[1] > _MOST_CROSSPOINTS or max(shape) > _LONGEST_LINE:
        raise ValueError(
            f"a {shape[0]:,} × {shape[1]:,} matrix is too large for one tile, which has at most "
            f"1024 × 1024 crosspoints and {_LONGEST_LINE:,} on a line; spread it over several "
            "with TiledMemory(tile, (256, 256))"
        )
    return shape
