"""Tiles are priced by what is built."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from memsolve import Solver, cost, gallery
from memsolve.crossbar import HermesDevice, PCMCrossbar, Tile, TiledMemory

ON_CHIP = ("device reads", "input converters", "output converters", "digital sums")


def run(matrix, memory, hardware=None):
    solver = Solver(matrix, memory=memory)
    solution = solver.solve(np.ones(matrix.shape[0]), rtol=1e-3)
    return cost.estimate(solver, solution, hardware), solution.work.memory


def tridiagonal(n):
    return sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


@pytest.mark.parametrize("copies", [1, 2])
def test_hermes_takes_its_measured_energy_and_time_for_each_product(copies):
    tile = Tile(HermesDevice(), devices_per_element=copies, wire_resistance=0, rng=0)
    estimate, counts = run(gallery.model_covariance(256), tile, cost.HERMES)
    energy, time = np.sum([estimate.parts[name] for name in ON_CHIP], axis=0) / counts.read_cycles
    assert energy == pytest.approx(13.4e-9, rel=0.005)
    assert time == pytest.approx(133e-9, rel=0.005)


def test_the_h100_draws_its_rated_power_at_its_rated_speeds():
    host = cost.H100
    assert (2 * host.operation_rate, host.dram_bandwidth) == (34e12, 3.35e12)
    power = host.operation_rate * host.operation_energy + 8 * host.dram_bandwidth * host.dram_energy
    assert power == pytest.approx(700)


def test_every_crosspoint_and_converter_of_every_occupied_tile_is_priced():
    hardware = replace(cost.HERMES, arrays=4)
    memory = TiledMemory(Tile(devices_per_element=2, rng=0), (20, 20))
    estimate, counts = run(tridiagonal(80), memory, hardware)
    assert counts.device_reads == counts.read_cycles * 4 * 400
    assert estimate.parts["device reads"] == pytest.approx(
        (
            counts.device_reads * hardware.read_energy,
            counts.read_cycles / 10 * 3 * hardware.cycle_time,
        )
    )
    converters = estimate.parts["output converters"].energy
    assert converters == pytest.approx(counts.read_cycles * 20 * 6.1e-12)
    assert any("10 tiles of 20 × 20, 3.95% full" in note for note in estimate.notes)
    assert any("10 arrays, used 4 at a time" in note for note in estimate.notes)


def test_a_tile_larger_than_the_arrays_gets_a_note():
    estimate, _ = run(tridiagonal(300), Tile(wire_resistance=0, rng=0), cost.HERMES)
    assert any("larger than this hardware's arrays of 256 × 256" in note for note in estimate.notes)


@pytest.mark.parametrize(("n", "fits"), [(100, True), (1500, False)])
def test_a_crossbar_whose_lines_could_not_lie_on_its_arrays_gets_a_note(n, fits):
    estimate, _ = run(tridiagonal(n), PCMCrossbar(readout="parallel", rng=0))
    assert any("could not lie" in note for note in estimate.notes) != fits
