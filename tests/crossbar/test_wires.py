"""The exact circuit of one array, against nodal analysis and closed forms."""

import runpy
import sys

import numpy as np
import pytest
from manual import ROOT
from nodal import nodal_conductance, terminal_currents

from memsolve.crossbar import effective_conductance

pytestmark = pytest.mark.filterwarnings("ignore:(ohms|wire_resistance) is")

SHAPES = [(1, 1), (1, 37), (37, 1), (2, 3), (8, 8), (9, 8), (16, 16), (33, 70), (100, 17), (3, 300)]


@pytest.mark.parametrize("ohms", [1e-9, 0.35, 50])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_entry_agrees_with_nodal_analysis(shape, ohms):
    rng = np.random.default_rng(0)
    conductances = rng.uniform(0, 100, shape) * (rng.random(shape) < 0.7)
    if min(shape) > 2:
        conductances[1] = conductances[:, -1] = 0
    expected = nodal_conductance(conductances, ohms)
    np.testing.assert_allclose(effective_conductance(conductances, ohms), expected, rtol=1e-9)


def test_blocks_too_large_to_batch_agree_too():
    rng = np.random.default_rng(1)
    conductances, voltages = rng.uniform(0, 25, (131, 140)), rng.random((140, 2))
    expected = terminal_currents(conductances, 2.0, voltages)
    np.testing.assert_allclose(effective_conductance(conductances, 2.0) @ voltages, expected, 1e-9)


def test_a_lone_device_is_in_series_with_the_wire_to_its_driver_and_to_its_converter():
    conductances = np.zeros((20, 30))
    conductances[12, 4] = 50
    expected = np.where(conductances, 1e6 / (1e6 / 50 + 10 * (13 + 26)), 0)
    np.testing.assert_allclose(effective_conductance(conductances, 10), expected, rtol=1e-12)


def test_vanishing_wires_change_nothing():
    conductances = np.random.default_rng(2).uniform(1, 25, (20, 11))
    same = effective_conductance(conductances, 0)
    assert (same == conductances).all()
    assert not np.shares_memory(same, conductances)
    np.testing.assert_allclose(effective_conductance(conductances, 1e-300), conductances, 1e-15)


@pytest.mark.parametrize(
    ("conductances", "ohms", "message"),
    [
        ([[1.0, -2.0]], 1, "cannot be negative"),
        ([[np.nan]], 1, "finite"),
        ([1.0, 2.0], 1, "2-D"),
        ([[1j]], 1, "real"),
        ([[1.0]], -1, "ohms"),
        ([[1.0]], None, "ohms"),
    ],
)
def test_bad_circuits_are_refused(conductances, ohms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        effective_conductance(conductances, ohms)


def test_the_example_finds_that_heavy_wires_limit_the_tile(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", "--n", "32", "--sides", "8", "32", "--ohms", "0", "900"])
    runpy.run_path(str(ROOT / "examples" / "tile_size.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "  0 Ω, without compensation: 32" in printed
    assert "900 Ω, without compensation: 32" not in printed
    assert (tmp_path / "tile_size.png").read_bytes().startswith(b"\x89PNG")
