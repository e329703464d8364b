"""The host's work as counts, and the one place where it is priced: for us and the rivals alike."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from memsolve.cost._host import Host
from memsolve.cost._report import Cost, total

#: A product with this many columns at once is matrix–matrix work.
_WIDE_BLOCK = 16
#: The vectors that a Krylov step keeps in use, beside any basis.
_LIVE_VECTORS = 8


class Load(NamedTuple):
    """One kind of work on the host."""

    operations: float = 0  # real multiply-adds
    traffic: float = 0  # bytes
    working_set: float = 0  # the bytes that a cache must hold to serve that traffic
    bits: int = 64  # of the arithmetic
    is_blocked: bool = False  # matrix–matrix work
    #: The powers of n with which the first three grow.
    growth: tuple[int, int, int] = (2, 2, 2)

    def times(self, count: float) -> "Load":
        return Load(count * self.operations, count * self.traffic, *self[2:])

    def shared(self, vectors: float, passes: float) -> "Load":
        """This work for each of `vectors`, of which those of a block share one pass."""
        is_blocked = vectors >= _WIDE_BLOCK * passes > 0
        counts = vectors * self.operations, passes * self.traffic, self.working_set
        return Load(*counts, self.bits, is_blocked, self.growth)

    def cost(self, host: Host, scale: float = 1) -> Cost:
        """Price it for a matrix with `scale` times as many rows and columns."""
        operations = self.operations * scale ** self.growth[0]
        traffic = self.traffic * scale ** self.growth[1]
        working_set = self.working_set * scale ** self.growth[2]
        share, speedup = self.bits / 64, 64 / self.bits
        if self.is_blocked:
            precision = {64: 0, 32: 1}.get(self.bits, 2)
            share, speedup = host.matrix_shares[precision], host.matrix_speedups[precision]
        bit_energy, bandwidth = host.dram_energy, host.dram_bandwidth
        if 0 < working_set <= host.cache_size:
            bit_energy, bandwidth = bit_energy * host.cache_share, bandwidth * host.cache_speedup
        return Cost(
            operations * share * host.operation_energy + 8 * traffic * bit_energy,
            max(operations / (speedup * host.operation_rate), traffic / bandwidth),
        )


def price(loads: Iterable[Load], host: Host, scale: float = 1) -> Cost:
    """The cost of loads that run one after another."""
    return total(load.cost(host, scale) for load in loads if load.operations or load.traffic)


def repeated(loads: Iterable[Load], count: float) -> tuple[Load, ...]:
    return tuple(load.times(count) for load in loads)


def merged(loads: Iterable[Load]) -> tuple[Load, ...]:
    """Add up the loads that differ only in their number, which keeps a long sequence short."""
    sums: dict[tuple[Any, ...], Load] = {}
    for load in loads:
        if load.operations:
            kind = f"{load.traffic / load.operations:.9g}", *load[2:]
        else:
            kind = "traffic alone", *load[2:]
        known = sums.get(kind, Load())
        sums[kind] = Load(known[0] + load[0], known[1] + load[1], *load[2:])
    return tuple(load for load in sums.values() if load.operations or load.traffic)


def real_operations(count: float, dtype: np.dtype[Any]) -> float:
    return count * (4 if dtype.kind == "c" else 1)


def entry_bytes(dtype: np.dtype[Any], bits: int = 64) -> float:
    return dtype.itemsize * bits / 64


def vector_work(count: float, dtype: np.dtype[Any], entries: float, basis: float = 0) -> Load:
    """Operations on single entries of vectors. `entries` and `basis` are their sizes."""
    live = (_LIVE_VECTORS * entries + basis) * dtype.itemsize
    traffic = 2 * count * dtype.itemsize
    return Load(real_operations(count, dtype), traffic, live, growth=(1, 1, 1))


def blocked_work(
    count: float, dtype: np.dtype[Any], entries: float, bits: int = 64, power: int = 2
) -> Load:
    """A factorisation, which reads `entries` in float64 and writes as many at its precision.

    Its entries grow as n to that `power`. Its arithmetic grows as n³ if they grow as n².
    """
    traffic = entries * (dtype.itemsize + entry_bytes(dtype, bits))
    growth = (2 * power - 1, power, power)
    return Load(
        real_operations(count, dtype), traffic, entries * dtype.itemsize, bits, True, growth
    )
