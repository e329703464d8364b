"""The memory whose row blocks are kept on Dask workers."""

import math
from collections.abc import Set
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve.cluster._block import RemotePart, Report
from memsolve.cluster._shards import Shard, Shards
from memsolve.cluster._workers import Workers
from memsolve.crossbar import ComputationalMemory, Description
from memsolve.crossbar.internal import (
    Counters,
    check_memory,
    describe_whole,
    expect_digits,
    require_room,
    reserve,
    round_inputs,
    spawn,
    with_only,
)

_BLOCK_ENTRIES = 1 << 20


class DaskMemory(ComputationalMemory):
    """Keeps a matrix in row blocks on the workers of a Dask cluster.

    Each block is programmed on its worker and stays there, so a product moves only vectors. The
    client keeps the matrix, but no devices. Results do not depend on the workers: the blocks of
    one that dies are rebuilt on the others, and go on bit for bit. Where that cannot be done,
    a ``RuntimeError`` says why.

    Parameters
    ----------
    memory : ComputationalMemory
        What each block is like. It is not itself programmed, and its seed gives the blocks'.
        Its limit on devices holds for each block.
    client : dask.distributed.Client
        It must stay open while the memory is in use.
    block_rows : int, optional
        Matrix rows per block. By default, as many as hold about a million non-zeros.
    timeout : float
        Seconds to wait when there is no worker, or when one is paused for lack of memory. A
        lost worker has half as long to restart before the others take over its blocks. The
        first worker of an adaptive cluster is awaited for as long as it takes.

    Examples
    --------
    >>> from distributed import Client, LocalCluster
    >>> from memsolve import gallery, solve
    >>> from memsolve.crossbar import PCMCrossbar
    >>> no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    >>> threads = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}  # quick to start
    >>> cluster = LocalCluster(n_workers=2, scheduler_kwargs=no_dashboard, **threads)
    >>> with cluster, Client(cluster) as client:
    ...     memory = DaskMemory(PCMCrossbar(rng=0), client, block_rows=50)
    ...     solve(gallery.model_covariance(100), np.ones(100), memory=memory).converged
    True
    """

    _counts_own_events = True

    def __init__(
        self,
        memory: ComputationalMemory,
        client: Any,
        *,
        block_rows: int | None = None,
        timeout: float = 10.0,
    ) -> None:
        check_memory(memory)
        if block_rows is not None:
            block_rows = _checks.integer("block_rows", block_rows, 1)
        self._block_rows = block_rows
        self._workers = Workers(client, _checks.positive("timeout", timeout))
        self._template = spawn(memory, 0)
        self._spawned = 0

    @property
    def parts(self) -> tuple[RemotePart, ...]:
        """The ``shape`` and ``device_count`` of each array on the workers."""
        return tuple(RemotePart(array.shape, array.devices) for array in self.describe().arrays)

    @property
    def device_count(self) -> int:
        """The devices in all blocks."""
        return self.describe().devices

    @property
    def counters(self) -> Counters:
        """The calls of this memory, and the hardware events of all its blocks."""
        return sum((report.events for report in self._reports), super().counters)

    def wait(self, seconds: float) -> None:
        """Let all blocks drift for `seconds`."""
        super().wait(seconds)
        if self._is_programmed:
            self._blocks.call("wait", float(seconds))

    def __repr__(self) -> str:
        option = f", block_rows={self._block_rows}" if self._block_rows else ""
        text = f"DaskMemory({self._template!r}{option})"
        if not self._is_programmed:
            return text
        shards = self._blocks.shards
        workers = {shard.worker for shard in shards if shard.worker}
        return (
            f"{text}\n  {self.shape[0]:,} × {self.shape[1]:,} in {len(shards):,} blocks, on "
            f"{self.device_count:,} devices and {len(workers):,} workers"
        )

    def __reduce__(self) -> NoReturn:
        raise TypeError("a DaskMemory is tied to its client, and cannot be copied or pickled")

    @property
    def _reports(self) -> list[Report]:
        return list(self._blocks.reports.values()) if self._is_programmed else []

    def _reserve(self, entries: int) -> int | None:
        # The template's limit guards one process, so each block meets it on its own.
        per_entry = reserve(self._template, 1)
        return None if per_entry is None else per_entry * entries

    def _program(self, matrix: Matrix) -> None:
        is_sparse, row_count = sp.issparse(matrix), matrix.shape[0]
        entries = np.diff(matrix.indptr) if is_sparse else np.count_nonzero(matrix, axis=1)
        block_count = max(1, math.ceil(entries.sum() / _BLOCK_ENTRIES))
        height = self._block_rows or math.ceil(row_count / block_count)
        shards: list[Shard] = []
        for rows in (slice(row, row + height) for row in range(0, row_count, height)):
            if count := int(entries[rows].sum()):
                require_room(self._template, matrix[rows])
                shards.append(Shard(self._spawned + len(shards), rows, count))

        blocks = Shards(self._workers, self._template, matrix, shards)
        for report in self._reports:
            self._tally.update(vars(report.events))
        self._blocks = blocks
        self._spawned += len(shards)

    def _matvec(self, vector: Array) -> Array:
        return self._matmat(vector)

    def _matmat(self, block: Array) -> Array:
        total = np.zeros((self.shape[0], *block.shape[1:]), order="F")
        products = self._blocks.call("matvec", block)
        for shard, product in zip(self._blocks.shards, products, strict=True):
            total[shard.rows] = product
        return total

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector)

    def _rmatmat(self, block: Array) -> Array:
        total = np.zeros((self.shape[1], *block.shape[1:]), order="F")
        # Added here and in the blocks' order, so that the rounding does not depend on the workers.
        for product in self._blocks.call("rmatvec", block, by_rows=True):
            total += product
        return total

    def _calibrate(self) -> None:
        self._blocks.call("calibrate")

    def _read_back(self, pattern: Any) -> Any:
        readings = self._blocks.call("read_back", pattern, by_rows=True)
        stripes, end = [], 0
        for shard, reading in zip(self._blocks.shards, readings, strict=True):
            stripes += [sp.csr_array((shard.rows.start - end, self.shape[1])), reading]
            end = shard.rows.start + reading.shape[0]
        stripes.append(sp.csr_array((self.shape[0] - end, self.shape[1])))
        return sp.vstack(stripes, format="csr")

    def _describe(self) -> Description:
        shards = self._blocks.shards if self._is_programmed else []
        whole = describe_whole(self._template, (shard.description for shard in shards))
        # The blocks described themselves when they were new.
        first_age = self._template.describe().age
        return whole if first_age is None else replace(whole, age=first_age + self._overtime())

    @property
    def _ages(self) -> bool:
        return self._template.describe().ages

    def _round_inputs(self, block: Array) -> Array:
        return round_inputs(self._template, block)

    def _expect_digits(self, largest: float) -> None:
        expect_digits(self._template, largest)

    def _only(self, effects: Set[str]) -> Self | None:
        if (template := with_only(self._template, effects)) is None:
            return None
        twin = self._spawn(0)
        twin._template = template
        return twin

    def _overtime(self) -> float:
        return min((report.overtime for report in self._reports), default=0.0)

    def _spawn(self, index: int) -> Self:
        client, timeout = self._workers.client, self._workers.timeout
        template = spawn(self._template, index)
        return type(self)(template, client, block_rows=self._block_rows, timeout=timeout)
