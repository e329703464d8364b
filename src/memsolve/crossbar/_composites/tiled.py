"""A large matrix on arrays of a fixed size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve.crossbar._composites.base import CompositeMemory, Part
from memsolve.crossbar._interface.memory import ComputationalMemory


class TiledMemory(CompositeMemory, kind="tiled"):
    """Spreads a matrix over tiles, each with its own scale, converters and calibration.

    Tiles without a non-zero entry are not built. Outputs are added digitally.

    Parameters
    ----------
    memory : ComputationalMemory
        What each tile is like. It is not itself programmed, and its seed gives the tiles' seeds.
    tile_shape : (int, int)
        Matrix rows and columns per tile.

    Examples
    --------
    >>> from memsolve.crossbar import PCMCrossbar
    >>> tiles = TiledMemory(PCMCrossbar(readout="parallel", rng=0), tile_shape=(100, 100))
    >>> len(tiles.program(np.eye(250)).parts)
    3
    """

    _adds_parts = True

    def __init__(
        self, memory: ComputationalMemory, tile_shape: tuple[int, int] = (1000, 1000)
    ) -> None:
        super().__init__(memory)
        if np.shape(tile_shape) != (2,):
            raise ValueError(f"tile_shape must be (rows, columns), not {tile_shape!r}")
        self._tile_shape = tuple(_checks.integer("tile_shape", size, 1) for size in tile_shape)

    def _options(self) -> dict[str, Any]:
        return {"tile_shape": self._tile_shape}

    def _expect_digits(self, largest: float) -> None:
        self._template._expect_digits(largest)

    def _tile_lengths(self, length: int, axis: int) -> Array | None:
        side = min(length, self._tile_shape[axis])
        if (within := self._template._tile_lengths(side, axis)) is None:
            return None
        whole, rest = divmod(length, side)
        last = self._template._tile_lengths(rest, axis) if rest else within[:0]
        return np.r_[np.tile(within, whole), last]

    def _split(self, matrix: Matrix, blanks: Iterator[ComputationalMemory]) -> Iterator[Part]:
        height, width = self._tile_shape
        corners = []
        for row in range(0, matrix.shape[0], height):
            stripe = matrix[row : row + height]
            used = stripe.indices if sp.issparse(stripe) else np.flatnonzero(stripe.any(axis=0))
            corners += [(row, column) for column in (np.unique(used // width) * width).tolist()]

        def block_of(tile: int) -> Matrix:
            row, column = corners[tile]
            return matrix[row : row + height, column : column + width]

        memories = self._program_all(blanks, len(corners), block_of)
        for memory, corner in zip(memories, corners, strict=True):
            yield Part(memory, *corner)
