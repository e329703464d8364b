"""The arrays of a tile as one linear circuit, followed as their devices age."""

import math
from typing import Any, NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve._threads import run_tasks
from memsolve.crossbar._circuits.array import DeviceArray, age_on_grid, devices_at
from memsolve.crossbar._circuits.buffers import aligned_zeros
from memsolve.crossbar._circuits.moments import padded
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._wires.dissection import SOLVE_WORK, solve_array
from memsolve.crossbar._wires.ladders import Ladders, quick_sneak

#: Ageing is followed in steps of this in ln t, which change a PCM device by about 2e-4.
_AGE_STEP = 2.0**-8
#: A device's own law is dearer to apply, and its grid starts at a much earlier time.
_OWN_LAW_AGE_STEP = 2.0**-5
#: An exact solve is repeated before the effective matrix can be off by this share.
_HELD_TOLERANCE = 1e-4


class _Solution(NamedTuple):
    """What is kept of an exact solve: all that the direct paths leave out."""

    conductances: Array
    sneak: Array
    #: The share of the tolerance that is used up for each µS by which the devices move.
    sensitivity: float


class Circuit:
    """The mean and the variance of the current of each crosspoint, wires included.

    The effective matrix may have the relative error `tolerance`, and is solved exactly if the quick
    solve cannot reach that. Between exact solves, the drop along each line follows the devices and
    only the sneak paths are held still. All that is kept follows from the arguments.
    """

    def __init__(
        self, array: DeviceArray, device: Device, ohms: float, tolerance: float, solved_at: float
    ) -> None:
        self.array, self.tolerance, self.solved_at = array, tolerance, solved_at
        self.shape = (array.row_count, array.column_count)
        self._device, self._ohms = device, ohms
        storage = padded(self.shape[0]), self.shape[1]
        #: As in `DenseMoments`. Kernels know both by their addresses, so they are never replaced.
        self.means, self.variances = aligned_zeros(storage, "f4"), aligned_zeros(storage, "u2")
        self._age = math.nan
        self._solution: _Solution | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array, self._device, self._ohms, self.tolerance, self.solved_at)

    def devices(self, age: float) -> tuple[Array, Array]:
        """Return conductances and relative read noise, shaped (2, K, rows, columns)."""
        signed, noise_levels = devices_at(self.array, self._device, age)
        return np.abs(signed).reshape(2, -1, *self.shape), noise_levels.reshape(2, -1, *self.shape)

    def follow(self, clock: float) -> float:
        """Bring the moments up to a time, and return the time until which they hold."""
        step = _OWN_LAW_AGE_STEP if self.array.origins else _AGE_STEP
        age, end = age_on_grid(self._device, clock, step)
        if age != self._age:
            self._age = math.nan  # stays so if this is interrupted
            conductances, noise_levels = self.devices(age)
            direct, means = self._currents(conductances, age)
            # A device's noise reaches the converter as weakened as its signal does.
            noise_levels *= direct
            variances = np.einsum("skij,skij->ij", noise_levels, noise_levels)
            self.means[: len(means)] = means
            self.variances[: len(means)] = (variances.view(np.uint32) + 0x8000) >> 16
            self._age = age
        return end

    def _currents(self, conductances: Array, age: float) -> tuple[Array, Array]:
        """Return what each device adds by its direct path, and the effective matrix."""
        if not self._ohms:
            return conductances, _net(conductances)
        direct, arrays = self._direct(conductances)
        means = _net(direct)
        sneak = quick_sneak(arrays, means, self.tolerance)
        return direct, means + (self._exact_sneak(conductances, age) if sneak is None else sneak)

    def _direct(self, conductances: Array) -> tuple[Array, list[Ladders]]:
        arrays = [Ladders(plane, self._ohms) for plane in conductances.reshape(-1, *self.shape)]
        shares = np.reshape([array.attenuation for array in arrays], conductances.shape)
        return conductances * shares, arrays

    def _exact_sneak(self, conductances: Array, age: float) -> Array:
        if self._solution is None:
            self._solution = self._solve(self.devices(self.solved_at)[0])
        if self._solution.sensitivity * _norm(conductances - self._solution.conductances) > 1:
            self._solution, self.solved_at = self._solve(conductances), age
        return self._solution.sneak

    def _solve(self, conductances: Array) -> _Solution:
        planes = conductances.reshape(-1, *self.shape)
        effective = np.empty(planes.shape)

        def solve_plane(plane: int) -> None:
            effective[plane] = solve_array(planes[plane], self._ohms)

        run_tasks(solve_plane, len(planes), SOLVE_WORK * planes.size)
        exact = effective.reshape(conductances.shape)
        sneak = exact - self._direct(conductances)[0]
        # A sneak path runs through three devices, so it changes three times as fast as they do.
        tolerance = min(self.tolerance or math.inf, _HELD_TOLERANCE)
        allowed = tolerance * _norm(_net(exact)) * _norm(conductances)
        sensitivity = 3 * math.sqrt(len(planes)) * _norm(sneak) / max(allowed, 1e-100)
        return _Solution(conductances, _net(sneak), sensitivity)


def device_error(array: DeviceArray, device: Device, wanted: Array) -> float:
    """Return the relative error of fresh pairs after one gain, from programming and read noise."""
    signed, noise_levels = devices_at(array, device, 0.0)
    stored, wanted = signed.sum(axis=0), wanted.astype(np.float32).ravel()
    if not (size := _norm(stored)):
        return 0.0
    gain = np.einsum("i,i", stored, wanted) / np.float32(_norm(wanted) ** 2 or 1)
    return math.hypot(_norm(stored - gain * wanted), _norm(signed * noise_levels)) / size


def _net(planes: Array) -> Array:
    return (planes[0] - planes[1]).sum(axis=0)


def _norm(values: Array) -> float:
    # Not by BLAS, whose last bits depend on its threads.
    return math.sqrt(np.einsum("i,i", values.ravel(), values.ravel()))
