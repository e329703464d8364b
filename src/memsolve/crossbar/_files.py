"""The saved format: a NumPy ``.npz`` archive of plain arrays with a JSON header."""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from memsolve.crossbar._memory import ComputationalMemory

FORMAT, VERSION = "memsolve", 1
PathLike: TypeAlias = str | os.PathLike[str]
#: Nested dicts and lists of JSON values and arrays.
State: TypeAlias = dict[str, Any]


class SavableMemory(ComputationalMemory):
    """A memory that can describe itself as a `State`, and so be saved."""

    _kinds: ClassVar[dict[str, type["SavableMemory"]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, *, kind: str | None = None) -> None:
        if kind:
            cls._kind, SavableMemory._kinds[kind] = kind, cls

    def save(self, path: PathLike) -> None:
        """Write all state to `path`, so that `load` continues bit for bit.

        A file already there is replaced only once the new one is whole.
        """
        arrays: dict[str, Any] = {}

        def set_aside(value: Any) -> dict[str, str]:
            if not isinstance(value, np.ndarray):
                raise TypeError(f"cannot save {value!r}")
            arrays[name := f"array_{len(arrays)}"] = value
            return {"$array": name}

        header = {"format": FORMAT, "version": VERSION, "memory": describe(self)}
        arrays["header"] = np.frombuffer(json.dumps(header, default=set_aside).encode(), np.uint8)
        _write_atomically(Path(path), arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a memory that `save` wrote. Nothing in the file is executed."""
        header = _read(Path(path))
        try:
            memory = restore(header["memory"])
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged memsolve file: {error!r}") from error
        if not isinstance(memory, cls):
            kind = type(memory).__name__
            raise ValueError(f"{path} holds a {kind}, not a {cls.__name__}; use {kind}.load")
        return memory

    def _state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> Self:
        raise NotImplementedError


def describe(memory: ComputationalMemory) -> State:
    if type(memory) not in SavableMemory._kinds.values():
        raise TypeError(f"cannot save a {type(memory).__name__}; pickle it instead")
    assert isinstance(memory, SavableMemory)
    common = {"kind": memory._kind, "shape": memory.shape, "counters": dict(memory._tally)}
    return common | memory._state()


def restore(state: State) -> SavableMemory:
    memory = SavableMemory._kinds[state["kind"]]._from_state(state)
    rows, columns = state["shape"]
    memory._shape = (rows, columns)
    memory._tally.update(state["counters"])
    return memory


def _write_atomically(path: Path, arrays: dict[str, Any]) -> None:
    path = path.resolve()  # through a link, to the file behind it
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: there is no folder {path.parent}")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _read(path: Path) -> State:
    foreign = ValueError(f"{path} is not a memsolve file")
    with path.open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:

                def member(name: str) -> Any:
                    with archive.open(f"{name}.npy") as stream:
                        return np.lib.format.read_array(stream, allow_pickle=False)

                def attach(node: State) -> Any:
                    return member(node["$array"]) if "$array" in node else node

                text = member("header").tobytes() if "header.npy" in archive.namelist() else b""
                label = json.loads(text) if text.startswith(b"{") else {}
                version = label.get("version") if label.get("format") == FORMAT else None
                if version == VERSION:
                    return dict(json.loads(text, object_hook=attach))
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if not isinstance(version, int) or version < 1:
        raise foreign
    raise ValueError(
        f"{path} has format version {version}, from a newer memsolve; this one reads version "
        f"{VERSION}, so please upgrade"
    )


_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError)
