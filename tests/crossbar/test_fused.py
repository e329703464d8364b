"""One kernel call over all tiles, against a loop over copies of the same tiles."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from memsolve._threads import thread_limit
from memsolve.crossbar import BitSlicedMemory, JoshiDevice, SlicedMemory, Tile, TiledMemory
from memsolve.crossbar.internal import round_inputs

# The positive part makes some reads clip, and the corner of zeros leaves a tile out.
A = np.random.default_rng(0).normal(1, 1, (70, 50))
A[:32, :24] = 0


class LoopedTile(Tile):
    """A user's subclass, which composites read one by one."""


NESTINGS = {
    "tiles": lambda tile: TiledMemory(tile, (32, 24)),
    "slices of tiles": lambda tile: SlicedMemory(TiledMemory(tile, (32, 24))),
    "tiles of slices": lambda tile: TiledMemory(SlicedMemory(tile), (32, 24)),
    "bits of tiles": lambda tile: BitSlicedMemory(TiledMemory(tile, (32, 24)), bits=3),
}


def life(memory):
    rng, products = np.random.default_rng(1), []
    for seconds in (0, 1e5):
        memory.wait(seconds)
        memory.calibrate()
        for count in (1, 3, 70):
            products.append(memory @ rng.normal(1, 1, (50, count)))
            products.append(memory.T @ rng.normal(1, 1, (70, count)))
    return np.concatenate([product.ravel() for product in products])


def all_counters(memory):
    return [memory.counters, *map(all_counters, getattr(memory, "parts", ()))]


@pytest.mark.parametrize("nesting", NESTINGS)
def test_products_and_counters_are_those_of_the_loop(nesting):
    fused, looped = (
        NESTINGS[nesting](kind(JoshiDevice(), adc_noise=0.3, rng=0)).program(A)
        for kind in (Tile, LoopedTile)
    )
    assert_allclose(life(fused), life(looped), atol=1e-10)
    assert all_counters(fused) == all_counters(looped)
    assert fused.counters.clipped_outputs > 0


def test_a_tile_has_one_state_whether_read_alone_or_with_others():
    fused, looped = (TiledMemory(kind(rng=0), (32, 24)).program(A) for kind in (Tile, LoopedTile))
    for memory in (fused, looped):
        memory @ A[-1]
        memory.parts[0] @ np.ones(24)
        memory.parts[1].wait(1e4)
        memory.parts[2].program(np.ones((32, 24)))
    assert_allclose(life(fused), life(looped), atol=1e-10)
    assert all_counters(fused) == all_counters(looped)


def test_a_part_that_outgrew_its_place_is_refused():
    memory = TiledMemory(Tile(rng=0), (32, 24)).program(A)
    memory @ A[-1]
    memory.parts[-1].program(A)
    with pytest.raises(ValueError, match="does not fit"):
        memory @ A[-1]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_shares_nothing_with_its_original(duplicate):
    memory = NESTINGS["tiles of slices"](Tile(JoshiDevice(), rng=0)).program(A)
    memory @ A[-1]
    twin = duplicate(memory)
    expected, counters = life(memory), all_counters(memory)
    del memory
    assert_array_equal(life(twin), expected)
    assert all_counters(twin) == counters


@pytest.mark.parametrize("nesting", ["tiles", "slices of tiles", "tiles of slices"])
def test_composites_round_inputs_as_their_parts_would(nesting):
    part = BitSlicedMemory(Tile(), input_bits=3)
    rounded = round_inputs(NESTINGS[nesting](part), np.array([[7.0], [2.4], [-0.6]]))
    assert_array_equal(rounded, [[7], [2], [-1]])


def test_threads_change_no_bit():
    rng = np.random.default_rng(2)
    matrix, block = rng.normal(size=(400, 400)), rng.normal(size=(400, 8))

    def products(threads):
        with thread_limit(threads):
            memory = TiledMemory(Tile(JoshiDevice(), rng=0), (200, 150)).program(matrix)
            memory.wait(1e4)
            memory.calibrate()
            return np.c_[memory @ block, memory.T @ block, memory @ block[:, 0]]

    assert_array_equal(products(1), products(3))
