"""A tile against the circuit of its own conductances, and with the library's other parts."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from nodal import nodal_conductance, terminal_currents
from numpy.testing import assert_allclose, assert_array_equal

from memsolve import gallery, solve, sweep
from memsolve._threads import thread_limit
from memsolve.crossbar import (
    DatasheetDevice,
    Device,
    HermesDevice,
    JoshiDevice,
    PCMDevice,
    SlicedMemory,
    Tile,
    TiledMemory,
    effective_conductance,
    error_budget,
    fit_device,
)
from memsolve.crossbar._wires import circuit

pytestmark = pytest.mark.filterwarnings("ignore:wire_resistance is")

FIXTURES = Path(__file__).parents[1] / "fixtures"


def gaussians(*shapes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape) for shape in shapes]


A, X, Y = gaussians((40, 28), (28, 30), (40, 30))
NO_CONVERTERS = {"dac_bits": None, "adc_bits": None, "rng": 0}
FLOORED = PCMDevice.ideal(reset_conductance=10)
RAMP = np.linspace(0, 40, 400)
DEVICES = {
    "pcm": PCMDevice(stuck_at_reset=0.001),
    "joshi": JoshiDevice(),
    "hermes": HermesDevice(),
    "fitted with a gain error": fit_device(RAMP, RAMP / 2 + 0.3 * np.sin(50 * RAMP)),
    "datasheet": DatasheetDevice(levels=16, programming_error=1, read_noise=0.01),
    "fitted over time": fit_device(
        RAMP[:, None],
        RAMP[:, None] + np.random.default_rng(3).normal(0, [0.5, 1, 2], (400, 3)),
        times=[1, 100, 1e5],
    ),
}


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def net(conductances, solve_array):
    plus, minus = (sum(map(solve_array, arrays)) for arrays in conductances)
    return plus - minus


def line_gains(found, circuit):
    """Fit the logarithms of the ratios by a term for each row and one for each column."""
    logs = np.log(np.abs(found / circuit))
    rows = np.median(logs - logs[0], axis=1, keepdims=True)
    return np.exp(rows + np.median(logs - rows, axis=0))


def test_every_crosspoint_has_a_pair_on_the_floor_and_one_of_them_carries_the_entry():
    tile = Tile(FLOORED, devices_per_element=3).program(sp.csr_array([[2.0, 0.0], [0.0, -1.0]]))
    expected = [[[[50, 10], [10, 10]]] * 3, [[[10, 10], [10, 30]]] * 3]
    assert_allclose(tile.conductances(), expected, rtol=1e-5)
    assert tile.device_count == tile.counters.devices_programmed == 24


@pytest.mark.parametrize("transposed", [False, True])
def test_a_product_is_that_of_the_circuit_up_to_a_gain_per_line(transposed):
    tile = Tile(FLOORED, devices_per_element=2, wire_resistance=8, **NO_CONVERTERS).program(A)
    unit_voltages = np.eye(A.shape[not transposed])
    expected = net(
        tile.conductances(), lambda g: terminal_currents(g, 8, unit_voltages, backwards=transposed)
    )
    found = (tile.T if transposed else tile) @ unit_voltages
    assert error(found, line_gains(found, expected) * expected) < 1e-5
    assert 1e-3 < error(found, A.T if transposed else A) < 0.02  # the wires alone leave 15%


def test_the_transpose_is_exact_without_read_noise_and_converters():
    tile = Tile(JoshiDevice(read_noise_scale=0), wire_resistance=20, **NO_CONVERTERS).program(A)
    assert error((tile.T @ Y).T @ X, Y.T @ (tile @ X)) < 1e-6
    assert error(tile.rmatvec(Y[:, 0]) @ X, Y[:, 0] @ (tile @ X)) < 1e-6


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (20, 33)])
@pytest.mark.parametrize("size", [0, 1e-200, 1, 1e200])
def test_without_any_fault_it_is_exact(shape, size):
    matrix = np.random.default_rng(1).normal(size=shape)
    tile = Tile(PCMDevice.ideal(), wire_resistance=0, **NO_CONVERTERS).program(matrix * size)
    assert_allclose(tile @ np.eye(shape[1]), matrix * size, atol=1e-5 * size)


@pytest.mark.parametrize("ohms", [0, 50])
def test_read_noise_is_carried_as_by_a_full_solve_for_each_read(ohms):
    rng, reads = np.random.default_rng(2), 400
    device = PCMDevice.ideal(reset_conductance=10, read_noise=0.03)
    tile = Tile(device, wire_resistance=ohms, **NO_CONVERTERS).program(A[:16, :16])
    conductances, x = tile.conductances(), X[:16, 0]

    def effective(arrays):
        return net(arrays, lambda g: effective_conductance(g, ohms))

    gains = np.outer(tile._trim.row_gains, tile._trim.column_gains) * np.abs(A[:16, :16]).max() / 40
    noisy = conductances * rng.normal(1, 0.03, (reads, *conductances.shape))
    solved = np.array([gains * effective(arrays) @ x for arrays in noisy]).T
    ours = tile @ np.tile(x[:, None], 10 * reads)
    assert error(ours.mean(axis=1), solved.mean(axis=1)) < 0.01
    ratios = ours.std(axis=1) / solved.std(axis=1)
    assert_allclose(ratios, 1, atol=0.15)
    assert ratios.mean() == pytest.approx(1, abs=0.04)


def test_wires_are_solved_again_only_once_drift_matters(monkeypatch):
    solves = []

    def counted(conductances, ohms):
        solves.append(1)
        return effective_conductance(conductances, ohms)

    monkeypatch.setattr(circuit, "solve_array", counted)
    device = PCMDevice.ideal(drift_exponent=0.05, drift_spread=0.02, reset_conductance=5)
    tile = Tile(device, wire_resistance=10, **NO_CONVERTERS).program(A)
    fresh = net(tile.conductances(), lambda g: nodal_conductance(g, 10))
    gains = line_gains(tile @ np.eye(28), fresh)
    for seconds, expected_solves in [(0, 2), (0.3, 2), (0.3, 2), (1e5, 4), (100, 4)]:
        tile.wait(seconds)
        now = net(tile.conductances(), lambda g: nodal_conductance(g, 10))
        assert error(tile @ X, gains * now @ X) < 3e-4
        assert len(solves) == expected_solves


def test_calibration_undoes_drift_with_one_counted_read():
    tile = Tile(PCMDevice.ideal(drift_exponent=0.06, read_noise=0.01), rng=0).program(A)
    tile.wait(1e6)
    assert error(tile @ X, A @ X) > 0.4
    before = tile.counters
    tile.calibrate()
    assert (tile.counters - before).read_cycles == 1
    assert error(tile @ X, A @ X) < 0.03


@pytest.mark.parametrize("dac_bits", [8, None])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_product_that_clips_is_repeated_and_counted(dac_bits, transposed):
    matrix = np.random.default_rng(3).random((100, 60))
    tile = Tile(PCMDevice.ideal(), dac_bits=dac_bits, rng=0).program(matrix)
    operator, matrix = (tile.T, matrix.T) if transposed else (tile, matrix)
    inputs = matrix.shape[1]
    vectors, before = np.column_stack([np.eye(inputs)[0], np.ones(inputs)]), tile.counters
    assert error((operator @ vectors)[:, 1], matrix.sum(axis=1)) < 0.02
    used = tile.counters - before
    assert used.matvecs == 2 < used.read_cycles <= 5
    assert used.clipped_outputs >= len(matrix)
    assert used.device_reads == used.read_cycles * tile.device_count
    assert used.output_conversions == used.read_cycles * len(matrix)


def test_the_range_does_not_follow_the_signal():
    tile = Tile(PCMDevice.ideal(), rng=0).program([[1.0, 1e-3], [1.0, 1e-3]])
    assert not (tile @ [0, 1]).any()


def test_lines_without_signal_get_no_wild_gain():
    matrix = A * np.where(np.arange(40) % 3, 1, 1e-4)[:, None] * (np.arange(28) % 5 > 0)
    tile = Tile(JoshiDevice(), rng=0).program(matrix)
    assert np.abs(tile @ np.eye(28) - matrix)[::3].max() < 0.1 * np.abs(matrix).max()


@pytest.mark.parametrize("matrix", [A, np.abs(A), np.eye(30)], ids=["signed", "positive", "sparse"])
@pytest.mark.parametrize("ohms", [0.35, 60])
def test_compensation_makes_the_effective_matrix_right(matrix, ohms):
    options = {"wire_resistance": ohms, "compensate_wires": True} | NO_CONVERTERS
    tile = Tile(FLOORED, **options).program(matrix)
    effective = net(tile.conductances(), lambda g: nodal_conductance(g, ohms))
    report = tile.compensation
    assert error(effective, matrix / np.abs(matrix).max() * 40 * report.scale) < 1e-3
    assert report.error < 1e-3 < report.uncompensated_error
    assert tile.conductances().min() > 9.999
    assert tile.conductances().max() < 50.001
    assert error(tile @ np.eye(matrix.shape[1]), matrix) < 1e-3


@pytest.mark.parametrize("ohms", [100, 1000, 1e5])
def test_compensation_reports_what_is_left_and_does_no_harm(ohms):
    plain, compensated = (
        Tile(JoshiDevice(), wire_resistance=ohms, compensate_wires=on, rng=0).program(A)
        for on in (False, True)
    )
    assert plain.compensation is None
    assert 0.01 < compensated.compensation.error <= compensated.compensation.uncompensated_error
    assert error(compensated @ X, A @ X) < 1.2 * error(plain @ X, A @ X)


def test_compensation_leaves_to_the_line_gains_what_would_cost_too_much_noise():
    plain, compensated = (
        Tile(JoshiDevice(), wire_resistance=600, compensate_wires=on, rng=0).program(A)
        for on in (False, True)
    )
    assert compensated.compensation.up_to_line_gains
    assert error(compensated @ X, A @ X) < error(plain @ X, A @ X)


@pytest.mark.parametrize("name", DEVICES)
def test_every_device_works_and_slices_mend_its_errors(name):
    tile = Tile(DEVICES[name], wire_resistance=2, compensate_wires=True, rng=0)
    sliced = SlicedMemory(TiledMemory(tile, (25, 25)), 2).program(A)
    alone = error(tile.program(A) @ X, A @ X)
    assert alone < 0.25
    assert error(sliced @ X, A @ X) < 0.85 * alone


def test_a_device_of_the_users_ages_by_its_own_law_behind_the_wires():
    class Leaky(Device):
        min_conductance, max_conductance = 5, 60

        def program(self, targets, rng):
            return targets

        def aged(self, conductances, targets, seconds, rng):
            return np.minimum(conductances, 30) if seconds > 10 else conductances

    tile = Tile(Leaky(), wire_resistance=20, **NO_CONVERTERS).program(A)
    gains = line_gains(
        tile @ np.eye(28), net(tile.conductances(), lambda g: nodal_conductance(g, 20))
    )
    tile.wait(100)
    assert tile.conductances().max() == 30
    now = net(tile.conductances(), lambda g: nodal_conductance(g, 20))
    assert error(tile @ X, gains * now @ X) < 1e-4


@pytest.mark.parametrize(
    ("options", "effect"),
    [({"wire_resistance": 30}, "wires"), ({"wire_resistance": 0, "adc_bits": 6}, "converters")],
)
def test_the_error_budget_finds_the_only_effect(options, effect):
    tile = Tile(DatasheetDevice(), **NO_CONVERTERS | options)
    budget = error_budget(tile, A, rng=0)
    assert [name for name, share in budget.items() if share > 1e-5] == [effect, "all"]
    assert budget[effect] == pytest.approx(error(tile.program(A) @ X, A @ X), rel=0.25)


def test_the_effects_on_a_noisy_tile_add_up():
    *effects, whole = error_budget(
        Tile(JoshiDevice(), wire_resistance=20, rng=0), A, rng=0
    ).values()
    assert np.linalg.norm(effects) == pytest.approx(whole, rel=0.1)


def test_a_sweep_varies_the_wires():
    grid = {"wire_resistance": [0, 3000]}
    table = sweep(np.cov(A.T), X[:, 0], grid, memory=Tile, rng=0)
    assert table.converged.all()
    assert table.digital_matvecs[0] < table.digital_matvecs[1]


def test_a_residual_slice_pays_for_reading_the_tile_back():
    first, second = SlicedMemory(Tile(rng=0), 2).program(A).parts
    assert first.counters.read_cycles >= second.counters.read_cycles + 28
    assert first.clock == pytest.approx(first.counters.read_cycles * 1e-6)


def test_a_matrix_that_is_too_large_is_sent_to_tiled_memory_and_changes_nothing():
    tile, twin = Tile(rng=0).program(A), Tile(rng=0).program(A)
    for shape in [(50_000, 50_000), (1025, 1025), (1, 5000)]:
        with pytest.raises(ValueError, match="TiledMemory"):
            tile.program(sp.eye_array(*shape))
    assert_array_equal(tile @ X, twin @ X)


@pytest.mark.parametrize(
    "option",
    [
        {"device": "pcm"},
        {"devices_per_element": 0},
        {"wire_resistance": -1},
        {"wire_resistance": np.nan},
        {"adc_bits": 0},
        {"dac_bits": 1.5},
        {"compensate_wires": "yes"},
    ],
)
def test_bad_settings_are_named(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        Tile(**option)


def future(memory):
    products = []
    for seconds in (0, 2, 1e4):
        memory.wait(seconds)
        memory.calibrate()
        products += [memory @ X[: memory.shape[1], 0], memory.T @ Y[: memory.shape[0], 0]]
    return np.concatenate([*products, memory.program(-A) @ X[:, 0]])


@pytest.mark.parametrize("name", DEVICES)
def test_saved_and_pickled_tiles_continue_bit_for_bit(tmp_path, name):
    tile = Tile(DEVICES[name], wire_resistance=10, compensate_wires=True, **NO_CONVERTERS)
    tile.program(A)
    for seconds in (100, 1):  # the wires are solved after the first wait, but not the second
        tile.wait(seconds)
        tile @ X
    tile.save(tmp_path / "tile")
    twins = [Tile.load(tmp_path / "tile"), pickle.loads(pickle.dumps(tile))]
    assert [repr(twin) for twin in twins] == [repr(tile)] * 2
    expected = future(tile)
    for twin in twins:
        assert_array_equal(future(twin), expected)
        assert twin.counters == tile.counters


def test_a_file_of_version_1_opens_and_goes_on():
    tile = Tile.load(FIXTURES / "version_1_tile.npz")
    expected = np.loadtxt(FIXTURES / "version_1_tile_products.txt")
    assert_allclose(np.r_[tile @ np.arange(5.0), tile.T @ np.arange(7.0)], expected, atol=1e-3)
    assert 0 < tile.compensation.scale <= 1


def test_threads_change_no_bit():
    def products(threads):
        with thread_limit(threads):
            return Tile(wire_resistance=5, **NO_CONVERTERS).program(
                np.tile(A, (2, 2))
            ).T @ Y.repeat(2, 0)

    assert_array_equal(products(1), products(2))


@pytest.mark.parametrize(("name", "most"), [("model", 11), ("sample", 18)])
def test_tiles_of_a_published_device_save_exact_products(name, most):
    rng = np.random.default_rng(4)
    matrix = (
        gallery.model_covariance(512) if name == "model" else np.cov(rng.normal(size=(512, 1024)))
    )
    memory = TiledMemory(Tile(JoshiDevice(), devices_per_element=2, rng=rng), (256, 256))
    solution = solve(matrix, rng.random(512), memory=memory)
    assert solution.converged
    assert not solution.fallback
    assert solution.digital_matvecs <= most
