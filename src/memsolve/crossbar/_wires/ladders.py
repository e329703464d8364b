"""A quick solve of arrays with resistive lines, which checks its own error.

The direct path of each device is found in one pass, with each line solved as if all that cross it
were grounded. That leaves out the sneak paths, through three devices or more. Their currents for a
few random inputs take a few more passes, and measure what is missing. Sneak paths vary smoothly
over an array, so where they matter those currents also span most of them, and give a correction
of low rank (the adaptive range finder of Halko, Martinsson and Tropp, SIAM Review 2011).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.ladders import PROBES, add_sneak_currents, fill_ladders
from memsolve.crossbar._noise import Channel, Draws
from memsolve.crossbar._wires.dissection import MEGOHMS

#: The measured error must be this many times smaller than is allowed. At worst its square is
#: χ² with `PROBES` degrees of freedom, so an error at the limit passes once in 900 checks.
_SAFETY = 3
#: The share of the measured error that may come from cutting the series of sneak paths short.
_TRUNCATION = 0.25
_MOST_CORRECTIONS = 4
#: Of sneak paths in one array. A series that needs more is no quicker than the exact solve.
_MOST_ORDERS = 48
#: Relative errors below this are lost in the rounding of float32.
_FINEST_TOLERANCE = 2e-6


class Ladders:
    """The lines of one array, each solved alone."""

    def __init__(self, conductances: Array, ohms: float) -> None:
        self._conductances, self._ohms = np.ascontiguousarray(conductances, float32), ohms
        self._dividers, self._shares = np.empty((2, 2, *conductances.shape), float32)
        fill_ladders(self._conductances, ohms * MEGOHMS, self._dividers, self._shares)
        #: The share of each device's ideal current that reaches its converter directly.
        self.attenuation = self._shares[0] * self._shares[1]
        self._orders = 0

    @property
    def operations(self) -> int:
        """The multiply-adds that all its solves have taken."""
        backwards = self.reversed.operations if "reversed" in vars(self) else 0
        return (9 + 8 * PROBES * self._orders) * self._conductances.size + backwards

    @cached_property
    def reversed(self) -> "Ladders":
        """The same array, driven at its converters. Its lines are numbered from the other end."""
        return Ladders(self._conductances[::-1, ::-1].T, self._ohms)

    def sneak_currents(self, inputs: Array, precision: float) -> Array | None:
        """Return the outputs of all sneak paths to `precision`, or None if that takes too long."""
        # Each order is smaller than the last by at least the largest drop on each kind of line.
        ratio = (1 - float(self._shares[0, -1].min())) * (1 - float(self._shares[1, :, 0].min()))
        smallest = precision * (1 - ratio) / max(ratio, 1e-6)
        currents = np.zeros((len(self._conductances), PROBES), float32)
        circuit = self._conductances, self._ohms * MEGOHMS, self._dividers, self._shares
        inputs = np.ascontiguousarray(inputs, float32)
        orders = add_sneak_currents(*circuit, inputs, smallest, _MOST_ORDERS, currents)
        self._orders += orders
        return currents if orders < _MOST_ORDERS else None


def quick_sneak(arrays: Sequence[Ladders], direct: Array, tolerance: float) -> Array | float | None:
    """Return what sneak paths add to the plus arrays, less what they add to the minus arrays.

    The plus arrays come first. The error is within `tolerance` of the `direct` paths' matrix, in
    the Frobenius norm. None means that the exact solve is needed.
    """
    if tolerance < _FINEST_TOLERANCE:
        return None
    rows, columns = direct.shape
    limit, last_error = tolerance * float(np.linalg.norm(direct)) / _SAFETY, math.inf
    basis, weights = np.empty((rows, 0), float32), np.empty((0, columns), float32)
    for attempt in range(_MOST_CORRECTIONS + 1):
        # Not from the tile's noise, so that the result depends on the devices alone.
        draws = Draws(0, attempt, 0, columns * PROBES).normal(Channel.LEVEL)
        probes = draws.reshape(columns, PROBES) / float32(math.sqrt(PROBES))
        if (found := _net_currents(arrays, probes, _TRUNCATION * limit)) is None:
            return None
        missed = found - basis @ (weights @ probes)
        if (error := float(np.linalg.norm(missed))) <= limit:
            return basis @ weights if attempt else 0.0
        # Each correction gains less than the last, so give up once that pace would not do.
        if error * (error / last_error) ** (_MOST_CORRECTIONS - attempt) > limit:
            break
        last_error = error
        directions = np.zeros((rows, PROBES), float32)
        directions[:, :rows] = np.linalg.qr(missed)[0]
        # By reciprocity, driving the outputs multiplies with the transpose.
        backwards = [array.reversed for array in arrays]
        if (seen := _net_currents(backwards, directions[::-1], _TRUNCATION * limit)) is None:
            return None
        weights = np.vstack([weights, seen[::-1].T - (directions.T @ basis) @ weights])
        basis = np.hstack([basis, directions])
    return None


def _net_currents(arrays: Sequence[Ladders], inputs: Array, precision: float) -> Array | None:
    total = np.zeros((len(arrays[0].attenuation), PROBES), float32)
    for index, array in enumerate(arrays):
        if (currents := array.sneak_currents(inputs, precision / len(arrays))) is None:
            return None
        total += currents if 2 * index < len(arrays) else -currents
    return total
