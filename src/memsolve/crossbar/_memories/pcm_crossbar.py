"""One simulated array of phase-change devices, with its converters and its clock."""

import copy
from collections import Counter
from collections.abc import Set
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix, Seed
from memsolve._display import Summarised
from memsolve._entries import largest_magnitude, to_csr
from memsolve.crossbar._circuits import states
from memsolve.crossbar._circuits.array import (
    DeviceArray,
    Layout,
    ProgrammingReport,
    program_array,
    relaxed,
)
from memsolve.crossbar._circuits.calibration import Gains, Monitor
from memsolve.crossbar._circuits.periphery import Converter
from memsolve.crossbar._circuits.readouts import READ_CYCLE, READOUTS, Readout
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._devices.partial import PartialDevice
from memsolve.crossbar._devices.pcm import PCMDevice
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import LONGEST_WAIT
from memsolve.crossbar._interface.parts import is_reading_back
from memsolve.crossbar._noise import NoiseStream
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._saving.states import SavableMemory

_MONITORED_DEVICES = 10_000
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


class PCMCrossbar(Summarised, SavableMemory, kind="crossbar"):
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

    _borrows_arguments = _counts_own_events = True
    #: False in the twins of an error budget, whose products are all taken at one age.
    _products_take_time = True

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
        max_devices: int = 500_000_000,
        rng: Seed = None,
    ) -> None:
        if not isinstance(device, Device | None):
            raise TypeError(f"device must be a device, such as PCMDevice(), not {device!r}")
        self._device = PCMDevice() if device is None else device
        self._settings = _Settings(
            _checks.integer("devices_per_element", devices_per_element, 1),
            _checks.choice("readout", readout, READOUTS),
            _checks.choice("signs", signs, ("digital", "differential")),
            _optional(_checks.integer, "dac_bits", dac_bits, 2, 24),
            _optional(_checks.positive, "dac_range", dac_range),
            _optional(_checks.integer, "adc_bits", adc_bits, 2, 24),
            _optional(_checks.number, "adc_range", adc_range, 1e-9, 1e15),
            _optional(_checks.integer, "calibration_devices", calibration_devices, 1),
            _checks.number("age", age, high=LONGEST_WAIT),
            _checks.integer("max_devices", max_devices, 1),
        )
        self._layout = Layout.of(
            self._device, self._settings.devices_per_element, differential=signs == "differential"
        )
        self._dac = Converter(self._settings.dac_bits, self._settings.dac_range)
        self._adc = Converter(self._settings.adc_bits, self._settings.adc_range)
        self._stream = NoiseStream.from_rng(rng)
        self._clock = 0.0

    @property
    def device(self) -> Device:
        """The description of the devices."""
        return self._device

    @property
    def device_count(self) -> int:
        """The devices that hold the matrix."""
        return self._readout.array.device_count if self._is_programmed else 0

    @property
    def clock(self) -> float:
        """Simulated seconds since programming ended. Each read cycle adds 1 µs."""
        return self._clock

    @property
    def programming(self) -> ProgrammingReport | None:
        """Pulse counts and misses; None if unprogrammed, or for a model without pulses."""
        return self._readout.array.report if self._is_programmed else None

    def wait(self, seconds: float) -> None:
        """Let the devices drift for `seconds`."""
        super().wait(seconds)
        if self._is_programmed and seconds:
            self._clock = self._law_age = self._clock + float(seconds)

    def _describe(self) -> Description:
        settings = self._settings
        return Description(
            readout=settings.readout,  # type: ignore[arg-type]
            devices=self.device_count,
            entries=self.device_count // self._layout.planes,
            dac_bits=settings.dac_bits,
            adc_bits=settings.adc_bits,
        )

    def _summary(self) -> tuple[str, dict[str, str]]:
        defaults = PCMCrossbar.__init__.__kwdefaults__ or {}
        changed = [f"{k}={v!r}" for k, v in asdict(self._settings).items() if v != defaults[k]]
        if self._device != PCMDevice():
            changed.insert(0, repr(self._device))
        rows = {}
        if self._is_programmed:
            counters, (height, width) = self.counters, self.shape
            rows["matrix"] = f"{height:,} × {width:,} on {self.device_count:,} devices"
            rows["readout"] = f"{self._settings.readout}, K = {self._layout.copies}"
            if self.programming:
                rows["programming"] = self.programming._effort
            rows["use"] = (
                f"products: {counters.matvecs:,}, calibrations: {counters.calibrations:,}, "
                f"clipped conversions: {counters.clipped_inputs + counters.clipped_outputs:,}"
            )
            rows["clock"] = f"{self._clock:.4g} s"
        return f"PCMCrossbar({', '.join(changed)})", rows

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
        stream, csr, device = copy.copy(self._stream), to_csr(matrix), self._device
        peak = largest_magnitude(csr) or 1.0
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
        self._tally["devices_programmed"] += array.device_count
        self._tally["pulses"] += int(array.report.pulses.sum()) if array.report else 0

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

    def _matvec(self, vector: Array) -> Array:
        return self._matmat(vector[:, None])[:, 0]

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector[:, None])[:, 0]

    def _rmatmat(self, block: Array) -> Array:
        return self._convert_and_read(block, transposed=True)

    def _matmat(self, block: Array) -> Array:
        return self._convert_and_read(block, transposed=False)

    def _convert_and_read(self, block: Array, *, transposed: bool) -> Array:
        self._follow_own_law()
        last_start = self._clock + self._readout.duration * (block.shape[1] - 1)
        is_split = self._is_stale(last_start) or (
            last_start > self._clock and not self._products_take_time
        )
        if self._settings.readout == "serial" and is_split:
            halves = np.array_split(block, 2, axis=1)
            return np.hstack([self._convert_and_read(h, transposed=transposed) for h in halves])
        vectors = np.ascontiguousarray(block.T)
        products = self._read(self._readout, vectors, self._dac, self._tally, transposed)
        if self._products_take_time:
            self._clock += self._readout.duration * len(vectors)
        return products.T

    def _read(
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

    def _overtime(self) -> float:
        return max(0.0, self._clock - self._settings.age)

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
        values = self._read(readout, np.ones((1, 1)), Converter(None, None), events)[0]
        if self._settings.readout == "parallel":
            driven = np.count_nonzero(np.bincount(array.columns))
            events["read_cycles"] *= int(driven)
            events["input_conversions"] *= int(driven)
        self._tally.update(events)
        self._clock = self._law_age = self._clock + events["read_cycles"] * READ_CYCLE
        return sp.csr_array((values, array.columns, array.row_starts), shape=self.shape)

    def _spawn(self, index: int) -> Self:
        twin = copy.copy(self)
        vars(twin).update(vars(PCMCrossbar(self._device, **asdict(self._settings), rng=0)))
        twin._stream, twin._shape = self._stream.spawn(index), (0, 0)
        for programmed in ("_array", "_readout", "_monitor"):
            vars(twin).pop(programmed, None)
        return twin

    def _only(self, effects: Set[str]) -> "PCMCrossbar":
        settings = asdict(self._settings)
        if "converters" not in effects:
            settings |= dict.fromkeys(("dac_bits", "dac_range", "adc_bits", "adc_range"))
        twin = PCMCrossbar(PartialDevice(self._device, effects), **settings, rng=0)
        twin._stream, twin._products_take_time = copy.copy(self._stream), False
        return twin

    def _state(self) -> State:
        state: State = {
            "device": states.capture_device(self._device),
            "settings": asdict(self._settings),
            "stream": asdict(self._stream),
        }
        if self._is_programmed:
            state |= {
                "array": states.capture_array(self._array),
                "monitor": self._monitor.devices,
                "gains": asdict(self._gains),
                "clock": self._clock,
            }
            if self._array.origins:
                state["law_age"] = self._law_age
        return state

    @classmethod
    def _from_state(cls, state: State) -> Self:
        crossbar = cls(states.restore_device(state["device"]), **state["settings"])
        crossbar._stream = stream = states.restore_stream(state["stream"])
        if any(state["shape"]):
            array = states.restore_array(state["array"], state["shape"], crossbar._layout.planes)
            monitor = states.restore_monitor(state["monitor"], array)
            gains = states.restore_gains(state["gains"])
            crossbar._install(
                array, monitor, gains, stream, _checks.number("clock", state["clock"])
            )
            if bool(array.origins) != crossbar._device._has_own_law:
                raise ValueError("its array is not made of its device")
            if array.origins:
                crossbar._law_age = _checks.number("law_age", state["law_age"], 0, crossbar._clock)
        return crossbar


def _optional(check: Any, name: str, value: Any, *bounds: float) -> Any:
    if value is None:
        return None
    try:
        return check(name, value, *bounds)
    except ValueError as error:
        raise ValueError(f"{error}; None switches it off") from None
