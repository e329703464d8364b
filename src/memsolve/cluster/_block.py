"""What runs on a worker: one row block, and the checkpoints from which it can go on.

Devices do not change once programmed, so a seed rebuilds them. All that use changes (the place
in the noise, the clock, the calibration, the counters) is a few numbers. They return with each
reply and come back with the next request, so a task may be repeated, abandoned or run on a
rebuilt block without changing any result.
"""

import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from memsolve._checks import Matrix
from memsolve._entries import stored_values
from memsolve._threads import single_threaded_blas, thread_limit
from memsolve.crossbar import ComputationalMemory, Description, IdealMemory
from memsolve.crossbar.internal import (
    Counters,
    capture,
    hardware_events,
    multiply,
    overtime,
    read_back,
    restore,
    spawn,
)

_BYTES_PER_DEVICE = 11
_ACTIONS: dict[str, Callable[..., Any]] = {
    "matvec": multiply,
    "rmatvec": partial(multiply, transposed=True),
    "read_back": read_back,
    "calibrate": lambda memory: memory.calibrate(),
    "wait": lambda memory, seconds: memory.wait(seconds),
}


class Checkpoint(NamedTuple):
    """One moment in a block's life. The default is the moment after programming."""

    name: str = ""
    #: The values that have changed since programming, by their place in the saved state.
    changes: tuple[tuple[int, Any], ...] = ()


class Report(NamedTuple):
    """All that the client knows of a block."""

    checkpoint: Checkpoint
    events: Counters
    overtime: float
    can_resume: bool


@dataclass(frozen=True)
class RemotePart:
    """The size of one array on a worker."""

    shape: tuple[int, int]
    device_count: int


class Block:
    """A programmed memory on a worker."""

    def __init__(self, template: ComputationalMemory, index: int, rows: Matrix) -> None:
        with thread_limit(1), single_threaded_blas():
            self._memory = spawn(template, index).program(rows)
        self._row_bytes = stored_values(rows).nbytes
        self._lock = threading.Lock()
        self._moment: str | None = Checkpoint().name
        try:
            self._first_values: list[Any] | None = _values(self._memory)
        except TypeError:  # a user's backend, whose state could be anything
            self._first_values = None

    def introduce(self) -> tuple[Report, Description]:
        return self.report(), self._memory.describe()

    def report(self) -> Report:
        memory, first = self._memory, self._first_values
        pairs = zip(_values(memory), first, strict=True) if first else ()
        changes = tuple((place, now) for place, (now, then) in enumerate(pairs) if now != then)
        return Report(
            Checkpoint(self._moment or "", changes),
            hardware_events(memory),
            overtime(memory),
            can_resume=first is not None or type(memory) is IdealMemory,
        )

    def call(self, start: Checkpoint, method: str, operand: Any) -> tuple[Any, Report]:
        """Call a method of the memory as it was at `start`."""
        with self._lock:
            if self._moment != start.name:
                self._resume(start)
            self._moment = None  # stays so if the call fails half way
            action = partial(_ACTIONS[method], self._memory)
            result = action() if operand is None else action(operand)
            self._moment = uuid.uuid4().hex
            return result, self.report()

    def _resume(self, checkpoint: Checkpoint) -> None:
        if self._first_values is None:
            # Nothing can be put back. A block that is merely ahead, after an interrupt, goes on.
            if self._moment == Checkpoint().name and type(self._memory) is not IdealMemory:
                raise RuntimeError("Dask rebuilt a block that cannot be put back as it was")
            return
        values = dict(enumerate(self._first_values)) | dict(checkpoint.changes)
        state = capture(self._memory)
        for place, (holder, key) in enumerate(_places(state)):
            holder[key] = values[place]
        self._memory = restore(state)

    def __sizeof__(self) -> int:
        # Dask's memory management and its dashboard go by this.
        return _BYTES_PER_DEVICE * self._memory.describe().devices or self._row_bytes

    def __getstate__(self) -> dict[str, Any]:
        # Dask pickles a block to spill it to disk.
        with self._lock:
            return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


class Pieces:
    """An operand for each block of a call, in a wrapper that Dask does not look into."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self.nbytes = sum(stored_values(value).nbytes for value in values)


@dataclass(frozen=True)
class Call:
    """The task of one worker thread. As a callable, it is spared Dask's search for futures."""

    method: str
    starts: list[Checkpoint]

    def __call__(self, operand: Any, *blocks: Block) -> list[tuple[Any, Report]]:
        operands = operand.values if isinstance(operand, Pieces) else [operand] * len(blocks)
        calls = zip(blocks, self.starts, operands, strict=True)
        with thread_limit(1), single_threaded_blas():
            return [block.call(start, self.method, given) for block, start, given in calls]


def _values(memory: ComputationalMemory) -> list[Any]:
    return [holder[key] for holder, key in _places(capture(memory))]


def _places(node: Any) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield each dict and key of a saved state under which a single value lies."""
    if isinstance(node, list | tuple):
        for item in node:
            yield from _places(item)
    elif isinstance(node, dict):
        for key, value in node.items():
            # Counters gain keys as they are used, so they count as one value.
            if key == "counters" or not isinstance(value, dict | list | tuple | np.ndarray):
                yield node, key
            else:
                yield from _places(value)
