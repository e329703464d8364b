"""The parallel read: currents sum on a wire, and only the sums are converted.

A sum of independent Gaussian currents is Gaussian, so each entry needs only the mean and the
variance of its devices, and each output one draw. Variances are kept as the top halves of
float32 (0.4% at worst), so a product moves fewer bytes than the matrix has in float64.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.cells import TRAIT_UNIT, Cells, ReadModel, drift_rate, drifted
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import inline, kernel
from memsolve.crossbar._kernels.fastmath import normal_pair, stream_key
from memsolve.crossbar._kernels.intrinsics import bits_of_float, float_from_bits, prefetch

#: Rows that dense kernels sum at once. Dense moments are padded to a multiple.
TILE_ROWS = 6
#: The addresses of the means and the variances that will be read next, or zeros.
Ahead = tuple[int, int]
NOTHING_AHEAD = 0, 0
_Pair = tuple[float32, float32]


class ReadNoise(NamedTuple):
    """The factor on all noise levels, and the keys of the draws for the first vector."""

    growth: float
    seed: int
    operation: int


@inline
def widen(half: int) -> float32:
    return float_from_bits(int32(int32(half) << 16))


@inline
def drive_power(model: ReadModel, signal: float32) -> float32:
    """The squared currents of both read phases through 1 µS. A zero input is not driven."""
    size = abs(signal)
    drive = model.offset + model.span * size
    # The minimum is 0 for a zero input, without a branch that could be mispredicted.
    return min(drive * drive + model.offset * model.offset, size * float32(1e30))


@kernel
def collapse(
    queue: Queue,
    chunk_rows: Array,
    longest_chunk: int,
    row_starts: Array,
    columns: Array,
    cells: Cells,
    model: ReadModel,
    log_age: float,
    row_length: int,
    means: Array,
    variances: Array,
) -> None:
    """Sum each entry's devices into flat moments: dense, or sparse if `row_length` is 0."""
    mean = np.empty(longest_chunk, float32)
    variance = np.empty(longest_chunk, float32)
    rate = drift_rate(log_age)
    chunk = first_chunk(queue)
    while chunk >= 0:
        start, end = row_starts[chunk_rows[chunk]], row_starts[chunk_rows[chunk + 1]]
        for i in range(end - start):
            mean[i] = variance[i] = 0
        for plane in range(len(cells.conductance)):
            conductance, drift = cells.conductance[plane, start:end], cells.drift[plane, start:end]
            noise, slope = cells.noise[plane, start:end], cells.slope[plane, start:end]
            for i in range(len(conductance)):
                signed = drifted(conductance[i], drift[i], rate)
                spread = signed * float32(TRAIT_UNIT) * float32(int32(noise[i]))
                mean[i] += signed * (float32(1) + model.slope_unit * float32(int32(slope[i])))
                variance[i] += spread * spread
        for row in range(chunk_rows[chunk], chunk_rows[chunk + 1]):
            for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                place = np.uint64(row * row_length + columns[entry]) if row_length else entry
                means[place] = mean[entry - np.uint64(start)] * model.span
                variances[place] = (
                    bits_of_float(variance[entry - np.uint64(start)]) + 0x8000
                ) >> 16
        chunk = next_chunk(queue, chunk)


@kernel
def fill_powers(model: ReadModel, inputs: Array, powers: Array) -> None:
    for i in range(len(inputs)):
        powers[i] = drive_power(model, inputs[i])


@inline
def _add_term(total: _Pair, mean: float32, variance: int, drive: _Pair) -> _Pair:
    return total[0] + mean * drive[0], total[1] + widen(variance) * drive[1]


@kernel
def sum_dense(
    queue: Queue,
    chunk_rows: Array,
    means: Array,
    variances: Array,
    inputs: Array,
    powers: Array,
    sums: Array,
) -> None:
    """Fill ``sums[vector, 0 or 1, row]`` with each output's mean and variance."""
    chunk = first_chunk(queue)
    while chunk >= 0:
        first, end = chunk_rows[chunk], chunk_rows[chunk + 1]
        for vector in range(len(inputs)):
            signal, power = inputs[vector], powers[vector]
            sum_rows(first, end, means, variances, signal, power, sums[vector], NOTHING_AHEAD)
        chunk = next_chunk(queue, chunk)


@inline
def load_ahead(ahead: Ahead, step: int, columns: int) -> None:
    """Start to load as many later moments as a step sums, so that loading and summing overlap."""
    if ahead[0]:
        count = TILE_ROWS * columns
        for entry in range(step * count, (step + 1) * count, 32):  # cache lines have 64 bytes
            prefetch(ahead[0] + 4 * entry)
            prefetch(ahead[0] + 4 * entry + 64)
            prefetch(ahead[1] + 2 * entry)


@inline
def sum_rows(
    first: int,
    end: int,
    means: Array,
    variances: Array,
    signal: Array,
    power: Array,
    sums: Array,
    ahead: Ahead,
) -> None:
    # Six rows far apart at once: one stream alone cannot keep the memory busy.
    gap = (end - first) // TILE_ROWS
    for row in range(first, first + gap):
        r = (row, row + gap, row + 2 * gap, row + 3 * gap, row + 4 * gap, row + 5 * gap)
        load_ahead(ahead, row, len(signal))
        a = b = c = d = e = f = (float32(0), float32(0))
        for i in range(len(signal)):
            drive = signal[i], power[i]
            a = _add_term(a, means[r[0], i], variances[r[0], i], drive)
            b = _add_term(b, means[r[1], i], variances[r[1], i], drive)
            c = _add_term(c, means[r[2], i], variances[r[2], i], drive)
            d = _add_term(d, means[r[3], i], variances[r[3], i], drive)
            e = _add_term(e, means[r[4], i], variances[r[4], i], drive)
            f = _add_term(f, means[r[5], i], variances[r[5], i], drive)
        totals = (a, b, c, d, e, f)
        for line in range(TILE_ROWS):
            sums[0, r[line]], sums[1, r[line]] = totals[line]


@kernel
def draw_currents(sums: Array, noise: ReadNoise, currents: Array) -> None:
    """Draw each line's current from its mean and its variance."""
    for vector in range(len(currents)):
        out, means = currents[vector], sums[vector, 0]
        for i in range(len(out)):
            out[i] = means[i]
        disturb(out, sums[vector, 1], noise, vector, 0)


@inline
def disturb(currents: Array, variances: Array, noise: ReadNoise, vector: int, first: int) -> None:
    key, growth = stream_key(noise.seed, noise.operation + vector, 0), float32(noise.growth)
    for i in range(len(currents)):
        currents[i] += growth * np.sqrt(variances[i]) * normal_pair(key, first + i)[0]
