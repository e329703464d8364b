import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

from memsolve.crossbar import (
    HermesDevice,
    HostMemory,
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    Tile,
    TiledMemory,
    fit_device,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"
A, V = np.triu(np.random.default_rng(0).normal(size=(12, 9))), np.linspace(-1, 1, 9)
RAMP = np.linspace(0, 40, 100)

MEMORIES = {
    "default": lambda **s: PCMCrossbar(**s),
    "custom": lambda **s: PCMCrossbar(
        PCMDevice(read_noise=np.float32(0.03), stuck_at_set=0.02, iv_polynomial=[1, 2]),
        signs="differential",
        devices_per_element=np.int64(2),
        dac_bits=6,
        adc_range=20,
        calibration_devices=50,
        age=7,
        **s,
    ),
    "joshi": lambda **s: PCMCrossbar(JoshiDevice(), **s),
    "hermes": lambda **s: PCMCrossbar(HermesDevice(read_noise=0.01), **s),
    "fitted": lambda **s: PCMCrossbar(
        fit_device(RAMP, RAMP / 2 + np.sin(RAMP), read_noise=0.01), **s
    ),
    "nested": lambda **s: TiledMemory(SlicedMemory(PCMCrossbar(**s), 2), (8, 5)),
    "digits": lambda **s: SlicedMemory(PCMCrossbar(**s), 2, kind="significance", bits=3),
}


def used(memory):
    memory.program(A).wait(1000)
    memory.calibrate()
    memory @ V
    return memory


def future(memory):
    first = memory @ V
    memory.wait(50)
    memory.calibrate()
    return np.r_[first, memory @ V, memory.program(-A) @ V]


@pytest.mark.parametrize("readout", ["serial", "parallel"])
@pytest.mark.parametrize("name", MEMORIES)
def test_saved_and_pickled_memories_continue_bit_for_bit(tmp_path, readout, name):
    memory = used(MEMORIES[name](readout=readout, rng=0))
    memory.save(tmp_path / "chip")
    twins = [type(memory).load(str(tmp_path / "chip")), pickle.loads(pickle.dumps(memory))]
    assert [repr(twin) for twin in twins] == [repr(memory)] * 2
    expected = future(memory)
    for twin in twins:
        np.testing.assert_array_equal(future(twin), expected)
        assert twin.counters == memory.counters
    assert os.listdir(tmp_path) == ["chip"]


def test_an_unprogrammed_crossbar_keeps_its_seed(tmp_path):
    crossbar = PCMCrossbar()
    crossbar.save(tmp_path / "blank")
    loaded = PCMCrossbar.load(tmp_path / "blank")
    np.testing.assert_array_equal(loaded.program(A) @ V, crossbar.program(A) @ V)


@pytest.mark.parametrize(("name", "kind"), [("custom", PCMCrossbar), ("nested", TiledMemory)])
def test_version_1_files_still_continue(name, kind):
    memory = kind.load(FIXTURES / f"version_1_{name}.npz")
    assert (memory.shape, memory.counters.matvecs, memory.counters.calibrations) == ((12, 9), 1, 1)
    expected = json.loads((FIXTURES / "version_1_products.json").read_text())[name]
    # Another processor may round differently; other noise would differ by 1e-2.
    np.testing.assert_allclose(memory @ V, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [
        ("tile_converters", Tile, "age=3600.0, wire_tolerance=0.001, adc_noise=0.5, adc_nonlin"),
        ("quick_tiles", TiledMemory, "compensate_wires=True), tile_shape=(8, 5)"),
        ("host_dense", HostMemory, "int4"),
        ("host_sparse", TiledMemory, "float16"),
    ],
)
def test_files_with_later_settings_still_continue(name, kind, settings):
    memory = kind.load(FIXTURES / f"version_1_{name}.npz")
    assert settings in repr(memory)
    assert bool(memory.counters.compensation_operations) == ("compensate" in settings)
    expected = json.loads((FIXTURES / "version_1_later_memory_products.json").read_text())[name]
    backward = memory.T @ A[:, -1]
    np.testing.assert_allclose(np.r_[backward, future(memory)], expected, atol=1e-4)


@pytest.fixture
def saved(tmp_path):
    used(PCMCrossbar(rng=0)).save(tmp_path / "chip")
    return tmp_path / "chip"


def rewrite(path, change):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays)


def test_truncated_files_are_refused(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 97):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            PCMCrossbar.load(saved)


def test_a_flipped_bit_is_refused_or_harmless(saved):
    whole, expected = saved.read_bytes(), PCMCrossbar.load(saved) @ V
    for place in range(0, len(whole), 13):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            product = PCMCrossbar.load(saved) @ V
        except ValueError:
            continue
        np.testing.assert_array_equal(product, expected)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    (tmp_path / "pickled").write_bytes(pickle.dumps(PCMCrossbar()))
    for name in ("other.npz", "pickled"):
        with pytest.raises(ValueError, match="not a memsolve file"):
            PCMCrossbar.load(tmp_path / name)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda header, _: header.update(version=2), "version 2.*upgrade"),
        (lambda header, _: header["memory"].pop("gains"), "damaged"),
        (lambda header, _: header["memory"].update(shape=[12, 2]), "damaged"),
        (lambda _, arrays: arrays.update(array_0=np.array([None])), "damaged"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(saved, change, text):
    rewrite(saved, change)
    with pytest.raises(ValueError, match=text):
        PCMCrossbar.load(saved)


def test_the_wrong_class_names_the_right_one(saved):
    with pytest.raises(ValueError, match=r"use PCMCrossbar\.load"):
        TiledMemory.load(saved)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(TypeError, match="IdealMemory"):
        TiledMemory(IdealMemory()).save(saved)

    def disk_full(file, **arrays):
        file.write(b"PK half a file")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        PCMCrossbar().save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["chip"]
