"""Gain corrections, measured from noisy summed reads of a subset of the devices."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._circuits.array import DeviceArray
from memsolve.crossbar._kernels.cells import Cells, summed_read
from memsolve.crossbar._noise import Channel, NoiseStream


@dataclass(frozen=True, eq=False)
class Monitor:
    """The devices whose summed current stands for the whole array."""

    array: DeviceArray
    devices: Array  # flat indices

    @classmethod
    def choose(cls, array: DeviceArray, count: int, stream: NoiseStream) -> "Monitor":
        # One from each stretch of the array: a fixed stride could follow a band's diagonal.
        count = min(count, array.device_count)
        edges = np.arange(count + 1, dtype=np.int64) * array.device_count // max(count, 1)
        within = stream.draws(count).uniform(Channel.LEVEL) * np.diff(edges)
        return cls(array, edges[:-1] + within.astype(np.int64))

    @cached_property
    def _cells(self) -> Cells:
        return Cells(*(values.ravel()[self.devices][None] for values in self.array.cells))

    def read(
        self, log_age: float, noise_growth: float, stream: NoiseStream, weights: Any = None
    ) -> float:
        """Return the summed conductance, with each device driven by its weight or by 1."""
        if weights is None:
            weights = np.ones(len(self.devices), np.float32)
        mean, variance = summed_read(self._cells, weights, float(log_age))
        noise = float(stream.draws(1).normal(Channel.READ)[0])
        return float(mean + noise_growth * math.sqrt(variance) * noise)

    def gain(
        self, targets: Array, noise_growth: float, stream: NoiseStream, *, differential: bool
    ) -> float:
        """Return the least-squares slope of fresh conductances against their targets.

        A pair cancels any offset, so its line need not pass through zero.
        """
        weights = targets - targets.mean() if differential and np.ptp(targets) else targets
        reading = self.read(0.0, noise_growth, stream, weights=weights)
        expected = float(np.multiply(weights, targets, dtype=float).sum())
        return reading / expected if reading > 0 else 1.0


@dataclass
class Gains:
    """The three numbers that calibration keeps."""

    reference: float = 0.0  # the monitor's read just after programming
    drift: float = 1.0  # its latest read, over the reference
    programming: float = 1.0  # conductance read, over conductance asked for

    def update(self, reading: float) -> None:
        if reading > 0 and self.reference > 0:
            self.drift = reading / self.reference
