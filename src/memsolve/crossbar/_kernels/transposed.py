"""The parallel read from the other side, on the same moments in the same order.

Rows are now the inputs, so every row adds to many outputs. Each block of rows therefore has sums
of its own, ``partial[vector, block, 0 or 1, column]``, which are added up in a fixed order.
"""

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.cells import ReadModel
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import inline, kernel, ordered_kernel
from memsolve.crossbar._kernels.parallel import (
    NOTHING_AHEAD,
    TILE_ROWS,
    Ahead,
    drive_power,
    load_ahead,
    widen,
)


@inline
def _drives(values: Array, r: tuple[int, ...]) -> tuple[float32, ...]:
    return values[r[0]], values[r[1]], values[r[2]], values[r[3]], values[r[4]], values[r[5]]


@kernel
def spread_dense(
    queue: Queue,
    block_rows: Array,
    means: Array,
    variances: Array,
    inputs: Array,
    powers: Array,
    partial: Array,
) -> None:
    """Blocks, inputs and powers are padded like the moments, to a multiple of `TILE_ROWS`."""
    block = first_chunk(queue)
    while block >= 0:
        first, end = block_rows[block], block_rows[block + 1]
        for vector in range(len(inputs)):
            signal, power, out = inputs[vector], powers[vector], partial[vector, block]
            spread_rows(first, end, means, variances, signal, power, out[0], out[1], NOTHING_AHEAD)
        block = next_chunk(queue, block)


@inline
def spread_rows(
    first: int,
    end: int,
    means: Array,
    variances: Array,
    signal: Array,
    power: Array,
    mean_out: Array,
    noise_out: Array,
    ahead: Ahead,
) -> None:
    for i in range(len(mean_out)):
        mean_out[i] = noise_out[i] = 0
    gap = (end - first) // TILE_ROWS
    for row in range(first, first + gap):
        r = (row, row + gap, row + 2 * gap, row + 3 * gap, row + 4 * gap, row + 5 * gap)
        load_ahead(ahead, row, len(mean_out))
        x, p = _drives(signal, r), _drives(power, r)
        for i in range(len(mean_out)):
            total = mean_out[i]
            for line in range(TILE_ROWS):
                total += means[r[line], i] * x[line]
            mean_out[i] = total
        for i in range(len(noise_out)):
            total = noise_out[i]
            for line in range(TILE_ROWS):
                total += widen(variances[r[line], i]) * p[line]
            noise_out[i] = total


@ordered_kernel
def spread_sparse(
    queue: Queue,
    block_rows: Array,
    row_starts: Array,
    columns: Array,
    means: Array,
    variances: Array,
    inputs: Array,
    model: ReadModel,
    partial: Array,
) -> None:
    block = first_chunk(queue)
    while block >= 0:
        for vector in range(len(inputs)):
            mean_out, noise_out = partial[vector, block, 0], partial[vector, block, 1]
            for i in range(len(mean_out)):
                mean_out[i] = noise_out[i] = 0
            for row in range(block_rows[block], block_rows[block + 1]):
                signal = inputs[vector, row]
                power = drive_power(model, signal)
                for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                    mean_out[columns[entry]] += means[entry] * signal
                    noise_out[columns[entry]] += widen(variances[entry]) * power
        block = next_chunk(queue, block)
