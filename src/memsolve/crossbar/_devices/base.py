"""What all device descriptions share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve.crossbar._noise import Channel, Draws, NoiseStream

VERIFY_VOLTAGE = 0.2
#: How far the SET state lies above the largest target.
SET_HEADROOM = 1.2


class Written(NamedTuple):
    """Devices just after programming. Statistical models know no pulses, and report none."""

    conductance: Array
    pulses: Array | None = None
    missed: Array | None = None


class ReadCurve(NamedTuple):
    """The current through 1 µS, in µA, at both ends of the read window and at the verify read."""

    bottom: float = 0.0
    top: float = VERIFY_VOLTAGE
    pivot: float = 0.0
    slope_spread: float = 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Device(ABC):
    """An immutable description of one kind of device. Units are µS, V and s.

    Programming error, drift exponents and I–V slopes are drawn once, when a device is
    programmed. Read noise is drawn afresh at each read.
    """

    stuck_at_set: float = 0.0
    stuck_at_reset: float = 0.0

    #: Whether devices land off target on average, so that a crossbar must measure their gain.
    _has_gain_error: ClassVar[bool] = False

    #: The devices that can be saved. A subclass registers itself with ``kind="name"``.
    _kinds: ClassVar[dict[str, type["Device"]]] = {}

    if TYPE_CHECKING:

        @property
        def max_conductance(self) -> float: ...
        @property
        def drift_onset(self) -> float: ...

    def __init_subclass__(cls, *, kind: str | None = None) -> None:
        if kind:
            Device._kinds[kind] = cls

    def __post_init__(self) -> None:
        self._check(_checks.number, "stuck_at_set", "stuck_at_reset", high=1)
        if self.stuck_at_set + self.stuck_at_reset > 1:
            raise ValueError("stuck_at_set and stuck_at_reset are shares, and add up to over 1")

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in changed)})"

    def sample(self, targets: ArrayLike, *, rng: Seed = None) -> Array:
        """Program one device to each target and read it once.

        Parameters
        ----------
        targets : array_like
            Conductances in µS, within the range of the device.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        numpy.ndarray
            The conductances read, in µS, shaped like `targets`.
        """
        goals = _checks.real_array("targets", targets)
        low, high = self._target_range()
        if (outside := (goals < low) | (goals > high)).any():
            raise ValueError(
                f"targets must lie in this device's range, {low:.4g} to {high:.4g} µS, but "
                f"{np.count_nonzero(outside)} are outside it, such as {goals[outside].flat[0]:g}"
            )
        draws = NoiseStream.from_rng(rng).draws(goals.size)
        conductance = self._program(goals.astype(np.float32).ravel(), draws).conductance
        spread = self._noise_levels(conductance) * self._noise_growth(0.0)
        readings = conductance * (1 + spread * draws.normal(Channel.READ))
        return readings.astype(np.float64).reshape(goals.shape)

    def _program(self, targets: Array, draws: Draws) -> Written:
        written = self._write(targets, draws)
        if self.stuck_at_set or self.stuck_at_reset:
            lot = draws.uniform(Channel.STUCK)
            stuck = np.flatnonzero(lot < self.stuck_at_set + self.stuck_at_reset)
            reset, full = self._extreme_states()
            written.conductance[stuck] = np.where(lot[stuck] < self.stuck_at_set, full, reset)
            self._verify_stuck(written, stuck, targets)
        return written

    @abstractmethod
    def _write(self, targets: Array, draws: Draws) -> Written:
        """Program working devices to float32 targets."""

    @abstractmethod
    def _drift_exponents(self, conductance: Array, draws: Draws) -> Array: ...

    @abstractmethod
    def _noise_levels(self, conductance: Array) -> Array:
        """The s.d. of a read, relative to the conductance and before `_noise_growth`."""

    def _noise_growth(self, elapsed: Any) -> Any:
        return 1.0

    def _verify_stuck(self, written: Written, stuck: Array, targets: Array) -> None:  # noqa: B027
        """Correct the pulse counts of stuck devices, in a model that has any."""

    def _read_curve(self) -> ReadCurve:
        return ReadCurve()

    def _floor(self) -> float:
        """The lowest target that a device can reach, on which both devices of a pair sit."""
        return 0.0

    def _target_range(self) -> tuple[float, float]:
        return 0.0, self.max_conductance

    def _extreme_states(self) -> tuple[float, float]:
        """The conductances of the RESET and the SET state."""
        return 0.0, SET_HEADROOM * self.max_conductance

    def _log_age(self, elapsed: Any) -> Any:
        """ln(t / t₀) in the drift law, `elapsed` seconds after programming ended at t₀."""
        return np.log1p(elapsed / self.drift_onset)

    def _check(self, check: Callable[..., Any], *names: str, **bounds: float) -> None:
        """Check fields, and keep them as plain Python numbers, which can be saved."""
        for name in names:
            object.__setattr__(self, name, check(name, getattr(self, name), **bounds))


@dataclass(frozen=True, kw_only=True, repr=False)
class UniformlyAgeingDevice(Device):
    """A device whose read noise and drift are the same at every conductance."""

    read_noise: float = 0.0
    drift_exponent: float = 0.0
    drift_spread: float = 0.0
    drift_onset: float = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "read_noise", high=0.65)
        self._check(_checks.number, "drift_exponent", high=0.3)
        self._check(_checks.number, "drift_spread", high=0.1)
        self._check(_checks.positive, "drift_onset")

    def _drift_exponents(self, conductance: Array, draws: Draws) -> Array:
        return np.abs(self.drift_exponent + self.drift_spread * draws.normal(Channel.DRIFT))

    def _noise_levels(self, conductance: Array) -> Array:
        return np.full_like(conductance, self.read_noise)
