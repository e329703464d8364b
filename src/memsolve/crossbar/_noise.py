"""A seeded, resumable source of randomness."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from memsolve import _checks
from memsolve._checks import Array, Seed
from memsolve.crossbar._kernels.fastmath import fill_normal, fill_uniform


class Channel(IntEnum):
    """Independent draws for one device. The values are part of what a seed means."""

    WRITE = auto()
    LEVEL = auto()
    STUCK = auto()
    DRIFT = auto()
    SLOPE = auto()
    READ = auto()
    PATH = auto()


@dataclass(frozen=True)
class Draws:
    """The random numbers of one operation for `count` devices, from device `start` on."""

    seed: int
    operation: int
    start: int
    count: int

    def normal(self, channel: Channel) -> Array:
        out = np.empty(self.count, np.float32)
        fill_normal(self.seed, self.operation, int(channel), self.start, out)
        return out

    def uniform(self, channel: Channel) -> Array:
        out = np.empty(self.count)
        fill_uniform(self.seed, self.operation, int(channel), self.start, out)
        return out

    def generator(self, channel: Channel) -> np.random.Generator:
        """NumPy's draws for these devices. They repeat only for the same `start` and `count`."""
        return np.random.default_rng([self.seed, self.operation, int(channel), self.start])


@dataclass
class NoiseStream:
    """Numbers the operations of a crossbar. Each number, with the seed, keys fresh noise."""

    seed: int
    position: int = 0

    @classmethod
    def from_rng(cls, rng: Seed) -> "NoiseStream":
        return cls(int(_checks.generator(rng).integers(2**63)))

    def advance(self, operations: int = 1) -> int:
        """Reserve consecutive operation numbers, and return the first."""
        self.position += operations
        return self.position - operations

    def draws(self, count: int) -> Draws:
        return Draws(self.seed, self.advance(), 0, count)

    def spawn(self, index: int) -> "NoiseStream":
        return NoiseStream.from_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
