"""Estimates against sums worked out by hand."""

import pickle
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from memsolve import ConvergenceWarning, Solver, _units, cost, gallery
from memsolve.crossbar import (
    ComputationalMemory,
    FixedPointMemory,
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    SlicedMemory,
    TiledMemory,
)
from memsolve.solvers import CG, GMRES

N = 20
A, B = gallery.model_covariance(N), np.linspace(1, 2, N)
TRIANGLE = N * (N + 1) / 2
PASS = N * N * 3 + TRIANGLE * 64 * 0.5  # J for a product with a symmetric matrix
pytestmark = pytest.mark.filterwarnings("ignore:.*what hardware has")  # round numbers, to add up
with _units.quiet():
    HOST = cost.Host(operation_energy=3, operation_rate=10, dram_energy=0.5, dram_bandwidth=20)
    ROUND = cost.Hardware(
        host=HOST,
        cycle_time=7,
        read_energy=2,
        adc_energy=((4, 10), (8, 160)),
        dac_share=0.5,
        sum_energy=11,
        pulse_energy=13,
        pulse_time=17,
        link_energy=0.25,
        link_bandwidth=8,
        fixed_point_energy=19,
        fixed_point_rate=5,
    )
    ROUND_PARALLEL = replace(ROUND, readout="parallel")


def short_run(memory, matrix=A, b=B, inner=None, **options):
    """Two refinements of three inner steps: two exact and six analog products."""
    options = {"scaling": "none", "outer": "refinement"} | options
    solver = Solver(matrix, memory=memory, inner=inner or CG(3), **options)
    with pytest.warns(ConvergenceWarning):
        return solver, solver.solve(b, rtol=0, maxiter=2)


def crossbar(**settings):
    return PCMCrossbar(**{"devices_per_element": 2, "dac_bits": 4, "rng": 0} | settings)


def assert_parts(parts, expected):
    assert list(parts) == list(expected)
    np.testing.assert_allclose(list(parts.values()), list(expected.values()), rtol=1e-12)


def test_serial_run():
    solver, solution = short_run(crossbar())
    estimate = cost.estimate(solver, solution, ROUND)
    devices = 2 * N * N
    reads, calibration = 6 * 2 * devices, 2 * devices  # a product reads each device twice
    conversions, operations = reads + calibration, solution.work.vector_operations
    solve = {
        "device reads": (2 * conversions, 7 * conversions),
        "input converters": (5 * reads, 0),
        "output converters": (160 * conversions, 0),
        "digital sums": (11 * conversions, 0),
        "transfers": (6 * 2 * N * 32 * 0.25, 6 * 2 * N * 4 / 8),
        "digital products": (2 * PASS, 2 * TRIANGLE * 8 / 20),
        "vector work": (operations * (3 + 128 * 0.5), operations * 16 / 20),
    }
    assert_parts(estimate.parts, solve)
    pulses = int(solver.memory.programming.pulses.sum())
    programming = {
        "program and verify": (pulses * (13 + 2 + 160), pulses * 17),
        "reading back": (devices * (2 + 160 + 11), devices * 7),
        "transfers": (N * N * 32 * 0.25, N * N * 4 / 8),
        "scaling": (2 * PASS, 2 * TRIANGLE * 8 / 20),
    }
    assert_parts(estimate.programming_parts, programming)
    assert [estimate.energy, estimate.time] == pytest.approx(np.sum(list(solve.values()), 0))
    once = [estimate.programming_energy, estimate.programming_time]
    assert once == pytest.approx(np.sum(list(programming.values()), 0))


@pytest.mark.parametrize(
    ("arrays", "array_devices", "turns"),
    [(1, 200, 4), (3, 200, 2), (4, 200, 1), (50, 200, 1), (4, 199, 2)],
)
def test_parallel_tiles_take_turns(arrays, array_devices, turns):
    run = short_run(TiledMemory(crossbar(readout="parallel"), (10, 10)))
    hardware = replace(ROUND_PARALLEL, arrays=arrays, array_devices=array_devices)
    parts = cost.estimate(*run, hardware).parts
    assert parts["device reads"] == (2 * (6 * 2 + 2) * 2 * N * N, 7 * (6 * 2 + 2) * turns)
    assert parts["input converters"].energy == pytest.approx(5 * 4 * 6 * 10)
    assert parts["output converters"].energy == pytest.approx(160 * 4 * (6 * 10 + 2))


def test_slices_pay_for_each_slice_and_for_reading_back():
    single = cost.estimate(*short_run(crossbar()), ROUND)
    sliced = cost.estimate(*short_run(SlicedMemory(crossbar(), 2)), ROUND)
    assert sliced.parts["device reads"].energy == 2 * single.parts["device reads"].energy
    # Two reads of each device of the first slice, and the monitor of both.
    assert sliced.programming_parts["reading back"].time == 7 * (2 + 2) * 2 * N * N
    # Two slices go out, and the readings of the first come back.
    sent = (each.programming_parts["transfers"].energy for each in (sliced, single))
    assert next(sent) == pytest.approx(3 * next(sent), rel=0.02)


@pytest.mark.parametrize(
    ("inner", "inner_operations"),
    # CG makes no direction after its last step. GMRES repeats only a pass that cancels.
    [(CG(3), 1 + 3 * 5 - 1), (GMRES(3), sum(2 * j + 2 for j in (1, 2, 3)) + 3 + 4)],
)
def test_vector_work_of_both_loops(inner, inner_operations):
    # The products of a cyclic shift are new to the space, so none of them cancels.
    cyclic = np.roll(np.eye(N), 1, axis=0) + 1e-3 * np.eye(N)
    solver = Solver(cyclic, memory=IdealMemory(), inner=inner, outer="refinement", scaling="none")
    with pytest.warns(ConvergenceWarning):
        solution = solver.solve(np.eye(N)[0], maxiter=2)
    around_products, corrector, outer = 3 * 5, 5 + 6, 5 + 2
    each = inner_operations + around_products + corrector + outer
    assert solution.work.vector_operations == N * (1 + 2 * each)


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
def test_an_estimate_is_of_its_own_solution_alone(outer):
    solver = Solver(A, memory=FixedPointMemory(), outer=outer)
    solver.solve(B)  # from which it learns its memory's error
    first = solver.solve(B)
    before = cost.estimate(solver, first)
    solver.solve(np.c_[B, B])
    watched = solver.solve(B, callback=lambda x: None)
    assert cost.estimate(solver, first) == before == cost.estimate(solver, watched)


def test_balancing_sweeps_are_charged():
    def passes(matrix):
        estimate = cost.estimate(*short_run(FixedPointMemory(), matrix, scaling="auto"), ROUND)
        parts = estimate.programming_parts["scaling"], estimate.parts["digital products"]
        return round(2 * parts[0].energy / parts[1].energy, 9)

    assert passes(A) == 3  # to compare the triangles, to read, and to write
    # Three starts, one sweep of two products that finds a symmetric matrix balanced, and six more.
    assert passes(A * np.where(np.eye(N), (-1) ** np.arange(N), 1)) == 3 + 2 + 6
    assert passes(np.triu(A)) > 3 + 2 + 6


def test_earlier_use_of_the_memory_is_not_charged():
    used = crossbar(device=JoshiDevice()).program(np.ones((30, 30)))
    used @ np.ones(30)
    fresh = crossbar(device=JoshiDevice())
    assert cost.estimate(*short_run(used)) == cost.estimate(*short_run(fresh))


def test_devices_without_pulse_counts_take_the_assumed_number():
    run = short_run(crossbar(device=JoshiDevice()))
    estimate = cost.estimate(*run, replace(ROUND, assumed_pulses=3, programming_width=4))
    pulses = 3 * 2 * N * N
    assert estimate.programming_parts["program and verify"] == (pulses * 175, pulses * 17 / 4)
    assert "3 each are assumed" in repr(estimate)


def test_fixed_point_products():
    estimate = cost.estimate(*short_run(FixedPointMemory(4, input_bits=8)), ROUND)
    assert estimate.parts["fixed-point products"] == (6 * N * N * 19 * 2, 6 * N * N / 5)


class Backend(ComputationalMemory):
    def _program(self, matrix):
        self.matrix = matrix

    def _matvec(self, vector):
        return self.matrix @ vector


@pytest.mark.parametrize("memory", [IdealMemory(), Backend(), TiledMemory(Backend(), (10, 10))])
def test_a_memory_of_unknown_make_is_free_and_says_so(memory):
    estimate = cost.estimate(*short_run(memory))
    assert list(estimate.parts) == ["transfers", "digital products", "vector work"]
    assert "count as free" in repr(estimate)


def test_a_diagonal_matrix_uses_no_memory():
    solver = Solver(np.diag(B), rng=0)
    estimate = cost.estimate(solver, solver.solve(B))
    assert (
        estimate.energy == estimate.parts["digital products"][0] + estimate.parts["vector work"][0]
    )
    assert estimate.programming_energy == estimate.programming_parts["scaling"].energy


@pytest.mark.parametrize(
    ("matrix", "b", "energy"),
    [
        (sp.csr_array(np.triu(A)), B, 2 * 210 * (3 + 96 * 0.5)),
        (np.triu(A), B, 2 * 210 * (3 + 96 * 0.5)),
        (sp.csr_array(A), B, 2 * PASS),
        (A + np.tri(N) / 99, B, 2 * N * N * (3 + 64 * 0.5)),
        (A + 0j, B, 2 * (N * N * 4 * 3 + TRIANGLE * 128 * 0.5)),
        (A * (1 + 1j), B, 2 * (N * N * 4 * 3 + TRIANGLE * 128 * 0.5)),
        (A, B * (1 + 1j), 2 * (PASS + N * N * 3)),
    ],
)
def test_a_product_is_priced_by_the_structure_and_not_the_container(matrix, b, energy):
    estimate = cost.estimate(*short_run(IdealMemory(), matrix, b), ROUND)
    assert estimate.parts["digital products"].energy == pytest.approx(energy)


def test_slow_arithmetic_sets_the_time():
    hardware = replace(ROUND, host=replace(HOST, operation_rate=1))
    estimate = cost.estimate(*short_run(IdealMemory()), hardware)
    assert estimate.parts["digital products"].time == 2 * N * N


def test_an_operator_needs_its_size():
    skewed = A + np.tri(N) / 99
    run = short_run(IdealMemory(), aslinearoperator(skewed), approximation=A)
    with pytest.raises(ValueError, match="pass operator_entries="):
        cost.estimate(*run)
    dense = short_run(IdealMemory(), skewed, approximation=A)
    assert cost.estimate(*run, operator_entries=N * N) == cost.estimate(*dense)
    with pytest.raises(ValueError, match="is for an operator"):
        cost.estimate(*short_run(IdealMemory()), operator_entries=1)


def test_the_preset_follows_the_readout():
    nested = SlicedMemory(TiledMemory(crossbar(readout="parallel"), (10, 10)))
    assert cost.estimate(*short_run(nested)).hardware == cost.TEN_ARRAYS
    assert cost.estimate(*short_run(crossbar())).hardware == cost.PROTOTYPE


def test_converter_energy_is_geometric_between_and_beyond_the_table():
    widths = (2, 4, 5, 8, 10, None)
    energies = [ROUND.conversion_energy(bits) for bits in widths]
    assert energies == pytest.approx([2.5, 10, 20, 160, 640, 160])
    assert cost.PROTOTYPE.conversion_energy(11) == pytest.approx((19e-12 * 74e-12) ** 0.5, abs=0)


def test_runs_that_do_not_belong_together_are_refused():
    solver, solution = short_run(crossbar())
    with pytest.raises(ValueError, match="another solver"):
        cost.estimate(short_run(crossbar())[0], solution)
    with pytest.raises(ValueError, match="has a parallel readout"):
        cost.estimate(solver, solution, cost.TEN_ARRAYS)
    with pytest.raises(TypeError, match=r"PROTOTYPE, host="):
        cost.estimate(solver, solution, cost.GPU)
    with pytest.raises(TypeError, match="solver must be"):
        cost.estimate(solution, solver)
    with pytest.raises(TypeError, match="solution must"):
        cost.estimate(solver, solution.x)
    solver.memory.program(A)
    with pytest.raises(ValueError, match="since been programmed"):
        cost.estimate(solver, solution)


def test_an_estimate_is_immutable_and_travels():
    run = short_run(crossbar())
    estimate = cost.estimate(*run)
    assert pickle.loads(pickle.dumps(estimate)) == estimate
    assert cost.estimate(*pickle.loads(pickle.dumps(run))) == estimate
    with pytest.raises(FrozenInstanceError):
        estimate.notes = ()
    with pytest.raises(TypeError):
        estimate.parts["transfers"] = (0, 0)
    assert repr(estimate).startswith("Model estimate")
    assert "did not converge" in repr(estimate)


@pytest.mark.parametrize("preset", [cost.CPU, cost.PROTOTYPE])
def test_every_setting_is_checked(preset):
    for field in fields(preset):
        for value in (-1, "fast", np.nan):
            with pytest.raises((TypeError, ValueError), match=field.name):
                replace(preset, **{field.name: value})
    with pytest.raises(ValueError, match="rising bits"):
        cost.Hardware(adc_energy=((8, 1.0), (6, 1.0)))
