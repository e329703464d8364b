"""Pricing the host's work, alike for a mixed-precision solve and for its digital baselines."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve.cost._hardware import Host
from memsolve.cost._report import Cost
from memsolve.solvers.internal import ExactMatrix

_INDEX_BYTES = 4  # beside each value of a sparse matrix


class DigitalPrices:
    """The cost of work with one matrix on one host."""

    def __init__(self, exact: ExactMatrix, host: Host, operator_entries: int | None) -> None:
        self._host, self._dtype = host, exact.dtype
        self._entry_bytes = exact.dtype.itemsize + _INDEX_BYTES * sp.issparse(exact.matrix)
        if not exact.is_operator:
            if operator_entries is not None:
                raise ValueError("operator_entries is for an operator, but A has entries to count")
            self._entries = int(exact.matrix.size)  # of a sparse matrix, those stored
        elif operator_entries is None:
            raise ValueError(
                "A is an operator, whose products have no known cost; pass operator_entries=, the "
                "number of entries in a matrix whose product takes as much work"
            )
        else:
            self._entries = _checks.integer("operator_entries", operator_entries, 1)

    def products(self, count: int) -> Cost:
        return self.entry_operations(count * self._entries)

    def entry_operations(self, count: int) -> Cost:
        return self._stream(count, self._dtype, self._entry_bytes)

    def vector_operations(self, count: int, dtype: np.dtype[Any]) -> Cost:
        return self._stream(count, dtype, 2 * dtype.itemsize)

    def _stream(self, count: int, dtype: np.dtype[Any], bytes_each: int) -> Cost:
        host, moved = self._host, count * bytes_each
        operations = count * (4 if dtype.kind == "c" else 1)
        return Cost(
            operations * host.operation_energy + 8 * moved * host.dram_energy,
            max(operations / host.operation_rate, moved / host.dram_bandwidth),
        )
