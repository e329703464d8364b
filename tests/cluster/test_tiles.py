"""Tiles on workers, against the same tiles in this process."""

import numpy as np
from numpy.testing import assert_array_equal

from memsolve.cluster import DaskMemory
from memsolve.cluster._block import Block, Checkpoint
from memsolve.crossbar import Tile, TiledMemory

MATRIX = np.random.default_rng(0).normal(size=(40, 30))
VECTOR = np.random.default_rng(1).normal(size=30)
TILE = Tile(wire_resistance=20, adc_bits=None, compensate_wires=True, rng=0)


def test_matches_one_process_bit_for_bit(client):
    remote, local = DaskMemory(TILE, client, block_rows=16), TiledMemory(TILE, (16, 30))
    products = []
    for memory in (remote.program(MATRIX), local.program(MATRIX)):
        memory.wait(1e4)
        memory.calibrate()
        products.append(memory @ VECTOR)
    assert_array_equal(*products)
    assert remote.counters == local.counters
    assert remote.describe().crosspoints == 1200


def test_a_rebuilt_block_knows_when_its_wires_were_last_solved():
    block, moment = Block(TILE, 0, MATRIX), Checkpoint()
    for call in [("wait", 100), ("calibrate", None), ("wait", 1), ("matvec", VECTOR)]:
        moment = block.call(moment, *call)[1].checkpoint
    rebuilt = Block(TILE, 0, MATRIX)
    assert_array_equal(*(b.call(moment, "matvec", VECTOR)[0] for b in (block, rebuilt)))
