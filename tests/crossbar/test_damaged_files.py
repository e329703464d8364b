"""Whatever has happened to a saved file, loading it gives the same memory or a ValueError."""

import io
import json
import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest

from memsolve.crossbar import (
    FixedPointMemory,
    HostMemory,
    PCMCrossbar,
    SlicedMemory,
    Tile,
    TiledMemory,
)

A, V = np.random.default_rng(0).normal(size=(6, 5)), np.linspace(-1, 1, 5)
MEMORIES = {
    "crossbar": lambda: PCMCrossbar(devices_per_element=1, readout="parallel", rng=0),
    "tile": lambda: Tile(compensate_wires=True, rng=0),
    "host": lambda: HostMemory("int8"),
    "fixed point": FixedPointMemory,
    "nested": lambda: TiledMemory(SlicedMemory(FixedPointMemory(), 2), (6, 3)),
}


@pytest.fixture(params=MEMORIES)
def saved(request, tmp_path):
    memory = MEMORIES[request.param]().program(A)
    memory.save(tmp_path / "chip")
    with zipfile.ZipFile(tmp_path / "chip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return type(memory), tmp_path / "chip", members


def repack(path, members):
    """Write an archive whose checksums are right."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_a_flip_in_the_header_of_a_long_array_is_caught(tmp_path):
    # The zip reader reads ahead by 4 kB, so only a longer array can be left unchecked.
    PCMCrossbar(rng=0).program(np.ones((60, 60))).save(path := tmp_path / "chip")
    whole = path.read_bytes()
    start = whole.index(b"\x93NUMPY", whole.index(b"array_2.npy"))
    for place in range(start, start + 80):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            PCMCrossbar.load(path)


def test_a_claimed_size_is_not_allocated(saved):
    kind, path, members = saved
    claim = io.BytesIO()
    header = {"descr": "<f4", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(claim, header)
    tracemalloc.start()
    for name in members:
        repack(path, members | {name: claim.getvalue()})
        with pytest.raises(ValueError, match="damaged"):
            kind.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_arrays_of_another_type_or_length_are_refused(saved):
    kind, path, members = saved
    for name in members.keys() - {"header.npy"}:
        array = np.load(io.BytesIO(members[name]))
        for wrong in (array.astype(complex), array.astype("f2"), np.stack([array, array])):
            repack(path, members | {name: as_npy(wrong)})
            with pytest.raises(ValueError, match="damaged"):
                kind.load(path)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from places(value)
        elif value is not None:
            yield node, key


@pytest.mark.parametrize("nonsense", ["text", float("nan"), -(10**30)])
def test_nonsense_anywhere_in_the_header_is_refused(saved, nonsense):
    kind, path, members = saved
    header = json.loads(np.load(io.BytesIO(members["header.npy"])).tobytes())
    for holder, key in places(header):
        if key == "reference" and nonsense == -(10**30):
            continue  # a noisy read may be negative
        value, holder[key] = holder[key], nonsense
        text = np.frombuffer(json.dumps(header).encode(), np.uint8)
        repack(path, members | {"header.npy": as_npy(text)})
        with pytest.raises(ValueError, match=r"damaged|not a memsolve file"):
            kind.load(path)
        holder[key] = value


@pytest.mark.skipif(os.name != "posix", reason="permission bits")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_permissions(saved, mode):
    kind, path, _ = saved
    path.chmod(mode)
    kind.load(path).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    FixedPointMemory().program(A).save("~/chip")
    assert FixedPointMemory.load("~/chip").shape == A.shape
    assert os.listdir(tmp_path) == ["chip"]
