"""What a memory has done so far."""

from collections import Counter
from dataclasses import dataclass
from operator import add, sub

import numpy as np

from memsolve._checks import Array


@dataclass(frozen=True)
class Counters:
    """A snapshot of a memory's activity. Subtract two to get the activity between them.

    The first four count calls, and every memory has them. The rest count hardware events,
    summed over all the arrays of a memory, and are zero where it has no such hardware.

    Attributes
    ----------
    programs, matvecs, calibrations : int
        Matrices programmed, products with one real vector, and calibrations.
    rmatvecs : int
        Those of `matvecs` that were with the transpose.
    devices_programmed, pulses : int
        Devices written, and the program-and-verify steps that took.
    device_reads : int
        Times a device carried a read current.
    read_cycles : int
        Read steps of one array: a step reads one device if serial and all if parallel.
    input_conversions, output_conversions : int
        Uses of the DAC and of the ADC.
    clipped_inputs, clipped_outputs : int
        Conversions whose value lay beyond the converter's range.
    compensation_operations : int
        About how many multiply-adds the host spent on ``compensate_wires``.
    shift_additions : int
        Of a `BitSlicedMemory`, as are the rest: the wide digital additions that join its digits.
    marginal_digits : int
        Outputs that lay over a quarter from the nearest integer. Wrong digits are rarer, but the
        hardware cannot see those.
    corrected_sums, uncorrectable_sums : int
        Sums that failed the check of ``error_correction``, and whose remainder did or did not name
        a digit. Several wrong digits mostly pass for one, so where any sum is uncorrectable, many
        others were corrected wrongly.
    """

    programs: int = 0
    matvecs: int = 0
    calibrations: int = 0
    devices_programmed: int = 0
    pulses: int = 0
    device_reads: int = 0
    read_cycles: int = 0
    input_conversions: int = 0
    output_conversions: int = 0
    clipped_inputs: int = 0
    clipped_outputs: int = 0
    rmatvecs: int = 0
    compensation_operations: int = 0
    shift_additions: int = 0
    marginal_digits: int = 0
    corrected_sums: int = 0
    uncorrectable_sums: int = 0

    def __add__(self, other: "Counters") -> "Counters":
        return Counters(*map(add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Counters") -> "Counters":
        return Counters(*map(sub, vars(self).values(), vars(other).values()))


class SharedCalls:
    """The calls that a composite has made on all its parts at once, without visiting each."""

    def __init__(self, parts: int) -> None:
        self._products = np.zeros((2, parts), np.int64)  # forward, and transposed
        self.calibrations = 0
        #: False once any of the parts has been programmed again.
        self.is_current = True

    def count_products(self, counts: Array | int, transposed: bool) -> None:
        self._products[int(transposed)] += counts

    def of(self, part: int) -> Counter[str]:
        forward, backward = self._products[:, part].tolist()
        return Counter(
            matvecs=forward + backward, rmatvecs=backward, calibrations=self.calibrations
        )
