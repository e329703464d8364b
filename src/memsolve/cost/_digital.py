"""Counting the host's work, alike for a mixed-precision solve and for its digital rivals."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve.cost._hardware import Host
from memsolve.cost._report import Cost, total
from memsolve.solvers.internal import ExactMatrix

INDEX_BYTES = 4  # beside each value of a sparse matrix


class Load(NamedTuple):
    """One kind of work on the host: real multiply-adds, and bytes to or from DRAM."""

    operations: float = 0
    traffic: float = 0

    def times(self, count: float) -> "Load":
        return Load(count * self.operations, count * self.traffic)

    def cost(self, host: Host) -> Cost:
        return Cost(
            self.operations * host.operation_energy + 8 * self.traffic * host.dram_energy,
            max(self.operations / host.operation_rate, self.traffic / host.dram_bandwidth),
        )


def price(loads: Iterable[Load], host: Host) -> Cost:
    """The cost of loads that run one after another."""
    return total(load.cost(host) for load in loads)


def arithmetic(count: float, dtype: np.dtype[Any], *, traffic: float) -> Load:
    return Load(count * (4 if dtype.kind == "c" else 1), traffic)


def entry_load(count: float, dtype: np.dtype[Any], *, is_sparse: bool) -> Load:
    """One multiply-add on each of `count` entries of a matrix."""
    return arithmetic(count, dtype, traffic=count * (dtype.itemsize + INDEX_BYTES * is_sparse))


def vector_load(count: float, dtype: np.dtype[Any]) -> Load:
    return arithmetic(count, dtype, traffic=2 * count * dtype.itemsize)


def pass_over(matrix: Any) -> Load:
    """One product with a dense or sparse matrix, or any other pass over its stored entries."""
    return entry_load(matrix.size, matrix.dtype, is_sparse=sp.issparse(matrix))


def product_load(exact: ExactMatrix, operator_entries: int | None) -> Load:
    if not exact.is_operator:
        if operator_entries is not None:
            raise ValueError(
                "operator_entries is for an operator, but A has entries to count; leave it out"
            )
        return pass_over(exact.matrix)
    if operator_entries is None:
        raise ValueError(
            "A is an operator, whose products have no known cost; pass operator_entries=, the "
            "number of entries in a matrix whose product takes as much work"
        )
    entries = _checks.integer("operator_entries", operator_entries, 1)
    return entry_load(entries, exact.dtype, is_sparse=False)
