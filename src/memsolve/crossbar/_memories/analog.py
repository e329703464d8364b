"""What `PCMCrossbar` and `Tile` share: a device, fixed settings, a stream of noise and a clock."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Set
from dataclasses import asdict
from typing import Any, ClassVar, Self

from memsolve import _checks, _units
from memsolve._checks import Array, Matrix, Seed
from memsolve._display import Summarised
from memsolve._entries import largest_magnitude
from memsolve._sealed import is_ours
from memsolve.crossbar._circuits import states
from memsolve.crossbar._circuits.array import DeviceArray, Layout, ProgrammingReport
from memsolve.crossbar._devices.base import Device, checked_age
from memsolve.crossbar._devices.partial import PartialDevice
from memsolve.crossbar._devices.pcm import PCMDevice
from memsolve.crossbar._noise import NoiseStream
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._saving.states import SavableMemory

MOST_DEVICES = 500_000_000


class AnalogArray(Summarised, SavableMemory):
    """One simulated array of devices, with its converters."""

    _borrows_arguments = _counts_own_events = True
    #: The class of ours whose constructor takes the settings, even in a user's subclass.
    _model: ClassVar[Any]
    #: For each effect of an error budget that is no device's, the settings that switch it off.
    _switches: ClassVar[dict[str, dict[str, Any]]]
    #: What programming sets beside `_array`, and a blank copy must drop.
    _programmed_attributes: ClassVar[tuple[str, ...]]
    _array: DeviceArray
    #: If the entries are known to be digits: the largest, which then maps to the top of the range.
    _largest_digit = 0.0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._is_thread_safe = is_ours(cls)
        if is_ours(cls):
            cls._model = cls

    def __init__(
        self, device: Device | None, settings: Any, rng: Seed, *, differential: bool
    ) -> None:
        if not isinstance(device, Device | None):
            raise TypeError(f"device must be a device, such as PCMDevice(), not {device!r}")
        self._device, self._settings = PCMDevice() if device is None else device, settings
        copies = settings.devices_per_element
        self._layout = Layout.of(self._device, copies, differential=differential)
        self._stream = NoiseStream.from_rng(rng)

    @property
    def device(self) -> Device:
        """The description of the devices."""
        return self._device

    @property
    def device_count(self) -> int:
        """The devices that hold the matrix."""
        return self._array.device_count if self._is_programmed else 0

    @property
    @abstractmethod
    def clock(self) -> float: ...

    @property
    def programming(self) -> ProgrammingReport | None:
        """Pulse counts and misses; None if unprogrammed, or for a model without pulses."""
        return self._array.report if self._is_programmed else None

    def wait(self, seconds: float) -> None:
        super().wait(checked_age(seconds, "seconds"))

    @abstractmethod
    def _read(self, vectors: Array, transposed: bool) -> Array:
        """Multiply with each row of a stack."""

    @abstractmethod
    def _details(self) -> dict[str, str]:
        """The lines of a programmed array's summary, between its size and its clock."""

    @abstractmethod
    def _programmed_state(self) -> State: ...

    @abstractmethod
    def _resume(self, array: DeviceArray, clock: float, state: State) -> None:
        """Take up what `_programmed_state` gave, and raise if anything is out of place."""

    def _matvec(self, vector: Array) -> Array:
        return self._read(vector[None], False)[0]

    def _rmatvec(self, vector: Array) -> Array:
        return self._read(vector[None], True)[0]

    def _matmat(self, block: Array) -> Array:
        return self._read(block.T, False).T

    def _rmatmat(self, block: Array) -> Array:
        return self._read(block.T, True).T

    def _next_read_age(self) -> float:
        return self.clock if self._is_programmed else self._settings.age

    def _overtime(self) -> float:
        return max(0.0, self.clock - self._settings.age)

    def _expect_digits(self, largest: float) -> None:
        self._largest_digit = largest

    def _peak(self, matrix: Matrix) -> float:
        """The entry that takes the largest conductance."""
        return max(largest_magnitude(matrix), self._largest_digit) or 1.0

    def _copy_stream(self) -> NoiseStream:
        return copy.copy(self._stream)

    def _count_programming(self) -> None:
        report = self._array.report
        self._tally["devices_programmed"] += self._array.device_count
        self._tally["pulses"] += int(report.pulses.sum()) if report else 0

    def _summary(self) -> tuple[str, dict[str, str]]:
        defaults = self._model.__init__.__kwdefaults__
        changed = [f"{k}={v!r}" for k, v in asdict(self._settings).items() if v != defaults[k]]
        if self._device != PCMDevice():
            changed.insert(0, repr(self._device))
        title = f"{self._model.__name__}({', '.join(changed)})"
        if not self._is_programmed:
            return title, {}
        size = f"{self.shape[0]:,} × {self.shape[1]:,} on {self.device_count:,} devices"
        return title, {"matrix": size} | self._details() | {"clock": f"{self.clock:.4g} s"}

    def _spawn(self, index: int) -> Self:
        twin = copy.copy(self)
        for name in ("_shape", "_tally", "_shared_calls", "_array", *self._programmed_attributes):
            vars(twin).pop(name, None)
        twin._stream = self._stream.spawn(index)
        return twin

    def _only(self, effects: Set[str]) -> Self:
        settings = asdict(self._settings)
        for effect in self._switches.keys() - effects:
            settings |= self._switches[effect]
        with _units.quiet():
            twin = self._model(PartialDevice(self._device, effects), **settings, rng=0)
        twin._stream = self._copy_stream()
        return twin

    def _state(self) -> State:
        state: State = {
            "device": states.capture_device(self._device),
            "settings": asdict(self._settings),
            "stream": asdict(self._copy_stream()),
        }
        if self._is_programmed:
            state |= {"array": states.capture_array(self._array), "clock": self.clock}
            state |= self._programmed_state()
        return state

    @classmethod
    def _from_state(cls, state: State) -> Self:
        memory = cls._model(states.restore_device(state["device"]), **state["settings"])
        memory._stream = states.restore_stream(state["stream"])
        if any(state["shape"]):
            array = states.restore_array(state["array"], state["shape"], memory._layout.planes)
            if bool(array.origins) != memory._device._has_own_law:
                raise ValueError("its array is not made of its device")
            memory._resume(array, _checks.number("clock", state["clock"]), state)
        return memory


def optional(check: Callable[..., Any], name: str, value: Any, *bounds: float) -> Any:
    """Check a setting that None switches off."""
    try:
        return None if value is None else check(name, value, *bounds)
    except ValueError as error:
        raise ValueError(f"{error}; None switches it off") from None
