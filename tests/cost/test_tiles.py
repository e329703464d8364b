"""Tiles are priced by what is built."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from memsolve import Solver, cost, gallery
from memsolve.crossbar import (
    BitSlicedMemory,
    DatasheetDevice,
    HermesDevice,
    PCMCrossbar,
    Tile,
    TiledMemory,
)

ARITHMETIC = replace(cost.CPU, dram_energy=0)
ON_CHIP = ("device reads", "input converters", "output converters", "digital sums")


def run(matrix, memory, hardware=None):
    solver = Solver(matrix, memory=memory)
    solution = solver.solve(np.ones(matrix.shape[0]), rtol=1e-3)
    return cost.estimate(solver, solution, hardware), solution.work.memory


def tridiagonal(n):
    return sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


@pytest.mark.parametrize(
    ("copies", "hardware", "joules", "seconds"),
    [
        (1, cost.HERMES, 13.4e-9, 133e-9),
        (2, cost.HERMES, 13.4e-9, 133e-9),
        (2, cost.HERMES_FOUR_PHASE, 52.8e-9, 521e-9),
    ],
)
def test_hermes_takes_its_measured_energy_time_and_area(copies, hardware, joules, seconds):
    tile = Tile(HermesDevice(), devices_per_element=copies, wire_resistance=0, rng=0)
    estimate, counts = run(gallery.model_covariance(256), tile, hardware)
    energy, time = np.sum([estimate.parts[name] for name in ON_CHIP], axis=0) / counts.read_cycles
    assert energy == pytest.approx(joules, rel=0.005)
    assert time == pytest.approx(seconds, rel=0.005)
    assert (estimate.arrays, estimate.chips, estimate.area) == (1, 1, pytest.approx(0.64))
    steps = 30 * 2 * copies * 256**2 / 32
    assert estimate.programming_parts["program and verify"].time == pytest.approx(steps * 893e-9)


def test_the_host_pays_to_fetch_decode_and_fit_a_measurement_and_to_compensate():
    A, hardware = gallery.model_covariance(64), replace(cost.HERMES, host=ARITHMETIC)
    tile = Tile(compensate_wires=True, wire_resistance=2, rng=0)
    solver = Solver(A, memory=tile)
    counters = tile.counters
    parts = cost.estimate(solver, solver.solve(np.ones(64)), hardware).programming_parts
    readings = counters.output_conversions
    assert readings >= 64**2
    assert parts["transfers"].energy == pytest.approx((64 * 63 + readings) * 32 * 10e-12)
    assert parts["gain fit"].energy == pytest.approx((6 * readings + 70 * 64**2) * 25e-12)
    assert parts["wire compensation"].energy == counters.compensation_operations * 50e-12 > 0


def test_bit_slices_are_priced_by_every_array_read_and_addition():
    exact = BitSlicedMemory(Tile(DatasheetDevice(programming_error=0.5), rng=0), bits=30)
    solver = Solver(gallery.model_covariance(32), memory=Tile(rng=0), outer_memory=exact)
    solution = solver.solve(np.ones(32))
    hardware = replace(cost.TEN_ARRAYS, array_devices=2 * 32**2, crosspoint_devices=2)
    estimate, counts = cost.estimate(solver, solution, hardware), solution.work.outer_memory
    assert estimate.arrays == len(exact.parts) + 1 == 31
    assert estimate.area == pytest.approx(31 * 2 * 32**2 * hardware.device_area)
    energies = [estimate.parts[f"outer {name}"].energy for name in ON_CHIP]
    sums = counts.output_conversions + 2 * counts.shift_additions
    expected = np.multiply(
        [counts.device_reads, counts.input_conversions, counts.output_conversions, sums],
        [100e-15, 0.61e-12, 6.1e-12, 0.1e-12],
    )
    np.testing.assert_allclose(energies, expected)
    pulses = 20 * 30 * 2 * 32**2
    written = estimate.programming_parts["outer program and verify"].energy
    assert written == pytest.approx(pulses * (200 + 0.1 + 6.1) * 1e-12)


@pytest.mark.parametrize(("age", "is_too_young"), [(0, True), (3600, False)])
def test_the_report_gives_the_age_at_which_devices_were_read(age, is_too_young):
    solver = Solver(gallery.model_covariance(32), memory=Tile(age=age, rng=0))
    solution = solver.solve(np.ones(32))
    solver.memory.wait(1e6)
    estimate = cost.estimate(solver, solution)
    assert estimate.age == pytest.approx(age, abs=1e-3)
    [note] = (note for note in estimate.notes if "at an age of" in note)
    assert ("less than" in note) == is_too_young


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
