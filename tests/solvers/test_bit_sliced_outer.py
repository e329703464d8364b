"""Bit slices as the outer memory: what the host still does, and what the slices read."""

from dataclasses import replace

import numpy as np
import pytest

from memsolve import LeastSquares, Solver, cost, gallery, sweep
from memsolve.crossbar import BitSlicedMemory, DatasheetDevice, JoshiDevice, Tile, TiledMemory

N = 24
GOOD = DatasheetDevice(programming_error=0.5, read_noise=0.005)


def covariance(n=N):
    return gallery.sample_covariance(n, rng=0)


def gaussian(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def memories(device=GOOD, **options):
    outer = BitSlicedMemory(Tile(device, rng=1), **options)
    return {"memory": Tile(rng=0), "outer_memory": outer}


def solve_and_count(solver, A, b):
    """Return the solution, and the mean reads of a slice in a product."""
    before = solver.outer_memory.counters
    solution = solver.solve(b)
    assert np.linalg.norm(b - A @ solution.x) <= 1e-10 * np.linalg.norm(b)
    spent = solver.outer_memory.counters - before
    return solution, spent.read_cycles / spent.matvecs / len(solver.outer_memory.describe().arrays)


def test_the_host_only_checks_the_result():
    A, outer = covariance(128), TiledMemory(BitSlicedMemory(Tile(GOOD, rng=1)), (64, 64))
    solver = Solver(A, memory=Tile(rng=0), outer_memory=outer)
    solution, reads = solve_and_count(solver, A, gaussian(128))
    assert solution.digital_matvecs <= 2
    assert reads < 12  # of the 30 that a whole input takes


@pytest.mark.parametrize("shift", [0.3, np.geomspace(1e-3, 1e3, N), 0.3j], ids=["real", "d", "i"])
def test_a_shifted_solver_rounds_its_directions_too(shift):
    solver = Solver(A := covariance(), **memories()).shifted(shift)
    solution, reads = solve_and_count(solver, A + shift * np.eye(N), gaussian(N))
    assert solution.digital_matvecs <= 2
    assert reads < 18


def test_few_input_bits_cost_no_products_on_the_host():
    solver = Solver(A := covariance(), **memories(input_bits=5))
    solution, reads = solve_and_count(solver, A, gaussian(N))
    assert solution.digital_matvecs <= 2
    assert reads < 6


def test_wrong_digits_cost_products_and_leave_the_answer_right():
    solver = Solver(A := covariance(), **memories(DatasheetDevice(programming_error=6)))
    assert solve_and_count(solver, A, gaussian(N))[0].digital_matvecs > 2


@pytest.mark.parametrize("shape", [(N, 10), (10, N)])
def test_a_fit_reads_the_slices_both_ways(shape):
    A, b = gaussian(*shape), gaussian(shape[0])
    fit = LeastSquares(A, **memories()).damped(0.5)
    solution = fit.solve(b)
    expected = np.linalg.solve(A.T @ A + 0.25 * np.eye(shape[1]), A.T @ b)
    np.testing.assert_allclose(solution.x, expected, atol=1e-8)
    assert solution.digital_matvecs <= 4 < fit.outer_memory.counters.rmatvecs


def test_a_sweep_shows_wrong_digits_as_product_error():
    def memory(device, rng):
        return BitSlicedMemory(Tile(device, rng=rng), bits=24)

    grid = {"device": [GOOD, JoshiDevice()]}
    table = sweep(covariance(48), gaussian(48), grid, memory=memory, rng=0)
    assert table.converged.all()
    assert table.product_error[0] < 1e-6 < 1e-4 < table.product_error[1]


def test_every_slice_is_priced():
    hardware = replace(cost.TEN_ARRAYS, array_devices=2 * N**2, crosspoint_devices=2)
    solver = Solver(covariance(), **memories())
    before = solver.outer_memory.counters
    estimate = cost.estimate(solver, solver.solve(gaussian(N)), hardware)
    spent = solver.outer_memory.counters - before
    outputs = N * spent.read_cycles
    by_hand = {
        "device reads": 2 * N * outputs * 100e-15,
        "input converters": outputs * 0.61e-12,
        "output converters": outputs * 6.1e-12,
        "digital sums": (outputs + 2 * spent.shift_additions) * 0.1e-12,
    }
    assert {name: estimate.parts[f"outer {name}"].energy for name in by_hand} == pytest.approx(
        by_hand, rel=1e-9, abs=0
    )
    pulses = 40 * 2 * N**2 * 20
    programming = estimate.programming_parts["outer program and verify"].energy
    assert programming == pytest.approx(pulses * (200 + 0.1 + 6.1) * 1e-12)
    assert estimate.area == pytest.approx((1 + 40) * 2 * N**2 * hardware.device_area)
