"""The tiles of a composite, however deeply nested, as one bank."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._interface.counters import Counters, SharedCalls
from memsolve.crossbar._interface.parts import hardware_events
from memsolve.crossbar._memories.tile import Tile
from memsolve.crossbar._wires.bank import Bank


class FusedParts:
    """Stands in for a loop over parts, and leaves each in the state that the loop would."""

    def __init__(
        self, parts: Sequence[Any], members: list[list[Any]], shape: tuple[int, int]
    ) -> None:
        tiles = [[place for place in part if type(place.memory) is Tile] for part in members]
        readouts = [tile._readout for part in tiles for tile, _, _ in part]
        self._bank = Bank(readouts, [place[1:] for part in tiles for place in part], shape)
        self._part_starts = np.cumsum([0, *map(len, tiles)])
        # Beside its reads, a tile has no event that does not end this object's use.
        events = sum((hardware_events(part.memory) for part in parts), Counters())
        self._other_events = events - Counters(**self._bank.events())
        self.calls = SharedCalls(len(parts))
        for index, part in enumerate(members):
            for memory, _, _ in part:
                memory._shared_calls += ((self.calls, index),)

    @classmethod
    def of(cls, parts: Sequence[Any], shape: tuple[int, int]) -> "FusedParts | None":
        """Return None unless each part is a `Tile`, or a plain sum of them."""
        members = [_members(part) for part in parts]
        memories = [place.memory for part in members for place in part]
        # A part may have been given another matrix since, and the kernel checks no index.
        for memory, *corner in (place for part in members for place in part):
            if corner[0] + memory.shape[0] > shape[0] or corner[1] + memory.shape[1] > shape[1]:
                raise ValueError(f"a part of shape {memory.shape} does not fit its place")
        has_tiles = any(type(memory) is Tile for memory in memories)
        if has_tiles and all(type(memory) is Tile or _is_sum(memory) for memory in memories):
            return cls(parts, members, shape)
        return None

    def multiply(self, vectors: Array, transposed: bool) -> Array:
        products = self._bank.multiply(vectors, transposed)
        self.calls.count_products(len(vectors), transposed)
        return products

    def multiply_apart(self, vectors: Array, counts: Array, transposed: bool) -> Array:
        products = self._bank.multiply_apart(vectors, self._part_starts, counts, transposed)
        self.calls.count_products(counts, transposed)
        return products

    def calibrate(self) -> None:
        self._bank.calibrate()
        self.calls.calibrations += 1

    def events(self) -> Counters:
        return self._other_events + Counters(**self._bank.events())


def _is_sum(memory: Any) -> bool:
    return vars(type(memory)).get("_adds_parts", False)  # which a subclass may no longer do


def _members(part: Any) -> list[Any]:
    """Return a part and all that it is the sum of, each with its place in the whole matrix."""
    memory, row, column = part
    inner = [m for each in memory._parts for m in _members(each)] if _is_sum(memory) else []
    return [part, *(m._replace(row=m.row + row, column=m.column + column) for m in inner)]
