"""The quick solve of a tile's wires, against the exact one on the same devices."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from memsolve.crossbar import DatasheetDevice, JoshiDevice, PCMDevice, Tile, effective_conductance
from memsolve.crossbar._wires import circuit
from memsolve.crossbar._wires.dissection import solve_array

NO_CONVERTERS = {"dac_bits": None, "adc_bits": None, "rng": 0}
FLOORED = PCMDevice.ideal(reset_conductance=5, drift_exponent=0.05, drift_spread=0.02)


def matrix(kind, shape=(60, 45)):
    rng, (i, j) = np.random.default_rng(0), np.indices(shape)
    signed = rng.normal(size=shape)
    return {
        "signed": signed,
        "kernel": np.exp(-(((i - j) / 20) ** 2)),
        "band": signed * (abs(i - j) < 3),
        "uneven": np.abs(signed) * rng.lognormal(0, 1, shape[1]),
        "checkered": (-1.0) ** (i + j),
    }[kind]


def net(arrays):
    return np.sum(arrays[0], axis=0) - np.sum(arrays[1], axis=0)


def wire_error(tile, ohms):
    """The relative error of the matrix by which a tile without read noise multiplies."""
    exact = net([[effective_conductance(g, ohms) for g in side] for side in tile.conductances()])
    gains = np.outer(tile._trim.row_gains, tile._trim.column_gains) * tile._array.unit
    return np.linalg.norm(tile @ np.eye(tile.shape[1]) / gains - exact) / np.linalg.norm(exact)


@pytest.fixture
def exact_solves(monkeypatch):
    calls = []

    def counted(*arguments):
        calls.append(1)
        return solve_array(*arguments)

    monkeypatch.setattr(circuit, "solve_array", counted)
    return calls


@pytest.mark.parametrize("ohms", [0.35, 10, 150])
@pytest.mark.parametrize("kind", ["signed", "kernel", "band", "uneven", "checkered"])
def test_the_tolerance_holds_when_fresh_and_after_drift(kind, ohms):
    for tolerance in (2e-2, 1e-3):
        tile = Tile(FLOORED, wire_resistance=ohms, wire_tolerance=tolerance, **NO_CONVERTERS)
        assert wire_error(tile.program(matrix(kind)), ohms) < tolerance
        tile.wait(1e6)
        assert wire_error(tile, ohms) < tolerance


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 70), (70, 5)])
def test_the_tolerance_holds_on_thin_tiles_with_several_pairs(shape):
    options = {"wire_resistance": 100, "wire_tolerance": 1e-5, "devices_per_element": 2}
    tile = Tile(PCMDevice.ideal(reset_conductance=5), **options, **NO_CONVERTERS)
    assert wire_error(tile.program(matrix("signed", shape)), 100) < 1e-5


@pytest.mark.parametrize(("kind", "ohms"), [("signed", 0.35), ("kernel", 30)])
@pytest.mark.parametrize("device", [JoshiDevice(read_noise_scale=0), DatasheetDevice(levels=64)])
def test_by_default_wires_are_quick_and_twenty_times_better_than_the_devices(
    exact_solves, device, kind, ohms
):
    wanted = matrix(kind)
    tile = Tile(device, wire_resistance=ohms, **NO_CONVERTERS).program(wanted)
    stored = net(tile.conductances())
    gain = np.vdot(stored, wanted) / np.vdot(wanted, wanted)
    own_error = np.linalg.norm(stored - gain * wanted) / np.linalg.norm(stored)
    assert wire_error(tile, ohms) < own_error / 20
    assert not exact_solves


@pytest.mark.parametrize(
    ("device", "options"),
    [
        (PCMDevice.ideal(), {}),
        (JoshiDevice(read_noise_scale=0), {"wire_tolerance": 0}),
        (JoshiDevice(read_noise_scale=0), {"wire_tolerance": 1e-5}),
    ],
    ids=["ideal devices", "on request", "out of the quick solve's reach"],
)
def test_the_exact_solve_takes_over(exact_solves, device, options):
    tile = Tile(device, wire_resistance=100, **options, **NO_CONVERTERS).program(matrix("signed"))
    assert wire_error(tile, 100) < 1e-6
    assert len(exact_solves) == 2


def test_compensation_is_as_good_with_quick_wires():
    quick, exact = (
        Tile(
            JoshiDevice(), wire_resistance=10, compensate_wires=True, wire_tolerance=tolerance
        ).program(matrix("kernel"))
        for tolerance in (None, 0)
    )
    for name in ("scale", "error", "uncompensated_error"):
        assert_allclose(*(getattr(tile.compensation, name) for tile in (quick, exact)), atol=3e-3)


def test_the_work_of_compensation_is_counted_and_is_more_with_exact_wires():
    plain, quick, exact = (
        Tile(JoshiDevice(), compensate_wires=on, wire_tolerance=tolerance, rng=0)
        .program(matrix("signed"))
        .counters.compensation_operations
        for on, tolerance in ((False, None), (True, None), (True, 0))
    )
    assert plain == 0 < quick < exact


def test_a_file_from_before_the_tolerance_keeps_its_exact_wires(exact_solves):
    tile = Tile.load(Path(__file__).parents[1] / "fixtures" / "version_1_tile.npz")
    tile @ np.ones(5)
    assert (solves := len(exact_solves))
    tile.program(np.eye(4))
    assert len(exact_solves) > solves


@pytest.mark.parametrize("value", [-1e-3, 5, np.nan, "exact"])
def test_a_bad_tolerance_is_named(value):
    with pytest.raises((TypeError, ValueError), match="wire_tolerance"):
        Tile(wire_tolerance=value)
