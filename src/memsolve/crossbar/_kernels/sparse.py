"""A whole parallel product with a sparse matrix, from the DAC to the ADC, in one launch.

With few entries in a row, the work on each line takes as long as that on the entries. So threads
share all of it, in four phases, each of which needs the whole result of the one before.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels import converters
from memsolve.crossbar._kernels.cells import ReadModel
from memsolve.crossbar._kernels.chunks import Queue, begin_phases, end_phases, next_in_phase
from memsolve.crossbar._kernels.compiler import inline, ordered_kernel
from memsolve.crossbar._kernels.converters import TINY
from memsolve.crossbar._kernels.intrinsics import (
    add_moments,
    fetch_add,
    load_pair,
    split_pair,
    zero_pair,
)
from memsolve.crossbar._kernels.parallel import ReadNoise, disturb, drive_power

PHASES = 4
_NOISE_BATCH = 512
_Terms = tuple[float, float]  # a converter's full scale and levels
_Matrix = tuple[Array, Array, Array, Array]  # row starts, columns, means and variances


class Scratch(NamedTuple):
    """What one phase leaves for the next."""

    input_peaks: Array  # one for each chunk
    drives: Array  # each input beside its power, so that one scattered load fetches both
    currents: Array
    current_peaks: Array


@ordered_kernel
def multiply(
    queue: Queue,
    chunk_rows: Array,
    matrix: _Matrix,
    model: ReadModel,
    dac: _Terms,
    adc: _Terms,
    gain: float,
    window: float,
    noise: ReadNoise,
    vector: Array,
    scratch: Scratch,
    product: Array,
    clipped: Array,
) -> None:
    """Fill `product`, and add the inputs and the outputs that were `clipped`."""
    chunks, drives = len(chunk_rows) - 1, scratch.drives.reshape(-1)
    width = -(-len(vector) // chunks)
    begin_phases(queue)

    chunk = next_in_phase(queue, 0, chunks, -1)
    while chunk >= 0:
        scratch.input_peaks[chunk] = converters.largest_input(vector[chunk * width :][:width])
        chunk = next_in_phase(queue, 0, chunks, chunk)
    peak = converters.largest_input(scratch.input_peaks)
    scale = dac[0] if dac[0] > 0 else peak

    chunk = next_in_phase(queue, 1, chunks, -1)
    while chunk >= 0:
        inputs, out = vector[chunk * width :][:width], drives[2 * chunk * width :]
        fetch_add(clipped, 0, converters.count_clipped(inputs, scale, peak))
        to_unit = 1 / max(scale, TINY)
        for i in range(len(inputs)):
            out[2 * i] = signal = converters.converted_input(inputs[i] * to_unit, dac[1])
            out[2 * i + 1] = drive_power(model, signal)
        chunk = next_in_phase(queue, 1, chunks, chunk)

    chunk = next_in_phase(queue, 2, chunks, -1)
    while chunk >= 0:
        currents = scratch.currents[chunk_rows[chunk] : chunk_rows[chunk + 1]]
        _sum_rows(matrix, scratch.drives, noise, chunk_rows[chunk], currents)
        scratch.current_peaks[chunk] = converters.largest_current(currents)
        chunk = next_in_phase(queue, 2, chunks, chunk)
    top = converters.largest_current(scratch.current_peaks)
    full_scale = float32(adc[0]) if adc[0] > 0 else top

    chunk = next_in_phase(queue, 3, chunks, -1)
    while chunk >= 0:
        first, end = chunk_rows[chunk], chunk_rows[chunk + 1]
        currents, outputs = scratch.currents[first:end], product[first:end]
        fetch_add(clipped, 1, converters.count_clipped(currents, full_scale, top))
        converters.fill_outputs(currents, full_scale, adc[1], scale * gain / window, outputs)
        chunk = next_in_phase(queue, 3, chunks, chunk)
    end_phases(queue)


@inline
def _sum_rows(matrix: _Matrix, drives: Array, noise: ReadNoise, top: int, currents: Array) -> None:
    """Draw the currents of the rows from `top` on."""
    row_starts, columns, means, variances = matrix
    spreads, entry = np.empty(_NOISE_BATCH, float32), np.uint64(row_starts[top])
    for first in range(0, len(currents), _NOISE_BATCH):
        out, ends = currents[first : first + _NOISE_BATCH], row_starts[top + first + 1 :]
        for row in range(len(out)):
            total, end = zero_pair(), np.uint64(ends[row])
            while entry < end:
                pair = load_pair(drives, columns[entry])
                total = add_moments(total, means[entry], variances[entry], pair)
                entry += np.uint64(1)
            out[row], spreads[row] = split_pair(total)
        disturb(out, spreads, noise, 0, top + first)
