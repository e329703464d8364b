"""An arithmetic code that corrects one wrong digit in a sum.

Every integer is stored as a multiple of a constant, and so every sum of them is a multiple too.
A digit that is off by one adds ±(its weight). The constant is chosen so that each such error leaves
a remainder of its own, which therefore names it. This is known as an AN code.
"""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

from memsolve._checks import Array


@dataclass(frozen=True, eq=False)
class ANCode:
    multiplier: int
    residues: Array  # of the weight of each digit, the lowest first
    errors: Array  # the error that each remainder names, or 0

    @property
    def digits(self) -> int:
        """The length of a code word."""
        return len(self.residues)

    def decode(self, sums: Array, residue_sums: Array, tally: Counter[str]) -> Array:
        """Correct sums of code words, and divide the multiplier out.

        `residue_sums` are the same digits weighted by `residues`. They have the remainders of
        `sums`, which may themselves be too long for float64.
        """
        remainders = residue_sums.astype(np.int64) % self.multiplier
        errors = self.errors[remainders]
        corrected = int(np.count_nonzero(errors))
        tally["corrected_sums"] += corrected
        tally["uncorrectable_sums"] += int(np.count_nonzero(remainders)) - corrected
        return (sums - errors) / self.multiplier


@cache
def shortest_code(bits: int, cell_bits: int) -> ANCode:
    """Return the code with the least multiplier, for integers of `bits` in digits of `cell_bits`.

    >>> code = shortest_code(40, 1)
    >>> code.multiplier, code.digits
    (101, 47)
    """
    for multiplier in itertools.count(3, 2):
        length = (multiplier * (2**bits - 1)).bit_length()
        weights = [2**place for place in range(0, length, cell_bits)]
        named = {error % multiplier: error for weight in weights for error in (weight, -weight)}
        if len(named) == 2 * len(weights):
            break
    errors = np.array([named.get(remainder, 0) for remainder in range(multiplier)], float)
    return ANCode(multiplier, np.array([weight % multiplier for weight in weights]), errors)
