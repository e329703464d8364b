"""The parallel read of many vectors at once.

Vectors are packed side by side into panels of shape (columns, LANES). BLAS would be no faster,
would need the variances in float32, and does not promise the same bits on any thread count.
"""

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk
from memsolve.crossbar._kernels.compiler import inline, kernel, spliced
from memsolve.crossbar._kernels.intrinsics import (
    LANES,
    add_scaled,
    load_lanes,
    store_lanes,
    zero_lanes,
)
from memsolve.crossbar._kernels.parallel import TILE_ROWS, widen

#: From this many vectors on, it is faster to pack them side by side.
PANELS_FROM = 6


@kernel
def pack_panels(vectors: Array, panels: Array) -> None:
    for first in range(0, vectors.shape[1], 64):  # a cache-sized square at a time
        for vector in range(len(vectors)):
            pack_vector(vectors[vector, first : first + 64], panels, vector, first)


@inline
def pack_vector(values: Array, panels: Array, vector: int, first: int) -> None:
    target, lane = panels[vector // LANES, first:], np.uint64(vector % LANES)
    for i in range(len(values)):
        target[i, lane] = values[i]


@kernel
def sum_dense_panels(
    queue: Queue,
    chunk_rows: Array,
    means: Array,
    variances: Array,
    inputs: Array,
    powers: Array,
    transposed: bool,
    sums: Array,
) -> None:
    spare = np.empty((TILE_ROWS, LANES), float32), np.empty((TILE_ROWS, inputs.shape[1]), float32)
    chunk = first_chunk(queue)
    while chunk >= 0:
        first, end = chunk_rows[chunk], chunk_rows[chunk + 1]
        sum_panels(first, end, means, variances, (inputs, powers), transposed, spare, sums)
        chunk = next_chunk(queue, chunk)


@spliced
def sum_panels(
    first: int,
    end: int,
    means: Array,
    variances: Array,
    drives: tuple[Array, Array],
    transposed: bool,
    spare: tuple[Array, Array],
    sums: Array,
) -> None:
    """Fill ``sums[vector, 0 or 1, first:end]``, for panels of inputs and of their powers."""
    tile, packed = spare
    for moment in range(2):
        panels = drives[moment]
        for row in range(first, end, TILE_ROWS):
            if transposed:
                _pack_columns(means, variances, moment, row, packed)
            elif moment == 1:
                for line in range(TILE_ROWS):
                    source, target = variances[row + line], packed[line]
                    for i in range(len(source)):
                        target[i] = widen(source[i])
            rows = packed if transposed or moment == 1 else means[row : row + TILE_ROWS]
            for panel in range(len(panels)):
                _multiply_tile(rows, panels[panel], tile)
                _unpack(tile, TILE_ROWS, sums, panel, moment, row)


@inline
def _pack_columns(means: Array, variances: Array, moment: int, first: int, packed: Array) -> None:
    for i in range(packed.shape[1]):
        for line in range(TILE_ROWS):
            column = np.uint64(
                min(first + line, means.shape[1] - 1)
            )  # the padding repeats the last
            packed[line, i] = widen(variances[i, column]) if moment == 1 else means[i, column]


@kernel
def sum_sparse_panels(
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
    tiles = np.empty((2, 64, LANES), float32)
    mean_tile, noise_tile = tiles[0], tiles[1]
    chunk = first_chunk(queue)
    while chunk >= 0:
        for panel in range(len(inputs)):
            signal, power = inputs[panel], powers[panel]
            for first in range(chunk_rows[chunk], chunk_rows[chunk + 1], len(mean_tile)):
                count = min(len(mean_tile), chunk_rows[chunk + 1] - first)
                for line in range(count):
                    total = noise = zero_lanes()
                    start, end = row_starts[first + line], row_starts[first + line + 1]
                    for entry in range(np.uint64(start), np.uint64(end)):
                        column = columns[entry]
                        total = add_scaled(total, means[entry], load_lanes(signal, column))
                        noise = add_scaled(
                            noise, widen(variances[entry]), load_lanes(power, column)
                        )
                    store_lanes(mean_tile, line, total)
                    store_lanes(noise_tile, line, noise)
                for moment in range(2):
                    _unpack(tiles[moment], count, sums, panel, moment, first)
        chunk = next_chunk(queue, chunk)


@inline
def _multiply_tile(rows: Array, panel: Array, tile: Array) -> None:
    a = b = c = d = e = f = zero_lanes()
    for column in range(len(panel)):
        lanes = load_lanes(panel, column)
        a = add_scaled(a, rows[0, column], lanes)
        b = add_scaled(b, rows[1, column], lanes)
        c = add_scaled(c, rows[2, column], lanes)
        d = add_scaled(d, rows[3, column], lanes)
        e = add_scaled(e, rows[4, column], lanes)
        f = add_scaled(f, rows[5, column], lanes)
    store_lanes(tile, 0, a)
    store_lanes(tile, 1, b)
    store_lanes(tile, 2, c)
    store_lanes(tile, 3, d)
    store_lanes(tile, 4, e)
    store_lanes(tile, 5, f)


@inline
def _unpack(tile: Array, count: int, sums: Array, panel: int, moment: int, row: int) -> None:
    for lane in range(min(LANES, len(sums) - panel * LANES)):
        target = sums[panel * LANES + lane, moment, row : row + count]
        for line in range(count):
            target[line] = tile[line, lane]
