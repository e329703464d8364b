"""Transposed products on workers. The oracles are the same tiles in this process, and NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from memsolve import lstsq
from memsolve.cluster import DaskMemory
from memsolve.crossbar import (
    ComputationalMemory,
    DatasheetDevice,
    IdealMemory,
    PCMCrossbar,
    Tile,
    TiledMemory,
)

MATRIX = np.random.default_rng(0).normal(size=(44, 12))
X, Y = np.random.default_rng(1).normal(size=12), np.random.default_rng(2).normal(size=(44, 3))


@pytest.mark.parametrize(
    "template", [PCMCrossbar(rng=1), PCMCrossbar(readout="parallel", rng=1), Tile(rng=1)], ids=repr
)
def test_matches_one_process_bit_for_bit(client, template):
    gappy = sp.csr_array(MATRIX * (np.arange(44) // 10 != 1)[:, None])
    remote = DaskMemory(template, client, block_rows=10).program(gappy)
    local = TiledMemory(template, (10, 12)).program(gappy)
    assert_array_equal(remote.rmatvec(Y[:, 0]), local.rmatvec(Y[:, 0]))
    assert_array_equal(remote @ X, local @ X)
    assert_array_equal(remote.T @ Y, local.T @ Y)
    assert remote.counters == local.counters
    assert (remote.counters.rmatvecs, remote.counters.matvecs) == (4, 5)


def test_both_sides_read_the_same_devices(client):
    chip = PCMCrossbar(DatasheetDevice(programming_error=5), adc_bits=None, rng=0)
    memory, y = DaskMemory(chip, client, block_rows=10).program(MATRIX), Y[:, 0]
    forward = y @ (memory @ X)
    assert (memory.T @ y) @ X == pytest.approx(forward, rel=1e-5)
    assert forward != pytest.approx(y @ MATRIX @ X, rel=1e-3)


@pytest.mark.parametrize("columns", [1, 5000], ids=["vector", "too large to go inline"])
def test_ideal_blocks_multiply_exactly(client, columns):
    memory = DaskMemory(IdealMemory(), client, block_rows=20).program(MATRIX)
    operand = np.random.default_rng(1).normal(size=(44, columns))
    assert_allclose(memory.T @ operand, MATRIX.T @ operand, atol=1e-12)


def test_least_squares(client):
    memory = DaskMemory(PCMCrossbar(rng=0), client, block_rows=22)
    fit = lstsq(MATRIX[:, :3], Y[:, 0], memory=memory, fallback=False)
    assert_allclose(fit.x, np.linalg.lstsq(MATRIX[:, :3], Y[:, 0], rcond=None)[0], atol=1e-9)


def test_a_backend_without_the_hook_is_named(client):
    class OneWay(ComputationalMemory):
        def _program(self, matrix):
            self.matrix = matrix

        def _matvec(self, vector):
            return self.matrix @ vector

    with pytest.raises(NotImplementedError, match="OneWay has no transposed product"):
        DaskMemory(OneWay(), client).program(MATRIX).rmatvec(Y)
