"""Bit slices on workers, and workers as slices."""

import numpy as np
import pytest

from memsolve.cluster import DaskMemory
from memsolve.crossbar import BitSlicedMemory, DatasheetDevice, Tile


@pytest.mark.parametrize("is_inside", [False, True])
def test_products_stay_exact(client, is_inside):
    A, x = np.arange(24).reshape(6, 4) * 7 % 13 - 6, np.array([90, -33, 5, 71])
    tile = Tile(DatasheetDevice(programming_error=0.5, levels=6), rng=0)
    if is_inside:
        memory = BitSlicedMemory(DaskMemory(tile, client, block_rows=3), cell_bits=2)
    else:
        memory = DaskMemory(BitSlicedMemory(tile, cell_bits=2), client, block_rows=3)
    np.testing.assert_array_equal(memory.program(A) @ x, A @ x)
    np.testing.assert_array_equal(memory.T @ (A @ x), A.T @ A @ x)
    assert memory.counters.shift_additions > memory.counters.marginal_digits == 0
