"""The make and the counts of a memory outside the host, at its own size or at another."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from memsolve.crossbar import Counters, Description

_GROW_AS_DEVICES = ("devices_programmed", "pulses", "device_reads", "compensation_operations")
_GROW_AS_LINES = ("input_conversions", "output_conversions", "shift_additions")


class Crossbars(NamedTuple):
    """Simulated arrays of one size."""

    shape: tuple[int, int]
    devices: float  # in each
    number: int


@dataclass(frozen=True)
class Chip:
    """The counts of one memory. They are small, however many arrays it has."""

    memory: Description  # without its parts
    crossbars: tuple[Crossbars, ...]
    entries: float  # of the matrix, where those of `memory` count each slice
    programming: Counters
    solving: Counters
    growth: int  # the power of n with which its entries grow

    @classmethod
    def of(
        cls,
        memory: Description,
        entries: int,
        programming: Counters,
        solving: Counters,
        growth: int,
    ) -> "Chip":
        sizes = Counter((array.shape, array.devices) for array in memory.arrays if array.devices)
        crossbars = tuple(Crossbars(*size, number) for size, number in sizes.items())
        return cls(replace(memory, parts=None), crossbars, entries, programming, solving, growth)

    @property
    def crossbar_count(self) -> int:
        return _census(self.crossbars)[0]

    @property
    def largest_shape(self) -> tuple[int, int]:
        rows, columns = (max(each.shape[axis] for each in self.crossbars) for axis in (0, 1))
        return rows, columns

    @property
    def is_tiled(self) -> bool:
        """Whether a larger matrix takes more crossbars, and not a larger one."""
        memory = self.memory
        is_limited = memory.crosspoints is not None or memory.product_bits is not None
        return bool(self.crossbars) and (is_limited or self.largest_shape != memory.shape)

    def projected(self, scale: float) -> "Chip":
        """The same products, with a matrix that has `scale` times the rows and the columns."""
        if scale == 1:
            return self
        rows, columns = (max(1, round(scale * lines)) for lines in self.memory.shape)
        more, crossbars = scale**self.growth, self._spread((rows, columns), scale)
        before, after = _census(self.crossbars), _census(crossbars)
        number, lines = (new / old if old else more for old, new in zip(before, after, strict=True))
        if self.memory.readout == "serial":
            number = lines = more
        factors = dict.fromkeys(_GROW_AS_DEVICES, more) | {"read_cycles": number}
        factors |= dict.fromkeys(_GROW_AS_LINES, lines)

        def grown(counters: Counters) -> Counters:
            counts = vars(counters)
            return Counters(**{name: round(counts[name] * factors.get(name, 1)) for name in counts})

        memory = replace(
            self.memory,
            shape=(rows, columns),
            devices=round(more * self.memory.devices),
            entries=round(more * self.memory.entries),
            crosspoints=self.memory.crosspoints and round(more * self.memory.crosspoints),
        )
        counts = grown(self.programming), grown(self.solving)
        return Chip(memory, crossbars, more * self.entries, *counts, self.growth)

    def _spread(self, shape: tuple[int, int], scale: float) -> tuple[Crossbars, ...]:
        more = scale**self.growth
        if not self.is_tiled:
            return tuple(
                Crossbars(shape, more * each.devices, each.number) for each in self.crossbars
            )
        if self.growth == 1:
            return tuple(e._replace(number=math.ceil(scale * e.number)) for e in self.crossbars)
        tile = self.largest_shape
        covered = sum(each.number * math.prod(each.shape) for each in self.crossbars)
        layers, depth = covered / math.prod(self.memory.shape), self.memory.devices / covered
        rows, columns = (_cut(lines, side) for lines, side in zip(shape, tile, strict=True))
        return tuple(
            Crossbars((height, width), depth * height * width, math.ceil(layers * down * across))
            for height, down in rows
            for width, across in columns
        )


def _cut(lines: int, side: int) -> list[tuple[int, int]]:
    """The lengths of the tiles along one edge, each with its number."""
    whole, rest = divmod(lines, side)
    return [(length, number) for length, number in ((side, whole), (rest, 1)) if length and number]


def _census(crossbars: tuple[Crossbars, ...]) -> tuple[int, int]:
    """The number of crossbars, and that of their lines."""
    return sum(e.number for e in crossbars), sum(e.number * sum(e.shape) for e in crossbars)
