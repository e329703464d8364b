"""The saved file: a NumPy ``.npz`` archive of plain arrays with a JSON header."""

import json
import math
import os
import stat
import uuid
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

FORMAT, VERSION = "memsolve", 1
#: Nested dicts and lists of JSON values and arrays.
State: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Unsavable:
    """A part of a state that lasts within this process, but that no file can hold."""

    value: Any
    reason: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Unsavable) and other.value is self.value


def write(path: Path, state: State) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> dict[str, str]:
        if not isinstance(value, np.ndarray):
            raise TypeError(value.reason if type(value) is Unsavable else f"cannot save {value!r}")
        arrays[name := f"array_{len(arrays)}"] = value
        return {"$array": name}

    header = {"format": FORMAT, "version": VERSION, "memory": state}
    arrays["header"] = np.frombuffer(json.dumps(header, default=set_aside).encode(), np.uint8)
    _replace_atomically(path, arrays)


def read(path: Path) -> State:
    foreign = ValueError(f"{path} is not a memsolve file")
    with path.open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:

                def attach(node: State) -> Any:
                    return _member(archive, node["$array"]) if "$array" in node else node

                has_header = "header.npy" in archive.namelist()
                text = _member(archive, "header").tobytes() if has_header else b""
                label = json.loads(text) if text.startswith(b"{") else {}
                version = label.get("version") if label.get("format") == FORMAT else None
                if version == VERSION:
                    return dict(json.loads(text, object_hook=attach)["memory"])
        except MemoryError:
            raise  # the sizes were true, so the machine is too small
        except Exception as error:  # the parsers of zip, npy and JSON raise many kinds
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if not isinstance(version, int) or version < 1:
        raise foreign
    raise ValueError(
        f"{path} has format version {version}, from a newer memsolve; this one reads version "
        f"{VERSION}, so please upgrade"
    )


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    """Read an array, once its bytes have passed their checksum and are as many as it claims."""
    with archive.open(f"{name}.npy") as stream:
        formats = np.lib.format
        is_first = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = header(stream)
        length = sum(map(len, iter(lambda: stream.read(1 << 20), b"")))
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != length:
            raise ValueError(f"{name} has {length:,} bytes for {dtype} of shape {shape}")
        stream.seek(0)
        return formats.read_array(stream, allow_pickle=False)


def _replace_atomically(path: Path, arrays: dict[str, Any]) -> None:
    path = path.resolve()  # through a link, to the file behind it
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise IsADirectoryError(f"cannot save {path}: it is a folder")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                _copy_permissions(path, draft)  # before there is anything to read
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(source: Path, target: Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # only some users may give a file away
                os.chown(target, owner, group)
    target.chmod(stat.S_IMODE(status.st_mode))
