"""The digital side of a bit-sliced read: outputs are rounded to digits, and added by weight."""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import kernel

#: An output that lies further than this from every integer is marginal.
MARGIN = 0.25


@kernel
def add_digits(outputs: Array, counts: Array, largest: float, weights: Array, sums: Array) -> int:
    """Add the digits of all slices to `sums`, and return how many were marginal.

    `outputs` has the shape (slices, vectors, lines), and slice s read the first ``counts[s]``
    vectors. Each row of `weights`, (sums, slices), gives one of `sums`, (sums, vectors, lines).
    """
    marginal, digits = 0, np.empty(outputs.shape[2])
    for part in range(len(outputs)):
        for vector in range(counts[part]):
            output = outputs[part, vector]
            for i in range(len(digits)):
                digits[i] = min(max(np.rint(output[i]), -largest), largest)
                marginal += abs(output[i] - digits[i]) > MARGIN
            for row in range(len(weights)):
                total, weight = sums[row, vector], weights[row, part]
                for i in range(len(digits)):
                    total[i] += weight * digits[i]
    return marginal
