"""Memories made of other memories."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from memsolve._checks import Array, Matrix
from memsolve._display import Summarised
from memsolve.crossbar._counters import Counters
from memsolve.crossbar._files import SavableMemory, State, describe, restore
from memsolve.crossbar._memory import ComputationalMemory, check_memory


class Part(NamedTuple):
    """A programmed memory, and where its first entry lies in the whole matrix."""

    memory: ComputationalMemory
    row: int = 0
    column: int = 0


class CompositeMemory(Summarised, SavableMemory):
    """A matrix stored as a sum of parts, each in a fresh memory like a template."""

    _borrows_arguments = True

    def __init__(self, memory: ComputationalMemory) -> None:
        check_memory(memory)
        self._template = memory._spawn(0)
        self._parts: list[Part] = []
        self._spawned = 0

    @property
    def parts(self) -> tuple[ComputationalMemory, ...]:
        """The memories that hold the matrix."""
        return tuple(part.memory for part in self._parts)

    @property
    def device_count(self) -> int:
        """The devices in all parts."""
        return sum(getattr(memory, "device_count", 0) for memory in self.parts)

    @property
    def counters(self) -> Counters:
        """The calls of this memory, and the hardware events of all its parts."""
        return sum((_hardware_events(memory) for memory in self.parts), super().counters)

    def wait(self, seconds: float) -> None:
        """Let all parts drift for `seconds`."""
        self._require_matrix()
        for memory in self.parts:
            memory.wait(seconds)  # type: ignore[attr-defined]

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

    def _program(self, matrix: Matrix) -> None:
        blanks = map(self._template._spawn, range(self._spawned, 2**62))
        parts = list(self._split(matrix, blanks))
        for memory in self.parts:
            self._tally.update(vars(_hardware_events(memory)))
        self._parts = parts
        self._spawned += len(parts)

    def _matvec(self, vector: Array) -> Array:
        return self._matmat(vector)

    def _matmat(self, block: Array) -> Array:
        total = np.zeros((self.shape[0], *block.shape[1:]), order="F")
        for memory, row, column in self._parts:
            rows, columns = memory.shape
            total[row : row + rows] += memory._multiply(block[column : column + columns])
        return total

    def _calibrate(self) -> None:
        for memory in self.parts:
            memory.calibrate()

    def _spawn(self, index: int) -> Self:
        return type(self)(self._template._spawn(index), **self._options())

    def _state(self) -> State:
        return {
            "template": describe(self._template),
            "options": self._options(),
            "spawned": self._spawned,
            "parts": [(describe(memory), row, column) for memory, row, column in self._parts],
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        template = restore(state["template"])
        composite = cls(template, **state["options"])
        composite._template, composite._spawned = template, state["spawned"]
        composite._parts = [Part(restore(part), *corner) for part, *corner in state["parts"]]
        return composite


def _hardware_events(memory: ComputationalMemory) -> Counters:
    return replace(memory.counters, programs=0, matvecs=0, calibrations=0)
