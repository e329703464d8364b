"""What a tile's periphery learns from noisy reads: gains, converter ranges and a drift probe."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.line_gains import fit_line_gains

if TYPE_CHECKING:
    from memsolve.crossbar._wires.readout import TileReadout

#: The ADC's range, over the s.d. of the strongest line under inputs of random signs.
_RANGE_IN_NORMS = 2.0
_REFERENCE_READS = 4


@dataclass(frozen=True, eq=False)
class Trim:
    """O(rows + columns) numbers."""

    row_gains: Array
    column_gains: Array
    adc_range: float  # µS, as are all currents per volt
    transposed_adc_range: float
    probe: Array  # the input of a calibration read
    probe_halvings: int
    probe_weights: Array  # for adding up its outputs
    reference: float  # that sum, just after programming

    @classmethod
    def measure(
        cls, readout: "TileReadout", targets: Array, ceiling: float, has_digits: bool
    ) -> "Trim":
        """Trim a fresh tile, whose crosspoints aim at `targets` and stay below `ceiling` µS."""
        measured = readout.survey(ceiling)
        converters = readout.converters
        gains = fit_line_gains(measured, targets)
        forward, backward = (
            max(_adc_range(lines, converters.most_halvings, has_digits), 1e-9 * ceiling)
            for lines in (measured, measured.T)
        )
        # One step uphill from random signs, so that the probe's currents do not cancel.
        uphill = measured.T @ np.sign(measured @ readout.random_signs())
        probe = np.where(uphill < 0, -1.0, 1.0)
        weights = measured @ probe
        excess = max(1.2 * np.abs(weights).max() / forward, 1) if converters.adc_bits else 1
        halvings = min(math.ceil(math.log2(excess)), converters.most_halvings)
        outputs = readout.read(np.tile(probe, (_REFERENCE_READS, 1)), forward, halvings)
        reference = float((outputs * weights).sum() / _REFERENCE_READS)
        return cls(*gains, forward, backward, probe, halvings, weights, reference)


def _adc_range(lines: Array, most_halvings: int, has_digits: bool) -> float:
    """Suit a typical input, but leave the worst one half of its bits when it has to be halved."""
    worst = 1.1 * np.abs(lines).sum(axis=1).max()
    typical = _RANGE_IN_NORMS * math.sqrt(np.square(lines).sum(axis=1).max())
    suited = float(min(worst, max(typical, worst / 2 ** ((most_halvings + 1) // 2))))
    if has_digits and worst:  # the halvings must end at the worst sum, or its steps are too coarse
        return float(worst / 2 ** round(math.log2(worst / suited)))
    return suited
