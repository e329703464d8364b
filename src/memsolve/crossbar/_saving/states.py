"""Memories as plain data, from which they can be rebuilt."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar, Self

from memsolve import _checks, _units
from memsolve.crossbar._interface.counters import Counters
from memsolve.crossbar._interface.memory import ComputationalMemory
from memsolve.crossbar._saving import archive
from memsolve.crossbar._saving.archive import State

_COUNTERS = [field.name for field in fields(Counters)]


class SavableMemory(ComputationalMemory):
    """A memory that can be saved. A subclass registers itself with ``kind="name"``."""

    _kinds: ClassVar[dict[str, type["SavableMemory"]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, *, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind:
            cls._kind, SavableMemory._kinds[kind] = kind, cls

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all state to `path`, so that `load` continues bit for bit.

        A file already there keeps its permissions, and is replaced only once the new one is whole.
        """
        archive.write(Path(path).expanduser(), capture(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a memory that `save` wrote. Nothing in the file is executed."""
        state = archive.read(Path(path).expanduser())
        try:
            memory = restore(state)
        except MemoryError:
            raise
        except Exception as error:  # any value in the header may be of any type
            raise ValueError(
                f"{path} is a damaged memsolve file, or from a newer memsolve: {error!r}"
            ) from error
        if not isinstance(memory, cls):
            kind = type(memory).__name__
            raise ValueError(f"{path} holds a {kind}, not a {cls.__name__}; use {kind}.load")
        return memory

    def _state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> Self:
        """Rebuild a memory, and raise if anything in `state` is out of place."""
        raise NotImplementedError


def capture(memory: ComputationalMemory) -> State:
    if type(memory) not in SavableMemory._kinds.values():
        raise TypeError(
            f"cannot save a {type(memory).__name__}, whose state the format does not know; "
            "pickle a backend of your own instead, and use TiledMemory in place of DaskMemory"
        )
    assert isinstance(memory, SavableMemory)
    common = {"kind": memory._kind, "shape": memory.shape, "counters": dict(memory._counts())}
    return common | memory._state()


@_units.quiet()
def restore(state: State) -> SavableMemory:
    least = int(any(state["shape"]))
    rows, columns = (_checks.integer("shape", size, least, 2**32) for size in state["shape"])
    memory = SavableMemory._kinds[state["kind"]]._from_state(state)
    memory._shape = (rows, columns)
    for name, count in state["counters"].items():
        memory._tally[_checks.choice("counter", name, _COUNTERS)] = _checks.integer(name, count, 0)
    return memory
