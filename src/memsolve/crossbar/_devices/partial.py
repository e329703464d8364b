"""A device with only some of its effects, for an error budget."""

from collections.abc import Set
from typing import Any

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._devices.base import Device, ReadCurve, Written
from memsolve.crossbar._noise import Draws


class PartialDevice(Device):
    """Any device, with each of its effects off unless it is named in `effects`.

    It keeps the device's range, read window and random draws. "programming" stands for all that
    is fixed when a working device is written, the slope of its I–V curve included.
    """

    def __init__(self, device: Device, effects: Set[str]) -> None:
        self._whole, self._effects = device, frozenset(effects)
        self.max_conductance, self.min_conductance = device.max_conductance, device._floor()
        self.drift_onset = device.drift_onset
        self._has_gain_error = device._has_gain_error

    def __repr__(self) -> str:
        return f"<{self._whole!r} with only {', '.join(sorted(self._effects)) or 'its range'}>"

    def program(self, targets: Array, rng: np.random.Generator) -> Array:
        return self._flawless(targets)

    def _flawless(self, targets: Array) -> Array:
        lowest = self._floor() if "floor" in self._effects else 0.0
        return self._whole._nominal_gain() * np.maximum(targets, lowest)

    def _write(self, targets: Array, draws: Draws) -> Written:
        if "programming" in self._effects:
            return Written(self._whole._write(targets, draws).conductance)
        return Written(self._flawless(targets))

    def _stuck(self, targets: Array, draws: Draws) -> tuple[Array, Array]:
        if "stuck devices" in self._effects:
            return self._whole._stuck(targets, draws)
        return super()._stuck(targets, draws)

    def _check_units(self) -> None:
        """The whole device has been checked."""

    @property
    def _has_own_law(self) -> bool:
        return "drift" in self._effects and self._whole._has_own_law

    def _relax(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        # A law may start from the programming error, so the real device's change is borrowed.
        real = self._whole._write(targets, draws).conductance
        return conductance + (self._whole._relax(real, targets, age, draws) - real)

    def _check_age(self, age: float) -> None:
        self._whole._check_age(age)

    def _drift_exponents(self, conductance: Array, targets: Array, draws: Draws) -> Array:
        if "drift" in self._effects:
            return self._whole._drift_exponents(conductance, targets, draws)
        return np.zeros_like(conductance)

    def _noise_levels(self, conductance: Array) -> Array:
        if "read noise" in self._effects:
            return self._whole._noise_levels(np.abs(conductance))
        return np.zeros_like(conductance)

    def _noise_growth(self, elapsed: Any) -> Any:
        return self._whole._noise_growth(elapsed)

    def _log_age(self, elapsed: Any) -> Any:
        return self._whole._log_age(elapsed)

    def _read_curve(self) -> ReadCurve:
        curve = self._whole._read_curve()
        return curve if "programming" in self._effects else curve._replace(slope_spread=0.0)

    def _target_range(self) -> tuple[float, float]:
        return self._whole._target_range()

    def _extreme_states(self) -> tuple[float, float]:
        return self._whole._extreme_states()


def without_stuck(device: Device) -> Device:
    """Return the working devices alone, with no shorts, opens or stuck cells among them."""
    return PartialDevice(device, {"programming", "read noise", "drift", "floor"})
