"""The serial read: each device is driven, disturbed and converted alone, then all are summed."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.cells import TRAIT_UNIT, Cells, ReadModel, drift_rate, drifted
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import kernel
from memsolve.crossbar._kernels.fastmath import normal_pair, stream_key
from memsolve.crossbar._kernels.intrinsics import add32, fetch_add


class SerialConverter(NamedTuple):
    """An ADC whose unit of current is that of the `ReadModel`. No read is negative."""

    rounds: bool
    top: float32


@kernel
def read_serially(
    queue: Queue,
    block_runs: Array,
    run_rows: Array,
    longest_run: int,
    row_starts: Array,
    columns: Array,
    cells: Cells,
    model: ReadModel,
    converter: SerialConverter,
    seed: int,
    operation: int,
    log_ages: Array,
    noise_growths: Array,
    inputs: Array,
    transposed: bool,
    sums: Array,
    clipped: Array,
) -> None:
    """Fill ``sums[vector, 0, row]``, for a stack of `inputs` in [-1, 1].

    A chunk is a block of runs of rows, for one vector. A run's entries are read as flat arrays,
    so short rows vectorise as well as long ones. Transposed, blocks share their outputs, so each
    adds to its own ``sums[vector, block, column]``.
    """
    scratch = np.empty((4, longest_run), float32)
    signals, high_drives, low_drives, totals = scratch[0], scratch[1], scratch[2], scratch[3]
    zero, one = float32(0), float32(1)
    offset, span, pivot, slope_unit = model
    rounds, top = converter

    chunk = first_chunk(queue)
    while chunk >= 0:
        block, vector = chunk // len(inputs), chunk % len(inputs)
        source, target = inputs[vector], sums[vector, block if transposed else 0]
        rate = drift_rate(log_ages[vector])
        noise_unit = float32(TRAIT_UNIT * noise_growths[vector])
        for run in range(block_runs[block], block_runs[block + 1]):
            first_row, end_row = run_rows[run], run_rows[run + 1]
            start, end = row_starts[first_row], row_starts[end_row]

            wired = columns[start:end]
            if transposed:
                for row in range(first_row, end_row):
                    driven = signals[row_starts[row] - start : row_starts[row + 1] - start]
                    for i in range(len(driven)):
                        driven[i] = source[row]
            else:
                for i in range(len(wired)):
                    signals[i] = source[wired[i]]
            for i in range(len(wired)):
                is_driven = signals[i] != zero
                high_drives[i] = offset + span * abs(signals[i]) if is_driven else zero
                low_drives[i] = offset if is_driven else zero
                totals[i] = zero

            overflows = int32(0)
            for plane in range(len(cells.conductance)):
                key = stream_key(seed, operation + vector, plane)
                conductance, drift = (
                    cells.conductance[plane, start:end],
                    cells.drift[plane, start:end],
                )
                noise, slope = cells.noise[plane, start:end], cells.slope[plane, start:end]
                for i in range(len(wired)):
                    present = drifted(conductance[i], drift[i], rate)
                    high_noise, low_noise = normal_pair(key, start + i)
                    spread = noise_unit * float32(int32(noise[i]))
                    tilt = slope_unit * float32(int32(slope[i]))
                    gain, shift = one + tilt, tilt * pivot
                    high = abs(present) * (high_drives[i] * (gain + spread * high_noise) - shift)
                    # The second read, at the bottom of the window, measures its offset.
                    low = abs(present) * (low_drives[i] * (gain + spread * low_noise) - shift)
                    overflows = add32(overflows, add32(high > top, low > top))
                    high, low = min(max(high, zero), top), min(max(low, zero), top)
                    code = np.rint(high) - np.rint(low) if rounds else high - low
                    totals[i] += -code if present < zero else code

            for i in range(len(wired)):
                totals[i] = -totals[i] if signals[i] < zero else totals[i]
            if transposed:
                for i in range(len(wired)):
                    target[wired[i]] += totals[i]
            else:
                for row in range(first_row, end_row):
                    terms = totals[row_starts[row] - start : row_starts[row + 1] - start]
                    row_sum = 0.0
                    for i in range(len(terms)):
                        row_sum += terms[i]
                    target[row] = row_sum
            if overflows:
                fetch_add(clipped, 0, overflows)
        chunk = next_chunk(queue, chunk)
