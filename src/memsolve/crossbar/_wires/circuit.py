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
from memsolve.crossbar._wires.dissection import SOLVE_WORK, attenuation, effective_conductance

#: Ageing is followed in steps of this in ln t, which change a PCM device by about 2e-4.
_AGE_STEP = 2.0**-8
#: A device's own law is dearer to apply, and its grid starts at a much earlier time.
_OWN_LAW_AGE_STEP = 2.0**-5
#: The wires are solved again before the effective matrix can be off by this share.
_TOLERANCE = 1e-4


class _Solution(NamedTuple):
    """What is kept of an exact solve: all that `attenuation` leaves out."""

    conductances: Array
    sneak: Array
    #: The share of the tolerance that is used up for each µS by which the devices move.
    sensitivity: float


class Circuit:
    """The mean and the variance of the current of each crosspoint, wires included.

    Between exact solves, the drop along each line follows the devices and only the sneak paths
    are held still. All that is kept here follows from the devices and from `solved_at`.
    """

    def __init__(self, array: DeviceArray, device: Device, ohms: float, solved_at: float) -> None:
        self.array, self.solved_at = array, solved_at
        self.shape = (array.row_count, array.column_count)
        self._device, self._ohms = device, ohms
        storage = padded(self.shape[0]), self.shape[1]
        #: As in `DenseMoments`. Kernels know both by their addresses, so they are never replaced.
        self.means, self.variances = aligned_zeros(storage, "f4"), aligned_zeros(storage, "u2")
        self._age = math.nan
        self._solution: _Solution | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array, self._device, self._ohms, self.solved_at)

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
            direct = self._direct(conductances)
            means = _net(direct) + (self._sneak(conductances, age) if self._ohms else 0)
            # A device's noise reaches the converter as weakened as its signal does.
            noise_levels *= direct
            variances = np.einsum("skij,skij->ij", noise_levels, noise_levels)
            self.means[: len(means)] = means
            self.variances[: len(means)] = (variances.view(np.uint32) + 0x8000) >> 16
            self._age = age
        return end

    def _direct(self, conductances: Array) -> Array:
        if not self._ohms:
            return conductances
        shares = [attenuation(plane, self._ohms) for plane in conductances.reshape(-1, *self.shape)]
        return conductances * np.reshape(shares, conductances.shape)

    def _sneak(self, conductances: Array, age: float) -> Array:
        if self._solution is None:
            self._solution = self._solve(self.devices(self.solved_at)[0])
        if self._solution.sensitivity * _norm(conductances - self._solution.conductances) > 1:
            self._solution, self.solved_at = self._solve(conductances), age
        return self._solution.sneak

    def _solve(self, conductances: Array) -> _Solution:
        planes = conductances.reshape(-1, *self.shape)
        effective = np.empty(planes.shape)

        def solve_plane(plane: int) -> None:
            effective[plane] = effective_conductance(planes[plane], self._ohms)

        run_tasks(solve_plane, len(planes), SOLVE_WORK * planes.size)
        exact = effective.reshape(conductances.shape)
        sneak = exact - self._direct(conductances)
        # A sneak path runs through three devices, so it changes three times as fast as they do.
        allowed = _TOLERANCE * _norm(_net(exact)) * _norm(conductances)
        sensitivity = 3 * math.sqrt(len(planes)) * _norm(sneak) / max(allowed, 1e-100)
        return _Solution(conductances, _net(sneak), sensitivity)


def _net(planes: Array) -> Array:
    return (planes[0] - planes[1]).sum(axis=0)


def _norm(values: Array) -> float:
    # Not by BLAS, whose last bits depend on its threads.
    return math.sqrt(np.einsum("i,i", values.ravel(), values.ravel()))
