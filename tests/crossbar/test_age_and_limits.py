"""Ages, units and limits, which all memories treat alike."""

import inspect
import json

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from memsolve import crossbar
from memsolve.crossbar import (
    ComputationalMemory,
    FixedPointMemory,
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    Tile,
    TiledMemory,
    effective_conductance,
    error_budget,
)
from memsolve.crossbar.internal import next_read_age, require_room

A, V = np.random.default_rng(0).normal(size=(20, 14)), np.linspace(-1, 1, 14)
NESTINGS = {
    "alone": lambda array: array,
    "tiled": lambda array: TiledMemory(array, (8, 9)),
    "sliced": lambda array: SlicedMemory(TiledMemory(array, (8, 9)), 2),
}


@pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)
def test_an_age_is_a_wait_after_the_whole_set_up(nest):
    aged, waited = (nest(Tile(JoshiDevice(), age=age, rng=0)).program(A) for age in (1e5, 0))
    waited.wait(1e5)
    assert_allclose(aged @ V, waited @ V, rtol=1e-6)
    assert aged.describe().age == pytest.approx(1e5)


def test_the_budget_of_an_aged_tile_has_its_age_once():
    aged, waited = Tile(JoshiDevice(), age=1e5, rng=0), Tile(JoshiDevice(), rng=0)
    waited.program(A).wait(1e5)
    drifts = [error_budget(tile, A, rng=0)["drift"] for tile in (aged, aged.program(A), waited)]
    assert_allclose(drifts, drifts[0], rtol=1e-3)
    assert drifts[0] > 0.01


def test_the_description_has_the_age_of_the_next_read():
    memory = TiledMemory(PCMCrossbar(age=7, rng=0), (8, 9))
    assert memory.describe().age == next_read_age(memory) == 7
    memory.program(A).wait(3)
    memory.parts[0].wait(5)
    assert memory.describe().age == next_read_age(memory) == 10
    assert TiledMemory(FixedPointMemory()).program(A).describe().age is None


@pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)
@pytest.mark.parametrize("kind", [Tile, PCMCrossbar])
def test_a_wait_before_programming_is_not_lost_in_silence(kind, nest):
    memory = nest(kind(rng=0))
    memory.wait(0)
    with pytest.warns(RuntimeWarning, match="age="):
        memory.wait(3e7)
    assert_array_equal(memory.program(A) @ V, nest(kind(rng=0)).program(A) @ V)
    nest(IdealMemory()).wait(3e7)  # it has nothing to lose


@pytest.mark.parametrize(
    ("kind", "setting", "hint"),
    [
        (Tile, {"wire_resistance": 350}, "mΩ"),
        (Tile, {"wire_resistance": 2e-3}, "kΩ"),
        (Tile, {"age": 1.8e9}, "Unix time"),
        (PCMCrossbar, {"age": 1.8e9}, "Unix time"),
        (PCMCrossbar, {"adc_range": 2e-5}, r"in A \(20 µA\)"),
    ],
)
def test_a_setting_in_another_unit_is_warned_of_once(tmp_path, kind, setting, hint):
    with pytest.warns(UserWarning, match=hint):
        memory = kind(**setting)
    TiledMemory(memory).program(A).save(tmp_path / "chip")
    error_budget(TiledMemory.load(tmp_path / "chip"), A[:2, :2])


@pytest.mark.parametrize(
    ("conductance", "ohms", "hint"),
    [(2e-5, 0.35, r"in S \(20 µS\)"), (5e4, 0.35, r"ohms \(20 µS\)"), (20, 2000, "mΩ")],
)
def test_a_circuit_in_other_units_is_warned_of(conductance, ohms, hint):
    with pytest.warns(UserWarning, match=hint):
        effective_conductance(conductance * np.eye(3), ohms)


@pytest.mark.parametrize("kind", [Tile, PCMCrossbar])
def test_a_wait_for_a_unix_time_is_warned_of(kind):
    with pytest.warns(UserWarning, match="Unix time"):
        TiledMemory(kind(rng=0)).program(A).wait(1.7e9)


def test_every_memory_shows_its_arguments():
    for name in crossbar.__all__:
        kind = getattr(crossbar, name)
        if isinstance(kind, type) and issubclass(kind, ComputationalMemory):
            assert "kwargs" not in inspect.signature(kind).parameters, name
    assert "wire_resistance" in inspect.signature(Tile).parameters


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array, sp.csr_array])
@pytest.mark.parametrize(
    "nest",
    [*NESTINGS.values(), lambda array: TiledMemory(TiledMemory(array, (3, 4)), (7, 9))],
    ids=[*NESTINGS, "uneven"],
)
def test_the_limit_counts_the_devices_that_tiles_have_at_their_zeros(nest, layout):
    matrix, memory = layout(np.where(A > 1.5, A, 0)), nest(Tile(devices_per_element=2, rng=0))
    assert require_room(memory, matrix, count=True) == memory.program(matrix).device_count


def test_tiles_of_few_entries_and_many_devices_are_refused():
    corners = 256 * np.indices((70, 70)).reshape(2, -1)
    matrix = sp.csr_array((np.ones(4900), tuple(corners)), shape=(17_920, 17_920))
    with pytest.raises(ValueError, match="642,252,800 devices"):
        TiledMemory(Tile(), (256, 256)).program(matrix)
    with pytest.raises(ValueError, match="2,000,000,000 devices"):
        Tile(devices_per_element=1000).program(np.eye(1000))


def test_a_deep_nest_is_refused_when_made_and_when_loaded(tmp_path):
    memory = FixedPointMemory()
    for _ in range(8):
        memory = SlicedMemory(memory, 1)
    with pytest.raises(ValueError, match="8 levels"):
        TiledMemory(memory)
    memory.save(path := tmp_path / "nest.npz")
    header = json.loads(np.load(path)["header"].tobytes())
    for _ in range(40):
        header["memory"] = header["memory"] | {"template": header["memory"]}
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with pytest.raises(ValueError, match="8 levels"):
        SlicedMemory.load(path)


def test_the_bar_counts_the_devices_of_all_tiles(capsys):
    TiledMemory(Tile(PCMDevice.ideal()), (5, 5)).program(np.eye(20), progress=True)
    assert "200/200" in capsys.readouterr().err
