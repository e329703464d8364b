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

_CHUNK_ENTRIES = 16384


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
        currents = np.empty((len(inputs), self.shape[transposed]), float32)
        parallel.draw_currents(self.sums(inputs, transposed=transposed), noise, currents)
        gains = scales * periphery.gain / periphery.window
        products, clipped_outputs = periphery.adc.convert_currents(currents, gains)
        return products, clipped_inputs, clipped_outputs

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

    def __init__(self, shape: tuple[int, int], model: ReadModel) -> None:
        rows, columns = shape
        super().__init__(shape, (padded(rows), columns), model)
        self._chunks = _dense_chunks(rows, columns), _dense_chunks(columns, rows)
        # The adding up of blocks is serial, so each gets many rows.
        self._blocks = TILE_ROWS * transposed_blocks(len(self.means) // TILE_ROWS, rows, 48)

    def sums(self, inputs: Array, *, transposed: bool = False) -> Array:
        count, moments = len(inputs), (self.means, self.variances)
        work = self.means.size * count / 5
        if transposed and count < batches.PANELS_FROM:
            signals = np.zeros((count, len(self.means)), float32)
            signals[:, : self.shape[0]] = inputs
            partial = aligned((count, len(self._blocks) - 1, 2, self.shape[1]), float32)
            arguments = self._blocks, *moments, signals, self._powers(signals), partial
            run_kernel(spreading.spread_dense, len(self._blocks) - 1, work, *arguments)
            return partial.sum(axis=1)
        chunks = self._chunks[transposed]
        sums = np.empty((count, 2, chunks[-1]), float32)
        drives: list[Any]
        if count < batches.PANELS_FROM:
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
        if transposed or len(vectors) >= batches.PANELS_FROM:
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


def padded(lines: int) -> int:
    return math.ceil(lines / TILE_ROWS) * TILE_ROWS


def _dense_chunks(outputs: int, inputs: int) -> Array:
    step = TILE_ROWS * max(8, _CHUNK_ENTRIES // inputs)
    return np.r_[0 : padded(outputs) : step, padded(outputs)].astype(np.int64)
