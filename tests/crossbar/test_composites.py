import numpy as np
import pytest
import scipy.sparse as sp

from memsolve.crossbar import (
    ComputationalMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)

A = np.random.default_rng(0).uniform(-1, 1, (100, 100))
X = np.random.default_rng(1).normal(size=(100, 8))


def error(memory):
    return np.linalg.norm(memory.program(A) @ X - A @ X)


def test_empty_tiles_cost_nothing():
    size = 1_000_000
    corners = sp.coo_array(([1.0, 2.0], ([0, size - 1], [size - 1, 0])), shape=(size, size))
    tiles = TiledMemory(PCMCrossbar(readout="parallel", rng=0)).program(corners)
    before = tiles.counters
    product = tiles @ np.ones(size)
    assert (len(tiles.parts), tiles.device_count) == (2, 8)
    assert (tiles.counters - before).output_conversions == 2000
    assert product[[0, -1]] == pytest.approx([1, 2], rel=0.1)


def test_each_tile_has_its_own_scale_noise_and_calibration():
    blocks = np.kron(np.diag([1, 1, 1e-9]), np.ones((20, 20)))
    tiles = TiledMemory(PCMCrossbar(readout="parallel", rng=0), (20, 20)).program(blocks)
    tiles.wait(1e5)
    tiles.calibrate()
    product = tiles @ np.ones(60)
    np.testing.assert_allclose(product, blocks.sum(axis=1), rtol=0.08)
    assert (product[:20] != product[20:40]).any()
    assert [part.counters.calibrations for part in tiles.parts] == [1, 1, 1]
    assert tiles.counters.calibrations == 1


def test_tiles_of_a_users_backend_get_their_own_noise():

    class Noisy(IdealMemory):
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def _matvec(self, vector):
            return super()._matvec(vector) + self.rng.normal()

    first, second = TiledMemory(Noisy(), (1, 1)).program(np.eye(2)) @ np.ones(2)
    assert first != second


def test_programming_again_draws_new_errors_and_keeps_counting():
    tiles = TiledMemory(PCMCrossbar(rng=0), (50, 50))
    assert error(tiles) != error(tiles)
    assert tiles.counters.devices_programmed == 2 * tiles.device_count == 80_000


@pytest.mark.parametrize("readout", ["serial", "parallel"])
@pytest.mark.parametrize("tiled", [False, True])
def test_residual_slices_remove_programming_error(readout, tiled):
    paper = PCMDevice()
    effects = ("reset_conductance", "current_spread", "pulse_spread")
    device = PCMDevice.ideal(**{name: getattr(paper, name) for name in effects})
    memory = PCMCrossbar(device, readout=readout, adc_bits=None, rng=0)
    memory = TiledMemory(memory, (40, 60)) if tiled else memory
    assert error(SlicedMemory(memory, 4)) < error(memory) / 30


def test_residual_slices_learn_only_from_noisy_reads():
    memory = PCMCrossbar(PCMDevice.ideal(read_noise=0.02), adc_bits=None, rng=0)
    # The second slice stores the noise of the read-back, which adds as much error again.
    assert error(SlicedMemory(memory, 2)) / error(memory) > 1.15


def test_significance_slices_hold_digits():
    memory = PCMCrossbar(PCMDevice.ideal(), adc_bits=None)
    sliced = SlicedMemory(memory, 2, kind="significance", bits=2).program([[3.0, 1.25, -2.0]])
    first, second = (part @ np.eye(3) for part in sliced.parts)
    np.testing.assert_allclose([first[0], second[0]], [[3, 1, -2], [0, 0.25, 0]], atol=1e-6)


def test_the_device_limit_counts_all_parts():
    memory = PCMCrossbar(max_devices=50_000)
    with pytest.raises(ValueError, match="80,000 devices"):
        SlicedMemory(TiledMemory(memory, (10, 10)), 2).program(A)


def test_parallel_slices_are_read_back_a_column_at_a_time():
    first, second = SlicedMemory(PCMCrossbar(readout="parallel", rng=0), 2).program(A).parts
    by_hand = PCMCrossbar(readout="parallel", rng=0).program(A)
    by_hand @ np.eye(100)
    assert (first.clock, second.clock) == (pytest.approx(by_hand.clock), 0)
    for name in ("read_cycles", "output_conversions"):
        assert getattr(first.counters, name) == getattr(by_hand.counters, name)


def test_slices_of_a_wrapped_crossbar_are_read_back_before_they_age():
    class Wrapped(ComputationalMemory):
        def __init__(self, **settings):
            self.chip = PCMCrossbar(readout="parallel", rng=0, **settings)

        def _program(self, matrix):
            self.chip.program(matrix)

        def _matvec(self, vector):
            return self.chip @ vector

        def wait(self, seconds):
            self.chip.wait(seconds)

    aged, waited = SlicedMemory(Wrapped(age=1e5)).program(A), SlicedMemory(Wrapped()).program(A)
    waited.wait(1e5)
    np.testing.assert_allclose(aged @ X, waited @ X, rtol=1e-6)
