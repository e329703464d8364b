"""The base of all devices: the hooks that a user writes, and those that arrays call."""

from abc import abstractmethod
from dataclasses import FrozenInstanceError
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve._units import Quantity, warn
from memsolve.crossbar._devices.settings import (
    CheckedOnceMade,
    list_as_fields,
    settings_of,
    take_settings,
)
from memsolve.crossbar._noise import Channel, Draws, NoiseStream

VERIFY_VOLTAGE = 0.2
#: How far the SET state lies above the largest target.
SET_HEADROOM = 1.2
#: The largest drift exponent, and the largest relative read noise, that a cell can keep.
LARGEST_TRAIT = 0.65
LONGEST_AGE = 1e15  # s
_TOP_CONDUCTANCE = Quantity("µS", 0.01, 30, 5e3)
_ONSET = Quantity("s", 0, 20, 1e7)
_UNIX_TIMES = 1.6e9, 2.2e9  # s, the years 2020 to 2039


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


class Device(metaclass=CheckedOnceMade):
    """An immutable description of one kind of device. Subclass it to describe your own.

    A subclass sets `max_conductance` and defines `program`. It may also define `aged` or
    `drift_exponents`, and `read_spread`. Each hook works on one-dimensional arrays with an
    entry for each device, and must take all its randomness from the `rng` that it is given.
    Units are µS and seconds.

    A subclass may be a dataclass. Otherwise, unless it has a constructor of its own, it takes its
    class attributes as keyword arguments. Either way a sweep can vary these settings.

    Attributes
    ----------
    max_conductance : float
        The target for the largest matrix entry.
    min_conductance : float
        The floor: smaller targets are raised to it. By default 0.
    stuck_at_set, stuck_at_reset : float
        Shares of devices that stay at the top or at the bottom of the range. By default 0.
    drift_onset : float
        t₀ in the power law of `drift_exponents`. By default 20 s.

    Examples
    --------
    >>> class Leaky(Device):
    ...     max_conductance = 100.0
    ...
    ...     def program(self, targets, rng):
    ...         return targets * rng.lognormal(0, 0.05, targets.shape)
    ...
    ...     def aged(self, conductances, targets, seconds, rng):
    ...         return conductances * np.exp(-seconds / 1e6)
    >>> round(Leaky().sample(np.full(10_000, 50.0), age=1e6, rng=0).mean())
    18
    """

    #: Whether devices land off target on average, so that a crossbar must measure their gain.
    _has_gain_error = False
    #: The devices that can be saved. One of ours registers itself with ``kind="name"``.
    _kinds: ClassVar[dict[str, type["Device"]]] = {}
    _is_sealed = False
    #: Settings in µS that are at most of the size of the range.
    _conductance_settings: ClassVar[tuple[str, ...]] = ("min_conductance",)

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]
        max_conductance: Any
        min_conductance: Any
        stuck_at_set: Any
        stuck_at_reset: Any
        drift_onset: Any
    else:
        min_conductance = stuck_at_set = stuck_at_reset = 0.0
        drift_onset = 20.0

    def __init_subclass__(cls) -> None:
        # Sweeps use dataclasses.replace, so a plain subclass lists its settings as a dataclass
        # would. The base is none, since that would fix whether subclasses are frozen.
        is_plain = cls.__init__ is take_settings  # type: ignore[misc]
        if "__dataclass_fields__" in vars(cls) or not (is_plain or "__init__" in vars(cls)):
            return
        list_as_fields(cls, settings_of(cls) if is_plain else [])

    __init__ = take_settings

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_unsealed(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_unsealed(name)
        super().__delattr__(name)

    def __repr__(self) -> str:
        settings = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(settings)})"

    @abstractmethod
    def program(self, targets: Array, rng: np.random.Generator) -> ArrayLike:
        """Return the conductances of devices just programmed to `targets`."""

    def aged(
        self, conductances: Array, targets: Array, seconds: float, rng: np.random.Generator
    ) -> ArrayLike:
        """Return what devices programmed to `conductances` have become after `seconds` > 0.

        `rng` gives the same numbers at every age. Draw them in the same order each time, and
        each device keeps its own path.
        """
        return conductances

    def drift_exponents(
        self, conductances: Array, targets: Array, rng: np.random.Generator
    ) -> ArrayLike:
        """Return each device's ν in G·(1 + t/t₀)^−ν, between 0 and 0.65.

        This is quicker than the same law in `aged`, since every read applies it on the way.
        """
        return 0.0

    def read_spread(self, conductances: Array) -> ArrayLike:
        """Return the s.d. in µS of one read. At most 65% of the conductance takes effect."""
        return 0.0

    def sample(self, targets: ArrayLike, *, age: float = 0, rng: Seed = None) -> Array:
        """Program one device to each target, let it age, and read it once.

        Parameters
        ----------
        targets : array_like
            Conductances in µS, within the range of the device.
        age : float
            Seconds between programming and the read.
        rng : int or numpy.random.Generator, optional
            One integer gives the same devices at every age.

        Returns
        -------
        numpy.ndarray
            The conductances read, in µS, shaped like `targets`. None is negative.
        """
        goals = _checks.real_array("targets", targets)
        age = checked_age(age)
        low, high = self._target_range()
        if (outside := (goals < low) | (goals > high)).any():
            raise ValueError(
                f"targets must lie in this device's range, {low:.4g} to {high:.4g} µS, but "
                f"{np.count_nonzero(outside)} are outside it, such as {goals[outside].flat[0]:g}"
            )
        self._within_range().check("the largest target", goals.max(initial=0))
        draws = NoiseStream.from_rng(rng).draws(goals.size)
        flat = goals.astype(np.float32).ravel()
        conductance = self._program(flat, draws).conductance
        exponents = self._drift_exponents(conductance, flat, draws)
        if age and self._has_own_law:
            self._check_age(age)
            conductance = self._age(conductance, flat, age, draws)
        spread = self._noise_levels(conductance) * self._noise_growth(age)
        readings = conductance * (1 + spread * draws.normal(Channel.READ))
        readings = readings * np.exp(-exponents * self._log_age(age))
        return np.maximum(readings, 0).astype(np.float64).reshape(goals.shape)

    # What arrays call. Conductances and targets are float32, and `draws` belong to the devices.

    def _program(self, targets: Array, draws: Draws) -> Written:
        written = self._write(targets, draws)
        stuck, states = self._stuck(targets, draws)
        if len(stuck):
            written.conductance[stuck] = states
            self._verify_stuck(written, stuck, targets)
        return written

    def _age(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        aged = self._relax(conductance, targets, age, draws)
        stuck, states = self._stuck(targets, draws)
        aged[stuck] = states
        return aged

    def _stuck(self, targets: Array, draws: Draws) -> tuple[Array, Array]:
        """Return which devices are stuck, and at what conductances."""
        if not (self.stuck_at_set or self.stuck_at_reset):
            return np.empty(0, np.intp), np.empty(0)
        lot = draws.uniform(Channel.STUCK)
        stuck = np.flatnonzero(lot < self.stuck_at_set + self.stuck_at_reset)
        reset, full = self._stuck_states()
        return stuck, np.where(lot[stuck] < self.stuck_at_set, full, reset)

    def _write(self, targets: Array, draws: Draws) -> Written:
        """Program working devices."""
        result = self.program(self._reachable(targets), draws.generator(Channel.WRITE))
        return Written(self._checked("program", result, targets))

    @property
    def _has_own_law(self) -> bool:
        """Whether devices age by `_relax`, beside any power law."""
        return type(self).aged is not Device.aged

    def _relax(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        """Return, as a new array, the conductances of working devices at `age`."""
        arguments = conductance.astype(float), self._reachable(targets), age
        return self._checked("aged", self.aged(*arguments, draws.generator(Channel.PATH)), targets)

    def _check_age(self, age: float) -> None:
        """Warn if the device's own law is not known at `age`."""

    def _drift_exponents(self, conductance: Array, targets: Array, draws: Draws) -> Array:
        if type(self).drift_exponents is Device.drift_exponents:
            return np.zeros_like(conductance)
        arguments = conductance.astype(float), self._reachable(targets)
        result = self.drift_exponents(*arguments, draws.generator(Channel.DRIFT))
        return self._checked("drift_exponents", result, targets, high=LARGEST_TRAIT)

    def _noise_levels(self, conductance: Array) -> Array:
        """The s.d. of a read, relative to the conductance and before `_noise_growth`."""
        result = self.read_spread(conductance.astype(float))
        spread = self._checked("read_spread", result, conductance)
        return np.minimum(spread / np.maximum(conductance, np.float32(1e-20)), LARGEST_TRAIT)

    def _noise_growth(self, elapsed: Any) -> Any:
        return 1.0

    def _log_age(self, elapsed: Any) -> Any:
        """ln(t / t₀) in the drift law, `elapsed` seconds after programming ended at t₀."""
        return np.log1p(elapsed / self.drift_onset)

    def _verify_stuck(self, written: Written, stuck: Array, targets: Array) -> None:
        """Correct the pulse counts of stuck devices, in a model that has any."""

    def _read_curve(self) -> ReadCurve:
        return ReadCurve()

    def _floor(self) -> float:
        """The lowest target that a device can reach, on which both devices of a pair sit."""
        return float(self.min_conductance)

    def _nominal_gain(self) -> float:
        """The conductance for each µS of target, were there no programming error."""
        return 1.0

    def _target_range(self) -> tuple[float, float]:
        return 0.0, self.max_conductance

    def _extreme_states(self) -> tuple[float, float]:
        """The lowest conductance, and the highest that a converter must be ready for."""
        return self._floor(), SET_HEADROOM * self.max_conductance

    def _stuck_states(self) -> tuple[float, float]:
        """The conductances of devices stuck at RESET and at SET."""
        return self._floor(), self.max_conductance

    def _reachable(self, targets: Array) -> Array:
        return np.clip(targets.astype(float), self._floor(), self.max_conductance)

    def _checked(self, hook: str, result: Any, like: Array, high: float = 1e15) -> Array:
        """Return what a user's hook gave as a new float32 array, or say what is wrong with it."""
        values = np.asarray(result)
        if values.dtype.kind not in "iuf":
            fault = f"{'None' if result is None else values.dtype} instead of real numbers"
        elif values.shape != like.shape and (values.ndim or hook in ("program", "aged")):
            fault = f"shape {values.shape} for devices of shape {like.shape}"
        elif not np.isfinite([values.min(initial=0), values.max(initial=0)]).all():
            fault = "NaN or infinity"
        elif values.min(initial=0) < 0:
            fault = f"a negative value, {values.min():.3g}; np.maximum(..., 0) stops them at zero"
        elif values.max(initial=0) > high:
            fault = f"{values.max():.3g}, which is over the limit of {high:g}"
        else:
            return np.broadcast_to(values, like.shape).astype(np.float32)
        raise ValueError(f"{type(self).__name__}.{hook} returned {fault}")

    def _check_settings(self) -> None:
        if not hasattr(self, "max_conductance"):
            raise TypeError(f"{type(self).__name__} must set max_conductance, in µS")
        top = _checks.positive("max_conductance", self.max_conductance)
        if _checks.number("min_conductance", self.min_conductance) >= top:
            raise ValueError(
                f"min_conductance ({self.min_conductance} µS) must be below "
                f"max_conductance ({top} µS)"
            )
        _checks.positive("drift_onset", self.drift_onset)
        names = ("stuck_at_set", "stuck_at_reset")
        if sum(_checks.number(name, getattr(self, name), high=1) for name in names) > 1:
            raise ValueError("stuck_at_set and stuck_at_reset are shares, and add up to over 1")

    def _check_units(self) -> None:
        _TOP_CONDUCTANCE.check("max_conductance", self.max_conductance)
        _ONSET.check("drift_onset", self.drift_onset)
        if _TOP_CONDUCTANCE.is_plausible(self.max_conductance):
            for name in self._conductance_settings:
                self._within_range().check(name, getattr(self, name))

    def _within_range(self) -> Quantity:
        """Wide enough for any error or level, but not for one in siemens or ohms."""
        top = self.max_conductance
        return Quantity("µS", 2e-6 * top, top / 10, 10 * top)

    def _require_unsealed(self, name: str) -> None:
        # Arrays keep what they worked out from a device, so a change would reach only some of it.
        if self._is_sealed and name[0] != "_":
            raise FrozenInstanceError(
                f"cannot change {name!r}: the settings of a {type(self).__name__} are fixed when "
                "it is made, so make a new one"
            )


def checked_age(age: Any, name: str = "age") -> float:
    age = _checks.number(name, age, high=LONGEST_AGE)
    if any(_UNIX_TIMES[0] < age / ticks < _UNIX_TIMES[1] for ticks in (1, 1000)):  # s or ms
        warn(f"{name}={age:.3g} s looks like a Unix time. An age counts from programming")
    return age
