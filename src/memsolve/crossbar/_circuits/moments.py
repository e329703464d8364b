"""The mean and the variance of each entry's current, and their sums along either kind of line."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._circuits.buffers import aligned, aligned_zeros, row_runs, transposed_blocks
from memsolve.crossbar._circuits.periphery import Periphery
from memsolve.crossbar._kernels import batches, parallel, sparse
from memsolve.crossbar._kernels import transposed as spreading
from memsolve.crossbar._kernels.cells import ReadModel
from memsolve.crossbar._kernels.chunks import run_kernel
from memsolve.crossbar._kernels.intrinsics import LANES
from memsolve.crossbar._kernels.parallel import TILE_ROWS, ReadNoise

#: From this many vectors on, it is faster to pack them side by side.
_PANELS_FROM = 6
_CHUNK_ENTRIES = 16384
#: Means then multiply the input, and variances its square.
PROPORTIONAL = ReadModel(float32(0), float32(1), float32(0), float32(0))


class Moments(ABC):
    """`means` are float32, and `variances` the top halves of float32."""

    def __init__(self, shape: tuple[int, int], storage: tuple[int, ...], model: ReadModel) -> None:
        self.means, self.variances = aligned_zeros(storage, float32), aligned_zeros(storage, "u2")
        self.shape, self.model = shape, model

    def multiply(
        self, vectors: Array, periphery: Periphery, noise: ReadNoise, transposed: bool
    ) -> tuple[Array, int, int]:
        """Return the products with a stack of vectors, and the inputs and outputs that clipped."""
        inputs, scales, clipped_inputs = periphery.dac.convert_inputs(vectors)
        currents = self.currents(inputs, noise, transposed=transposed)
        gains = scales * periphery.gain / periphery.window
        products, clipped_outputs = periphery.adc.convert_currents(currents, gains)
        return products, clipped_inputs, clipped_outputs

    def currents(self, inputs: Array, noise: ReadNoise, *, transposed: bool = False) -> Array:
        """Return the noisy float32 current of each output line, for a stack of inputs."""
        currents = np.empty((len(inputs), self.shape[transposed]), float32)
        parallel.draw_currents(self.sums(inputs, transposed=transposed), noise, currents)
        return currents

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
        rows, columns = shape
        super().__init__(shape, (_padded(rows), columns), model)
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
        super().__init__((len(row_starts) - 1, width), (len(columns),), model)
        self._matrix = row_starts, columns, self.means, self.variances
        self._chunks = row_runs(row_starts, entries=_CHUNK_ENTRIES)
        self._blocks = self._chunks[transposed_blocks(len(self._chunks) - 1, len(columns), width)]

    def multiply(
        self, vectors: Array, periphery: Periphery, noise: ReadNoise, transposed: bool
    ) -> tuple[Array, int, int]:
        if transposed or len(vectors) >= _PANELS_FROM:
            return super().multiply(vectors, periphery, noise, transposed)
        (rows, columns), chunks = self.shape, len(self._chunks) - 1
        dac, adc, gain, window = periphery
        products, clipped = np.empty((len(vectors), rows)), np.zeros(2, np.int64)
        for index, (vector, product) in enumerate(zip(vectors, products, strict=True)):
            scratch = sparse.Scratch(
                np.zeros(chunks),
                np.empty((columns, 2), float32),
                np.empty(rows, float32),
                np.zeros(chunks, float32),
            )
            run_kernel(
                sparse.multiply,
                sparse.PHASES * chunks,
                self.means.size,
                *(self._chunks, self._matrix, self.model, dac.signed_terms, adc.signed_terms),
                *(gain, window, noise._replace(operation=noise.operation + index)),
                *(vector, scratch, product, clipped),
            )
        return products, int(clipped[0]), int(clipped[1])

    def sums(self, inputs: Array, *, transposed: bool = False) -> Array:
        count = len(inputs)
        sums = np.empty((count, 2, self.shape[transposed]), float32)
        if not transposed:
            self._run(batches.sum_sparse_panels, self._chunks, count, *self._panels(inputs), sums)
        elif len(self._blocks) == 2:
            whole = sums.reshape(count, 1, 2, -1)
            self._run(spreading.spread_sparse, self._blocks, count, inputs, self.model, whole)
        else:
            partial = np.empty((1, len(self._blocks) - 1, *sums.shape[1:]), float32)
            for vector, out in zip(inputs[:, None], sums, strict=True):
                self._run(spreading.spread_sparse, self._blocks, 1, vector, self.model, partial)
                partial[0].sum(axis=0, out=out)
        return sums

    def _run(self, kernel: Any, chunks: Array, vectors: int, *arguments: Any) -> None:
        work = self.means.size * vectors
        run_kernel(kernel, len(chunks) - 1, work, chunks, *self._matrix, *arguments)


def _padded(lines: int) -> int:
    return math.ceil(lines / TILE_ROWS) * TILE_ROWS


def _dense_chunks(outputs: int, inputs: int) -> Array:
    step = TILE_ROWS * max(8, _CHUNK_ENTRIES // inputs)
    return np.r_[0 : _padded(outputs) : step, _padded(outputs)].astype(np.int64)
