"""The parallel read: currents sum on a wire, and only the sums are converted.

A sum of independent Gaussian currents is Gaussian, so each entry needs only the mean and the
variance of its devices, and each output one draw. Variances are kept as the top halves of
float32 (0.4% at worst), so a product moves fewer bytes than the matrix has in float64.
"""

import numpy as np
from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.cells import TRAIT_UNIT, Cells, ReadModel, drift_rate, drifted
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import inline, kernel, scalar_kernel
from memsolve.crossbar._kernels.intrinsics import bits_of_float, float_from_bits


@inline
def widen(half: int) -> float32:
    return float_from_bits(int32(int32(half) << 16))


@inline
def drive_power(model: ReadModel, signal: float32) -> float32:
    """The squared currents of both read phases through 1 µS. A zero input is not driven."""
    drive = model.offset + model.span * abs(signal)
    return drive * drive + model.offset * model.offset if signal != 0 else float32(0)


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
        for vector in range(len(inputs)):
            signal, power = inputs[vector], powers[vector]
            for row in range(chunk_rows[chunk], chunk_rows[chunk + 1]):
                mean, variance = means[row], variances[row]
                total = noise = float32(0)
                for i in range(len(signal)):
                    total += mean[i] * signal[i]
                    noise += widen(variance[i]) * power[i]
                sums[vector, 0, row], sums[vector, 1, row] = total, noise
        chunk = next_chunk(queue, chunk)


@scalar_kernel
def sum_sparse(
    queue: Queue,
    chunk_rows: Array,
    row_starts: Array,
    columns: Array,
    means: Array,
    variances: Array,
    inputs: Array,
    powers: Array,
    sums: Array,
) -> None:
    """Like `sum_dense`, for moments in the order of the sparsity pattern."""
    chunk = first_chunk(queue)
    while chunk >= 0:
        for vector in range(len(inputs)):
            signal, power = inputs[vector], powers[vector]
            mean_out, noise_out = sums[vector, 0], sums[vector, 1]
            entry = np.uint64(row_starts[chunk_rows[chunk]])
            for row in range(np.uint64(chunk_rows[chunk]), np.uint64(chunk_rows[chunk + 1])):
                end = np.uint64(row_starts[row + np.uint64(1)])
                total = noise = float32(0)
                while entry < end:
                    total += means[entry] * signal[columns[entry]]
                    noise += widen(variances[entry]) * power[columns[entry]]
                    entry += np.uint64(1)
                mean_out[row], noise_out[row] = total, noise
        chunk = next_chunk(queue, chunk)
