"""The mean and the variance of each entry's current, and their sums along either kind of line."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._circuits.buffers import aligned, aligned_zeros, row_runs, transposed_blocks
from memsolve.crossbar._kernels import batches, parallel
from memsolve.crossbar._kernels import transposed as spreading
from memsolve.crossbar._kernels.cells import ReadModel
from memsolve.crossbar._kernels.chunks import run_kernel
from memsolve.crossbar._kernels.intrinsics import LANES
from memsolve.crossbar._kernels.parallel import TILE_ROWS

#: From this many vectors on, it is faster to pack them side by side.
_PANELS_FROM = 6
_CHUNK_ENTRIES = 16384
#: Means then multiply the input, and variances its square.
PROPORTIONAL = ReadModel(float32(0), float32(1), float32(0), float32(0))


class Moments(ABC):
    """`means` are float32, and `variances` the top halves of float32."""

    def __init__(self, storage: tuple[int, ...], model: ReadModel) -> None:
        self.means, self.variances = aligned_zeros(storage, float32), aligned_zeros(storage, "u2")
        self.model = model

    @abstractmethod
    def sums(self, inputs: Array, *, transposed: bool = False) -> Array:
        """Return the mean and the variance on each output line, for a stack of float32 inputs.

        The shape is (vectors, 2, outputs), with perhaps some padding after the last output.
        """

    def _powers(self, inputs: Array) -> Array:
        powers = aligned(inputs.shape, float32)
        parallel.fill_powers(self.model, inputs.reshape(-1), powers.reshape(-1))
        return powers

    def _panels(self, inputs: Array) -> tuple[Array, Array]:
        panels = aligned_zeros((-(-len(inputs) // LANES), inputs.shape[1], LANES), float32)
        batches.pack_panels(inputs, panels)
        return panels, self._powers(panels)


class DenseMoments(Moments):
    """A place for every entry of the matrix."""

    def __init__(self, shape: tuple[int, int], model: ReadModel = PROPORTIONAL) -> None:
        rows, columns = self.shape = shape
        super().__init__((_padded(rows), columns), model)
        self._chunks = _dense_chunks(rows, columns), _dense_chunks(columns, rows)
        # The adding up of blocks is serial, so each gets many rows.
        self._blocks = TILE_ROWS * transposed_blocks(len(self.means) // TILE_ROWS, rows, 48)

    def assign(self, means: Array, variances: Array) -> None:
        """Take the moments of all entries, from two arrays shaped like the matrix."""
        rows = self.shape[0]
        self.means[:rows] = means
        self.variances[:rows] = (variances.astype(float32).view(np.uint32) + 0x8000) >> 16

    def sums(self, inputs: Array, *, transposed: bool = False) -> Array:
        count, moments = len(inputs), (self.means, self.variances)
        work = self.means.size * count / 5
        if transposed and count < _PANELS_FROM:
            padded = np.zeros((count, len(self.means)), float32)
            padded[:, : self.shape[0]] = inputs
            partial = aligned((count, len(self._blocks) - 1, 2, self.shape[1]), float32)
            arguments = self._blocks, *moments, padded, self._powers(padded), partial
            run_kernel(spreading.spread_dense, len(self._blocks) - 1, work, *arguments)
            return partial.sum(axis=1)
        chunks = self._chunks[transposed]
        sums = np.empty((count, 2, chunks[-1]), float32)
        drives: list[Any]
        if count < _PANELS_FROM:
            kernel, drives = parallel.sum_dense, [inputs, self._powers(inputs)]
        else:
            kernel, drives = batches.sum_dense_panels, [*self._panels(inputs), transposed]
        run_kernel(kernel, len(chunks) - 1, work, chunks, *moments, *drives, sums)
        return sums


class SparseMoments(Moments):
    """In the order of a CSR pattern."""

    def __init__(self, row_starts: Array, columns: Array, width: int, model: ReadModel) -> None:
        super().__init__((len(columns),), model)
        self._matrix = row_starts, columns, self.means, self.variances
        self._height, self._width = len(row_starts) - 1, width
        self._chunks = row_runs(row_starts, entries=_CHUNK_ENTRIES)
        self._blocks = self._chunks[transposed_blocks(len(self._chunks) - 1, len(columns), width)]

    def sums(self, inputs: Array, *, transposed: bool = False) -> Array:
        if transposed:
            return np.concatenate([self._spread(vector[None]) for vector in inputs])
        sums = np.empty((len(inputs), 2, self._height), float32)
        if len(inputs) < _PANELS_FROM:
            kernel, drives = parallel.sum_sparse, [inputs, self.model]
        else:
            kernel, drives = batches.sum_sparse_panels, [*self._panels(inputs)]
        work = self.means.size * len(inputs)
        run_kernel(kernel, len(self._chunks) - 1, work, self._chunks, *self._matrix, *drives, sums)
        return sums

    def _spread(self, inputs: Array) -> Array:
        blocks = len(self._blocks) - 1
        partial = np.empty((len(inputs), blocks, 2, self._width), float32)
        arguments = self._blocks, *self._matrix, inputs, self.model, partial
        run_kernel(spreading.spread_sparse, blocks, self.means.size, *arguments)
        return partial.sum(axis=1)


def _padded(lines: int) -> int:
    return math.ceil(lines / TILE_ROWS) * TILE_ROWS


def _dense_chunks(outputs: int, inputs: int) -> Array:
    step = TILE_ROWS * max(8, _CHUNK_ENTRIES // inputs)
    return np.r_[0 : _padded(outputs) : step, _padded(outputs)].astype(np.int64)
