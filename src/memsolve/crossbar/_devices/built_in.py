"""What the library's own devices share. They draw counter-based noise, and can be saved."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._sealed import is_ours
from memsolve.crossbar._devices.base import LARGEST_TRAIT, Device, Written
from memsolve.crossbar._noise import Channel, Draws, NoiseStream

_PUBLIC_HOOKS = ("program", "aged", "drift_exponents", "read_spread")
#: Ages up to this many times the last known one pass without a warning.
_AGE_SLACK = 1.25


@dataclass(frozen=True, kw_only=True, repr=False)
class BuiltInDevice(Device):
    """A device that overrides the private hooks of `Device`, which spares it their checks."""

    stuck_at_set: float = 0.0
    stuck_at_reset: float = 0.0

    def __init_subclass__(cls, *, kind: str | None = None) -> None:
        if kind:
            Device._kinds[kind] = cls
        for hook in _PUBLIC_HOOKS:
            if hook in vars(cls) and not is_ours(cls):
                raise TypeError(
                    f"{cls.__name__}.{hook} would never be called, since a built-in device has "
                    "its own formulas; subclass crossbar.Device instead"
                )

    def __post_init__(self) -> None:
        self._check(_checks.number, "stuck_at_set", "stuck_at_reset", high=1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._changed_settings())})"

    def _changed_settings(self, ignored: Collection[str] = ()) -> list[str]:
        values = ((f, getattr(self, f.name)) for f in fields(self) if f.name not in ignored)
        return [f"{f.name}={value!r}" for f, value in values if value != f.default]

    def program(self, targets: Array, rng: np.random.Generator) -> Array:
        """Return the conductances of working devices just programmed to `targets`, in µS."""
        goals = _checks.real_array("targets", targets)
        draws = NoiseStream.from_rng(rng).draws(goals.size)
        written = self._write(self._reachable(goals).astype(np.float32).ravel(), draws)
        return written.conductance.astype(float).reshape(goals.shape)

    @abstractmethod
    def _write(self, targets: Array, draws: Draws) -> Written: ...

    def _stuck_states(self) -> tuple[float, float]:
        return self._extreme_states()

    def _check(self, check: Callable[..., Any], *names: str, **bounds: float) -> None:
        """Check fields, and keep them as plain Python numbers, which can be saved."""
        for name in names:
            object.__setattr__(self, name, check(name, getattr(self, name), **bounds))


class UniformAgeing(BuiltInDevice):
    """Read noise and drift that are the same at every conductance. Subclasses have the fields."""

    if TYPE_CHECKING:
        read_noise: Any
        drift_exponent: Any
        drift_spread: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "read_noise", high=LARGEST_TRAIT)
        self._check(_checks.number, "drift_exponent", high=0.3)
        self._check(_checks.number, "drift_spread", high=0.1)
        self._check(_checks.positive, "drift_onset")

    def _drift_exponents(self, conductance: Array, targets: Array, draws: Draws) -> Array:
        return np.abs(self.drift_exponent + self.drift_spread * draws.normal(Channel.DRIFT))

    def _noise_levels(self, conductance: Array) -> Array:
        return np.full_like(conductance, self.read_noise)


@dataclass(frozen=True, kw_only=True, repr=False)
class UniformlyAgeingDevice(UniformAgeing):
    """`UniformAgeing` with its fields, all off."""

    read_noise: float = 0.0
    drift_exponent: float = 0.0
    drift_spread: float = 0.0
    drift_onset: float = 20.0


def gaussian_write(targets: Array, spread: Array | float, draws: Draws) -> Written:
    return Written(np.maximum(targets + spread * draws.normal(Channel.WRITE), 0))


def between_times(times: Array, age: float) -> tuple[int, float]:
    """Return the last of the rising `times` before `age`, and the next one's weight.

    The weight is linear in log time. Outside the times, the nearest one has all of it.
    """
    if len(times) == 1:
        return 0, 0.0
    shift = 0.0 if times[0] else times[1] / 10  # gives a time of zero a logarithm
    logs = np.log(times + shift)
    position = float(np.interp(np.log(max(age, times[0]) + shift), logs, np.arange(len(times))))
    return int(position), position - int(position)


def warn_beyond(last: float, age: float, source: str) -> None:
    if age > _AGE_SLACK * last:
        warnings.warn(
            f"{source} at {last:.3g} s. Older devices are taken to stay as they were then, "
            "which probably flatters them",
            RuntimeWarning,
            stacklevel=2,
        )
