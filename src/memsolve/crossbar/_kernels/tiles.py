"""Products on many tiles in one call, each with its own gains, converters, noise and repeats.

All that a read uses or changes of a tile lies in one record, `REGISTERS`, or in an array whose
address that holds. A call gets the addresses of the records. So nothing is copied, and a tile has
one state whether it is read alone or with others. Callers keep those arrays alive.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numpy import float32, float64, int32

from memsolve._checks import Array
from memsolve.crossbar._kernels.batches import PANELS_FROM, pack_vector, sum_panels
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import inline, kernel, spliced
from memsolve.crossbar._kernels.converters import (
    count_clipped,
    fill_inputs,
    fill_outputs,
    largest_current,
    largest_input,
)
from memsolve.crossbar._kernels.fastmath import normal_pair, random_bits, stream_key
from memsolve.crossbar._kernels.intrinsics import LANES, pointer_to, prefetch
from memsolve.crossbar._kernels.parallel import (
    NOTHING_AHEAD,
    TILE_ROWS,
    Ahead,
    ReadNoise,
    disturb,
    sum_rows,
)
from memsolve.crossbar._kernels.transposed import spread_rows

READ_CYCLE = 1e-6  # s

_ADDRESSES = ("means", "variances", "row_gains", "column_gains")
_SETTINGS = ("rows", "columns", "devices", "dac_bits", "most_halvings", "seed")
_COUNTS = ("position", "reads", "transposed_reads", "clipped")
_CONVERTERS = ("adc_levels", "adc_range", "transposed_adc_range", "adc_noise", "adc_nonlinearity")
#: The moments hold for clocks below `fresh_until`. A product is multiplied by ``unit / drift``.
REGISTERS = np.dtype(
    [(name, "i8") for name in (*_ADDRESSES, *_SETTINGS, *_COUNTS)]
    + [(name, "f8") for name in (*_CONVERTERS, "unit", "drift", "clock", "fresh_until")]
)
#: One tile's share of a call: it reads ``vectors[:count, first_input:]``, from the start with so
#: many `halvings`, and adds its products to ``outputs[slot, :count, first_output:]``.
JOB = np.dtype(
    [(name, "i8") for name in ("tile", "count", "halvings", "first_input", "slot", "first_output")]
)

_VECTORS_AT_ONCE = 64
#: In crosspoints. The read of such a tile ends before the processor sees a stream to load ahead.
_SMALL_TILE = 128 * 128
_REGISTER_BYTES = REGISTERS.itemsize
# Later noise must not depend on the converters, for an error budget subtracts twins with and
# without them. So repeats take none of the stream, but draw from seeds of their own.
_REPEAT_OFFSET, _LARGEST_SEED = 0x4F1BBCDCBFA53E0B, 2**63 - 1
_ADC_NOISE_CHANNEL, _ADC_CURVE_CHANNEL = -1000, -1001


class _Scratch(NamedTuple):
    """The temporaries of one thread, for tiles of one shape."""

    values: Array  # one vector before the DAC, or after the ADC
    scales: Array  # of each vector
    drives: Array  # (2, inputs): one converted vector, and its squares
    panels: Array  # the same for many vectors, side by side
    lanes: Array
    packed: Array
    sums: Array  # (vectors, 2, outputs): means and variances


@kernel
def read_tiles(
    queue: Queue,
    run_starts: Array,
    jobs: Array,
    vectors: Array,
    transposed: bool,
    has_gains: bool,
    outputs: Array,
) -> None:
    """Do each run of jobs in order, on one thread. Runs must not share a slot."""
    pending, shape = np.empty(len(vectors), np.int64), (0, 0)
    scratch = _new_scratch(0, 0, 0)
    run = first_chunk(queue)
    while run >= 0:
        for index in range(run_starts[run], run_starts[run + 1]):
            job = jobs[index]
            tile = _registers(job.tile)
            lines = (tile.rows, tile.columns) if transposed else (tile.columns, tile.rows)
            if lines != shape:
                shape, scratch = lines, _new_scratch(*lines, min(len(vectors), _VECTORS_AT_ONCE))
            ahead = _look_ahead(jobs, index)
            _read_tile(tile, job, vectors, transposed, has_gains, pending, scratch, outputs, ahead)
        run = next_chunk(queue, run)


@inline
def _look_ahead(jobs: Array, index: int) -> Ahead:
    """Start to load the next tile's gains, and say where its moments are, if it is small."""
    if index + 2 >= len(jobs):
        return NOTHING_AHEAD
    tile = _registers(jobs[index + 1].tile)
    if tile.rows * tile.columns > _SMALL_TILE:
        return NOTHING_AHEAD
    _load(jobs[index + 2].tile, _REGISTER_BYTES)
    _load(tile.column_gains, 8 * tile.columns)
    _load(tile.row_gains, 8 * tile.rows)
    return tile.means, tile.variances


@inline
def _load(address: int, size: int) -> None:
    for offset in range(0, size, 64):
        prefetch(address + offset)


@spliced
def _read_tile(
    tile: Any,
    job: Any,
    vectors: Array,
    transposed: bool,
    has_gains: bool,
    pending: Array,
    scratch: _Scratch,
    outputs: Array,
    ahead: Ahead,
) -> None:
    """Multiply with each vector, and repeat at half the input those that clip."""
    before = carray(pointer_to(tile.column_gains), tile.columns, float64)
    after = carray(pointer_to(tile.row_gains), tile.rows, float64)
    full_scale, gain = tile.adc_range, tile.unit / tile.drift
    if transposed:
        before, after, full_scale = after, before, tile.transposed_adc_range
    inputs, products = scratch.values[: len(before)], scratch.values[: len(after)]
    count, halvings, noise = job.count, job.halvings, ReadNoise(1.0, tile.seed, tile.position)
    tile.position += count
    for vector in range(count):
        pending[vector] = vector
    while count:
        # Shorter pulses have fewer steps. Currents and their noise shrink in proportion, which
        # to the ADC is the same as a wider range.
        levels = _levels(tile.dac_bits - halvings) if tile.dac_bits else 0.0
        widening = _levels(tile.dac_bits) / levels if tile.dac_bits else float(1 << halvings)
        repeats = 0
        for first in range(0, count, _VECTORS_AT_ONCE):
            size = min(count - first, _VECTORS_AT_ONCE)
            for place in range(size):
                given = vectors[pending[first + place], job.first_input :]
                for i in range(len(inputs)):
                    inputs[i] = given[i] * before[i] if has_gains else given[i]
                scratch.scales[place] = peak = largest_input(inputs)
                fill_inputs(inputs, peak, levels, scratch.drives[0])
                _sum_currents(tile, transposed, place, size, scratch, ahead)
            for place in range(size):
                currents, vector = scratch.sums[place, 0, : len(after)], pending[first + place]
                disturb(currents, scratch.sums[place, 1], noise, first + place, 0)
                strongest = largest_current(currents)
                scale = float32(full_scale * widening) if tile.adc_levels else strongest
                tile.clipped += count_clipped(currents, scale, strongest)
                if strongest > scale and halvings < tile.most_halvings:
                    pending[repeats] = vector
                    repeats += 1
                    continue
                if tile.adc_noise or tile.adc_nonlinearity:
                    _add_adc_errors(tile, transposed, currents, scale, noise, first + place)
                fill_outputs(currents, scale, tile.adc_levels, scratch.scales[place], products)
                out = outputs[job.slot, vector, job.first_output :]
                for i in range(len(products)):
                    out[i] += products[i] * after[i] * gain if has_gains else products[i]
        tile.clock += count * READ_CYCLE
        tile.reads += count
        tile.transposed_reads += count * transposed
        count, halvings = repeats, halvings + 1
        seed = np.uint64(noise.seed) + np.uint64(_REPEAT_OFFSET)
        noise = ReadNoise(1.0, np.int64(seed & np.uint64(_LARGEST_SEED)), noise.operation)  # type: ignore[arg-type]


@spliced
def _sum_currents(
    tile: Any, transposed: bool, place: int, size: int, scratch: _Scratch, ahead: Ahead
) -> None:
    """Sum for the vector in `drives`, or pack it and sum for all `size` once the last is in."""
    shape = (_padded(tile.rows), tile.columns)
    means = carray(pointer_to(tile.means), shape, float32)
    variances = carray(pointer_to(tile.variances), shape, np.uint16)
    signal, power, sums = scratch.drives[0], scratch.drives[1], scratch.sums
    for i in range(len(signal)):
        power[i] = signal[i] * signal[i]
    if size >= PANELS_FROM:
        panels, used = scratch.panels, -(-size // LANES)
        pack_vector(signal[: panels.shape[2]], panels[0], place, 0)
        pack_vector(power[: panels.shape[2]], panels[1], place, 0)
        if place == size - 1:
            drives, spare = (panels[0, :used], panels[1, :used]), (scratch.lanes, scratch.packed)
            sum_panels(0, sums.shape[2], means, variances, drives, transposed, spare, sums[:size])
    elif transposed:
        out = sums[place, 0, : tile.columns], sums[place, 1, : tile.columns]
        spread_rows(0, len(means), means, variances, signal, power, out[0], out[1], ahead)
    else:
        sum_rows(0, len(means), means, variances, signal[: tile.columns], power, sums[place], ahead)


@inline
def _add_adc_errors(
    tile: Any, transposed: bool, currents: Array, scale: float32, noise: ReadNoise, vector: int
) -> None:
    """Add fresh noise, and a fixed bow for each converter and each sign of its current."""
    noise_key = stream_key(noise.seed, noise.operation + vector, _ADC_NOISE_CHANNEL)
    curve_key = stream_key(tile.seed, int(transposed), _ADC_CURVE_CHANNEL)
    step = scale / float32(tile.adc_levels)
    spread, deepest = step * float32(tile.adc_noise), step * float32(tile.adc_nonlinearity)
    for i in range(len(currents)):
        share = min(abs(currents[i]) / scale, float32(1))
        lot = float32(random_bits(curve_key, 2 * i + int32(currents[i] < 0))) * float32(2.0**-31)
        bow = deepest * lot * float32(4) * share * (float32(1) - share)
        currents[i] += bow + spread * normal_pair(noise_key, i)[0]


@inline
def _new_scratch(inputs: int, outputs: int, vectors: int) -> _Scratch:
    panels = -(-vectors // LANES) if vectors >= PANELS_FROM else 0
    return _Scratch(
        np.empty(max(inputs, outputs), float64),
        np.empty(vectors, float64),
        np.zeros((2, _padded(inputs)), float32),
        np.zeros((2, panels, inputs, LANES), float32),
        np.empty((TILE_ROWS, LANES), float32),
        np.empty((TILE_ROWS, inputs), float32),
        np.empty((vectors, 2, _padded(outputs)), float32),
    )


@inline
def _registers(address: int) -> Any:
    return carray(pointer_to(address), 1, REGISTERS)[0]


@inline
def _padded(lines: int) -> int:
    return -(-lines // TILE_ROWS) * TILE_ROWS


@inline
def _levels(bits: int) -> float:
    return float((1 << bits - 1) - 1)


@kernel
def add_slots(outputs: Array, firsts: Array, lengths: Array, total: Array) -> None:
    """Add the outputs of each slot, in order, to their place in a stack of whole products."""
    for vector in range(len(total)):
        for slot in range(len(outputs)):
            source, target = outputs[slot, vector], total[vector, firsts[slot] :]
            for i in range(lengths[slot]):
                target[i] += source[i]


@kernel
def exchange_registers(addresses: Array, drifts: Array, copies: Array) -> None:
    """Give each tile its drift, if that is positive, and copy its registers out."""
    for index in range(len(addresses)):
        tile = _registers(addresses[index])
        if drifts[index] > 0:
            tile.drift = drifts[index]
        copies[index] = tile


@kernel
def find_stale(addresses: Array, is_stale: Array) -> bool:
    """Mark the tiles that have aged past their moments, and return whether any has."""
    found = False
    for index in range(len(addresses)):
        tile = _registers(addresses[index])
        is_stale[index] = tile.clock >= tile.fresh_until
        found |= is_stale[index]
    return found
