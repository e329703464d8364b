"""Memories made of other memories."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Set
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._display import Summarised
from memsolve._sealed import is_ours
from memsolve._threads import run_side_by_side
from memsolve.crossbar._composites.fused import FusedParts
from memsolve.crossbar._interface.counters import Counters
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import ComputationalMemory
from memsolve.crossbar._interface.parts import (
    check_memory,
    describe_whole,
    hardware_events,
    with_only,
)
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._saving.states import SavableMemory, capture, restore

#: Each level seeds its template anew, so the work of a copy doubles with each.
_DEEPEST = 8
#: The work for threads in an entry of a part, in device reads. Set-up holds the GIL for a fixed
#: time in each part, so the size of one part, and not their number, limits the useful threads.
_ENTRY_WORK = 8


class Part(NamedTuple):
    """A programmed memory, and where its first entry lies in the whole matrix."""

    memory: ComputationalMemory
    row: int = 0
    column: int = 0


class CompositeMemory(Summarised, SavableMemory):
    """A matrix stored as a sum of parts, each in a fresh memory like a template."""

    _borrows_arguments = _counts_own_events = True
    #: Set in the class itself where a product is the sum of its parts', as one kernel can make it.
    _adds_parts = False
    _fusion: FusedParts | None = None
    _may_fuse = True

    def __init__(self, memory: ComputationalMemory) -> None:
        check_memory(memory)
        self._depth: int = 1 + (memory._depth if isinstance(memory, CompositeMemory) else 0)
        if self._depth > _DEEPEST:
            raise ValueError(f"memories can be nested at most {_DEEPEST} levels deep")
        self._template = memory._spawn(0)
        self._is_thread_safe = is_ours(type(self)) and memory._is_thread_safe
        self._parts: list[Part] = []
        self._spawned = 0

    @property
    def parts(self) -> tuple[ComputationalMemory, ...]:
        """The memories that hold the matrix."""
        return tuple(part.memory for part in self._parts)

    @property
    def device_count(self) -> int:
        """The devices in all parts."""
        return self.describe().devices

    @property
    def counters(self) -> Counters:
        """The calls of this memory, and the hardware events of all its parts."""
        if self._fusion and self._fusion.calls.is_current:
            return super().counters + self._fusion.events()
        return sum((hardware_events(memory) for memory in self.parts), super().counters)

    def wait(self, seconds: float) -> None:
        """Let all parts drift for `seconds`."""
        super().wait(seconds)
        for memory in self.parts:
            memory.wait(seconds)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fusion": None}  # it holds addresses

    def _summary(self) -> tuple[str, dict[str, str]]:
        options = "".join(f", {name}={value!r}" for name, value in self._options().items())
        size = f"{self.shape[0]:,} × {self.shape[1]:,} in {len(self._parts):,} parts"
        rows = {"matrix": f"{size}, on {self.device_count:,} devices"}
        title = f"{type(self).__name__}({self._template!r}{options})"
        return title, rows if self._is_programmed else {}

    @abstractmethod
    def _split(self, matrix: Matrix, blanks: Iterator[ComputationalMemory]) -> Iterator[Part]:
        """Program as many `blanks` as the matrix needs."""

    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """The constructor's arguments after the template."""

    def _reserve(self, entries: int) -> int | None:
        return self._template._reserve(entries)

    def _tile_lengths(self, length: int, axis: int) -> Array | None:
        return self._template._tile_lengths(length, axis)

    def _round_inputs(self, block: Array) -> Array:
        return self._template._round_inputs(block)

    @property
    def _ages(self) -> bool:
        return self._template._ages

    def _program_all(
        self, blanks: Iterator[ComputationalMemory], count: int, block_of: Callable[[int], Matrix]
    ) -> list[ComputationalMemory]:
        """Program a blank with each of `count` blocks, on all threads unless it is a user's."""
        memories = list(islice(blanks, count))

        def program(index: int) -> None:
            memories[index].program(block_of(index))

        if self._is_thread_safe and count > 1:
            run_side_by_side(program, count, _ENTRY_WORK * math.prod(block_of(0).shape))
        else:
            for index in range(count):
                program(index)
        return memories

    def _fused(self) -> FusedParts | None:
        """Return the parts as one bank, if they are all made of tiles."""
        if self._may_fuse and not (self._fusion and self._fusion.calls.is_current):
            self._fusion = FusedParts.of(self._parts, self.shape)
            self._may_fuse = self._fusion is not None
        return self._fusion

    def _products_of_parts(self, vectors: Array, counts: Array, transposed: bool) -> Array:
        """Return each part's own products with the first ``counts[part]`` rows of a stack.

        All parts have the shape of the whole. The result is (parts, vectors, outputs), with zeros
        for the vectors that a part does not read.
        """
        if fused := self._fused():
            return fused.multiply_apart(vectors, counts, transposed)
        products = np.zeros((len(self._parts), len(vectors), self.shape[transposed]))
        for memory, count, out in zip(self.parts, counts, products, strict=True):
            if count:
                out[:count] = memory._multiply(vectors[:count].T, transposed).T
        return products

    def _program(self, matrix: Matrix) -> None:
        blanks = map(self._template._spawn, range(self._spawned, 2**62))
        parts = list(self._split(matrix, blanks))
        for memory in self.parts:
            self._tally.update(vars(hardware_events(memory)))
        self._parts, self._fusion, self._may_fuse = parts, None, True
        self._spawned += len(parts)

    def _matvec(self, vector: Array) -> Array:
        return self._matmat(vector)

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector)

    def _matmat(self, block: Array) -> Array:
        return self._add_products(block, False)

    def _rmatmat(self, block: Array) -> Array:
        return self._add_products(block, True)

    def _add_products(self, block: Array, transposed: bool) -> Array:
        shape = (self.shape[transposed], *block.shape[1:])
        if fused := self._fused():
            return fused.multiply(np.atleast_2d(block.T), transposed).T.reshape(shape)
        total = np.zeros(shape, order="F")
        for memory, row, column in self._parts:
            spans = slice(row, row + memory.shape[0]), slice(column, column + memory.shape[1])
            total[spans[transposed]] += memory._multiply(block[spans[not transposed]], transposed)
        return total

    def _read_back(self, pattern: Any) -> Any:
        readings = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for memory, row, column in self._parts:
            within = pattern[row : row + memory.shape[0], column : column + memory.shape[1]]
            part = memory._read_back(within).tocoo()
            readings.append((part.data, row + part.row.astype(int), column + part.col.astype(int)))
        values, rows, columns = map(np.concatenate, zip(*readings, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=self.shape)

    def _describe(self) -> Description:
        return describe_whole(self._template, (memory.describe() for memory in self.parts))

    def _next_read_age(self) -> float | None:
        ages = [memory._next_read_age() for memory in self.parts or (self._template,)]
        return ages[0] and min(age or 0.0 for age in ages)

    def _calibrate(self) -> None:
        if fused := self._fused():
            fused.calibrate()
        else:
            for memory in self.parts:
                memory.calibrate()

    def _spawn(self, index: int) -> Self:
        return type(self)(self._template._spawn(index), **self._options())

    def _only(self, effects: Set[str]) -> Self | None:
        if (template := with_only(self._template, effects)) is None:
            return None
        twin = type(self)(template, **self._options())
        twin._template = template  # as it is, where the constructor would seed it anew
        return twin

    def _overtime(self) -> float:
        return min((memory._overtime() for memory in self.parts), default=0.0)

    def _state(self) -> State:
        return {
            "template": capture(self._template),
            "options": self._options(),
            "spawned": self._spawned,
            "parts": [(capture(memory), row, column) for memory, row, column in self._parts],
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        template = restore(state["template"])
        composite = cls(template, **state["options"])
        composite._template = template
        composite._spawned = _checks.integer("spawned", state["spawned"], len(state["parts"]))
        for saved, *corner in state["parts"]:
            memory = restore(saved)
            memory._require_matrix()
            room = np.subtract(state["shape"], memory.shape)
            row, column = map(_checks.integer, ("row", "column"), corner, (0, 0), room)
            composite._parts.append(Part(memory, row, column))
        return composite
