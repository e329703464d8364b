"""What a memory made of others, or a study of one, may ask of it beyond its public methods."""

from collections.abc import Iterable, Set
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from memsolve._checks import Array
from memsolve._sealed import is_ours
from memsolve.crossbar._interface.counters import Counters
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import ComputationalMemory

#: True during a read-back. That belongs to programming, and so comes before any ``age=``.
is_reading_back = ContextVar("is_reading_back", default=False)


def check_memory(memory: Any) -> ComputationalMemory:
    if not isinstance(memory, ComputationalMemory):
        raise TypeError(
            f"memory must be a ComputationalMemory, such as PCMCrossbar(), not {memory!r}"
        )
    return memory


def spawn(template: ComputationalMemory, index: int) -> ComputationalMemory:
    """Return an unprogrammed memory like `template`, with the noise of part `index`."""
    return template._spawn(index)


def with_only(memory: ComputationalMemory, effects: Set[str]) -> ComputationalMemory | None:
    """Return an unprogrammed twin with only `effects` on, or None if there can be none."""
    # A user's subclass may add errors that the inherited hook knows nothing of.
    return memory._only(effects) if is_ours(type(memory)) else None


def next_read_age(memory: ComputationalMemory) -> float | None:
    """Return ``memory.describe().age``, but quickly."""
    return memory._next_read_age()


def overtime(memory: ComputationalMemory) -> float:
    """Return the seconds by which the memory is older than a twin just programmed."""
    return memory._overtime()


def reserve(memory: ComputationalMemory, entries: int) -> int | None:
    """Return the devices that `entries` non-zeros take, or raise if there is no room for them."""
    return memory._reserve(entries)


def require_transpose(memory: ComputationalMemory) -> None:
    """Raise before anything is programmed if the memory could not multiply with its transpose."""
    while isinstance(template := getattr(memory, "_template", None), ComputationalMemory):
        memory = template
    if type(memory)._rmatvec is ComputationalMemory._rmatvec:
        memory._rmatvec(np.empty(0))


def multiply(memory: ComputationalMemory, operand: Array, transposed: bool = False) -> Array:
    """Multiply with a real operand that has been checked already."""
    return memory._multiply(operand, transposed)


def round_inputs(memory: ComputationalMemory, block: Array) -> Array:
    """Return columns near those of `block` that the memory multiplies more cheaply."""
    if block.dtype.kind == "c":
        return memory._round_inputs(block.real) + 1j * memory._round_inputs(block.imag)
    return memory._round_inputs(block)


def expect_digits(memory: ComputationalMemory, largest: float) -> None:
    """Tell a blank memory that all its entries will be integers of at most this magnitude."""
    memory._expect_digits(largest)


def read_back(memory: ComputationalMemory, pattern: Any) -> Any:
    """Return one noisy reading of the CSR array `pattern`, which has just been programmed."""
    token = is_reading_back.set(True)
    try:
        return memory._read_back(pattern)
    finally:
        is_reading_back.reset(token)


def hardware_events(memory: ComputationalMemory) -> Counters:
    """Return the counters that add up over the parts of a memory."""
    return replace(memory.counters, programs=0, matvecs=0, rmatvecs=0, calibrations=0)


def describe_whole(template: ComputationalMemory, parts: Iterable[Description]) -> Description:
    """Describe a memory made of `parts`, which are all like `template`."""
    arrays = tuple(array for part in parts for array in part.arrays)
    like = arrays[0] if arrays else template.describe()
    return replace(
        like,
        crosspoints=like.crosspoints and sum(array.crosspoints or 0 for array in arrays),
        devices=sum(array.devices for array in arrays),
        entries=sum(array.entries for array in arrays),
        age=like.age and min(array.age or 0.0 for array in arrays or (like,)),
        parts=arrays,
    )
