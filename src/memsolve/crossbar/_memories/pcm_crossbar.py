"""One simulated array of phase-change devices, with its converters and its clock."""

from collections import Counter
from collections.abc import Set
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks, _units
from memsolve._checks import Array, Matrix, Seed
from memsolve._entries import to_csr
from memsolve.crossbar._circuits import states
from memsolve.crossbar._circuits.array import DeviceArray, program_array, relaxed
from memsolve.crossbar._circuits.calibration import Gains, Monitor
from memsolve.crossbar._circuits.periphery import Converter
from memsolve.crossbar._circuits.readouts import READOUTS, Readout
from memsolve.crossbar._devices.base import Device, checked_age
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.parts import is_reading_back
from memsolve.crossbar._kernels.tiles import READ_CYCLE
from memsolve.crossbar._memories.analog import MOST_DEVICES, AnalogArray, optional
from memsolve.crossbar._noise import NoiseStream
from memsolve.crossbar._saving.archive import State

_MONITORED_DEVICES = 10_000
_ADC_RANGE = _units.Quantity("µA", 0.02, 50, 1e6)
#: Working a device's own law out takes as long as many products. So each wait has that done, but
#: the time that products take only once it has multiplied the age by this and added 1 ms.
_STALE_FACTOR, _STALE_MARGIN = 2.0, 1e-3


@dataclass(frozen=True)
class _Settings:
    devices_per_element: int
    readout: str
    signs: str
    dac_bits: int | None
    dac_range: float | None
    adc_bits: int | None
    adc_range: float | None
    calibration_devices: int | None
    age: float
    max_devices: int


class PCMCrossbar(AnalogArray, kind="crossbar"):
    """A simulated crossbar. The defaults describe the paper's chip.

    Parameters
    ----------
    device : Device, optional
        What each device is like. By default `PCMDevice`.
    devices_per_element : int
        K, the devices averaged for each non-zero entry. Zero entries take none.
    readout : {"serial", "parallel"}
        Convert each device's current alone, or only the sum on each wire.
    signs : {"digital", "differential"}
        Keep each entry's sign beside its devices, or subtract a second group of K devices.
    dac_bits, adc_bits : int or None
        Resolution of the input and the output converter. None does not round.
    dac_range : float or None
        The largest input magnitude. None follows each vector, and so never clips.
    adc_range : float or None
        The largest current, in µA. None means that of a SET device if serial, and follows
        each read if parallel. Clipping is counted in `counters`.
    calibration_devices : int or None
        The devices whose summed read `calibrate` uses. None leaves drift uncorrected.
    age : float
        Seconds that pass between programming and the first product.
    max_devices : int
        Refuse a matrix that needs more. A device takes about 11 bytes.
    rng : int or numpy.random.Generator, optional
        Seeds all noise. One seed gives the same bits on any number of threads.

    Examples
    --------
    >>> crossbar = PCMCrossbar(rng=0).program([[1.0, 0.0], [-0.5, 0.8]])
    >>> crossbar.device_count
    12
    >>> np.allclose(crossbar @ [1.0, -1.0], [1.0, -1.3], atol=0.1)
    True
    """

    _switches: ClassVar = {
        "converters": dict.fromkeys(("dac_bits", "dac_range", "adc_bits", "adc_range"))
    }
    _programmed_attributes = ("_readout", "_monitor")
    #: False in the twins of an error budget, whose products are all taken at one age.
    _products_take_time = True
    _clock: float

    def __init__(
        self,
        device: Device | None = None,
        *,
        devices_per_element: int = 4,
        readout: Literal["serial", "parallel"] = "serial",
        signs: Literal["digital", "differential"] = "digital",
        dac_bits: int | None = None,
        dac_range: float | None = None,
        adc_bits: int | None = 8,
        adc_range: float | None = None,
        calibration_devices: int | None = _MONITORED_DEVICES,
        age: float = 0.0,
        max_devices: int = MOST_DEVICES,
        rng: Seed = None,
    ) -> None:
        settings = _Settings(
            _checks.integer("devices_per_element", devices_per_element, 1),
            _checks.choice("readout", readout, READOUTS),
            _checks.choice("signs", signs, ("digital", "differential")),
            optional(_checks.integer, "dac_bits", dac_bits, 2, 24),
            optional(_checks.positive, "dac_range", dac_range),
            optional(_checks.integer, "adc_bits", adc_bits, 2, 24),
            optional(_checks.number, "adc_range", adc_range, 1e-9, 1e15),
            optional(_checks.integer, "calibration_devices", calibration_devices, 1),
            checked_age(age),
            _checks.integer("max_devices", max_devices, 1),
        )
        super().__init__(device, settings, rng, differential=signs == "differential")
        _ADC_RANGE.check("adc_range", settings.adc_range or 0)
        self._dac = Converter(settings.dac_bits, settings.dac_range)
        self._adc = Converter(settings.adc_bits, settings.adc_range)

    @property
    def clock(self) -> float:
        """Simulated seconds since programming ended. Each read cycle adds 1 µs."""
        return self._clock if self._is_programmed else 0.0

    def wait(self, seconds: float) -> None:
        """Let the devices drift for `seconds`."""
        super().wait(seconds)
        if self._is_programmed and seconds:
            self._clock = self._law_age = self._clock + float(seconds)

    def _describe(self) -> Description:
        settings = self._settings
        return Description(
            readout=settings.readout,
            devices=self.device_count,
            entries=self.device_count // self._layout.planes,
            dac_bits=settings.dac_bits,
            adc_bits=settings.adc_bits,
            age=self._next_read_age(),
        )

    def _details(self) -> dict[str, str]:
        counters = self.counters
        rows = {"readout": f"{self._settings.readout}, K = {self._layout.copies}"}
        if self.programming:
            rows["programming"] = self.programming._effort
        rows["use"] = (
            f"products: {counters.matvecs:,}, calibrations: {counters.calibrations:,}, "
            f"clipped conversions: {counters.clipped_inputs + counters.clipped_outputs:,}"
        )
        return rows

    def _reserve(self, entries: int) -> int:
        devices, limit = entries * self._layout.planes, self._settings.max_devices
        if devices > limit or entries >= 2**32:
            raise ValueError(
                f"this matrix needs at least {devices:,} devices, over the limit of {limit:,}. "
                "Program only part of it with solve's band= or approximation=, or raise "
                "PCMCrossbar(max_devices=...) if there is room for 11 bytes a device"
            )
        return devices

    def _program(self, matrix: Matrix) -> None:
        # Nothing is assigned until all is built, so that an interrupt keeps the old matrix.
        stream, csr, device = self._copy_stream(), to_csr(matrix), self._device
        peak = self._peak(csr)
        array = program_array(csr, peak, device, self._layout, stream)
        count = self._settings.calibration_devices or _MONITORED_DEVICES
        monitor = Monitor.choose(array, count, stream)
        gains = Gains(reference=monitor.read(0.0, device._noise_growth(0.0), stream))
        if device._has_gain_error and csr.nnz:
            planes, entries = np.divmod(monitor.devices, csr.nnz)
            levels = self._layout.levels(csr.data[entries], peak, device)
            targets = np.abs(self._layout.signed_targets(levels, planes))
            growth, is_paired = device._noise_growth(0.0), self._layout.differential
            gains.programming = monitor.gain(targets, growth, stream, differential=is_paired)
        self._install(array, monitor, gains, stream, self._settings.age)
        self._count_monitor_read()
        self._count_programming()

    def _install(
        self, array: DeviceArray, monitor: Monitor, gains: Gains, stream: NoiseStream, clock: float
    ) -> None:
        self._wire_up(array, monitor.devices, 0.0)
        self._array, self._gains, self._stream = array, gains, stream
        self._clock = self._law_age = clock

    def _wire_up(self, array: DeviceArray, monitored: Array, age: float) -> None:
        self._readout: Readout = READOUTS[self._settings.readout](array, self._device, self._adc)
        self._monitor, self._wired_age = Monitor(array, monitored), age

    def _follow_own_law(self) -> None:
        """Bring devices that age by a law of their own up to the clock, if they lag too far."""
        if self._array.origins:
            age = self._clock if self._is_stale(self._clock) else self._law_age
            if age != self._wired_age:
                self._wire_up(relaxed(self._array, self._device, age), self._monitor.devices, age)
            self._law_age = age

    def _is_stale(self, clock: float) -> bool:
        return bool(self._array.origins) and clock > _STALE_FACTOR * self._law_age + _STALE_MARGIN

    def _read(self, vectors: Array, transposed: bool) -> Array:
        self._follow_own_law()
        last_start = self._clock + self._readout.duration * (len(vectors) - 1)
        is_split = self._is_stale(last_start) or (
            last_start > self._clock and not self._products_take_time
        )
        if self._settings.readout == "serial" and is_split:
            return np.vstack([self._read(half, transposed) for half in np.array_split(vectors, 2)])
        vectors = np.ascontiguousarray(vectors)
        products = self._read_on(self._readout, vectors, self._dac, self._tally, transposed)
        if self._products_take_time:
            self._clock += self._readout.duration * len(vectors)
        return products

    def _read_on(
        self,
        readout: Readout,
        vectors: Array,
        dac: Converter,
        tally: Counter[str],
        transposed: bool = False,
    ) -> Array:
        gain = readout.array.unit / (self._gains.drift * self._gains.programming)
        return readout.read(vectors, dac, gain, self._now, self._stream, tally, transposed)

    @property
    def _now(self) -> float:
        return self._overtime() if is_reading_back.get() else self._clock

    def _calibrate(self) -> None:
        if self._settings.calibration_devices:
            self._follow_own_law()
            growth = self._device._noise_growth(self._clock)
            log_age = self._readout.log_age(self._clock)
            self._gains.update(self._monitor.read(log_age, growth, self._stream))
            self._count_monitor_read()

    def _count_monitor_read(self) -> None:
        devices = len(self._monitor.devices)
        cycles = devices if self._settings.readout == "serial" else min(devices, 1)
        self._tally.update(device_reads=devices, read_cycles=cycles, output_conversions=cycles)

    def _read_back(self, pattern: Any) -> Any:
        # One column at a time is driven at full scale, so each entry has a wire to itself.
        array, events = relaxed(self._array, self._device, self._now), Counter[str]()
        entries = len(array.columns)
        wires, inputs = np.arange(entries + 1, dtype=np.int64), np.zeros(entries, "u4")
        alone = replace(array, column_count=1, row_starts=wires, columns=inputs)
        readout = type(self._readout)(alone, self._device, Converter(self._adc.bits, None))
        values = self._read_on(readout, np.ones((1, 1)), Converter(None, None), events)[0]
        if self._settings.readout == "parallel":
            driven = np.count_nonzero(np.bincount(array.columns))
            events["read_cycles"] *= int(driven)
            events["input_conversions"] *= int(driven)
        self._tally.update(events)
        self._clock = self._law_age = self._clock + events["read_cycles"] * READ_CYCLE
        return sp.csr_array((values, array.columns, array.row_starts), shape=self.shape)

    def _only(self, effects: Set[str]) -> Self:
        twin = super()._only(effects)
        twin._products_take_time = False
        return twin

    def _programmed_state(self) -> State:
        law_age = {"law_age": self._law_age} if self._array.origins else {}
        return {"monitor": self._monitor.devices, "gains": asdict(self._gains)} | law_age

    def _resume(self, array: DeviceArray, clock: float, state: State) -> None:
        monitor = states.restore_monitor(state["monitor"], array)
        self._install(array, monitor, states.restore_gains(state["gains"]), self._stream, clock)
        if array.origins:
            self._law_age = _checks.number("law_age", state["law_age"], 0, clock)
