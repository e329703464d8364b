"""The client's side of a programmed matrix: where its blocks are, and how they are got back."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from memsolve._checks import Matrix
from memsolve._progress import programming_bar
from memsolve.cluster._block import Block, Call, Pieces, Report
from memsolve.cluster._workers import WorkerLostError, Workers
from memsolve.crossbar import ComputationalMemory, Description

_ATTEMPTS = 4
#: Larger operands go to the workers as data. Within a task, the scheduler would keep them.
_LARGEST_INLINE_BYTES = 1 << 19
T = TypeVar("T")


@dataclass(eq=False)
class Shard:
    """A row block, as the client sees it."""

    index: int  # from which the template seeds it
    rows: slice
    entries: int
    description: Description = field(default_factory=Description)
    worker: str = ""
    block: Any = None  # a Dask future; None until built, and once lost


class Shards:
    """Programs `shards` of `matrix` on the workers, and keeps the matrix to rebuild them."""

    def __init__(
        self, workers: Workers, template: ComputationalMemory, matrix: Matrix, shards: list[Shard]
    ) -> None:
        self._workers, self._template, self._matrix = workers, template, matrix
        self._threads: dict[str, int] = {}
        self._worker_count = 0  # when the blocks were last all in place
        self.shards = shards
        self.reports: dict[Shard, Report] = {}
        self._persist(lambda: None)

    def call(self, method: str, operand: Any = None, *, by_rows: bool = False) -> list[Any]:
        """Call a method of each block's memory, with `operand` or with the block's rows of it."""
        replies = self._persist(partial(self._call, method, operand, by_rows))
        # Only now, so that a call that was cut short has not happened in any block.
        self.reports = {shard: report for shard, (_, report) in replies.items()}
        return [replies[shard][0] for shard in self.shards]

    def _call(self, method: str, operand: Any, by_rows: bool) -> dict[Shard, tuple[Any, Report]]:
        groups, addresses = self._groups(), {shard.worker for shard in self.shards}
        operands: list[Any]
        if by_rows:
            operands = [Pieces([operand[shard.rows] for shard in group]) for group in groups]
            if any(pieces.nbytes > _LARGEST_INLINE_BYTES for pieces in operands):
                homes = [group[0].worker for group in groups]
                operands = self._workers.send(list(zip(homes, operands, strict=True)))
        elif addresses and getattr(operand, "nbytes", 0) > _LARGEST_INLINE_BYTES:
            parcels = [(address, operand) for address in addresses]
            copies = dict(zip(addresses, self._workers.send(parcels), strict=True))
            operands = [copies[group[0].worker] for group in groups]
        else:
            operands = [operand] * len(groups)
        tasks = []
        for group, given in zip(groups, operands, strict=True):
            call = Call(method, [self.reports[shard].checkpoint for shard in group])
            blocks = (shard.block for shard in group)
            tasks.append(self._workers.submit(group[0].worker, call, given, *blocks))
        replies = self._workers.gather(tasks, addresses)
        return dict(zip(chain(*groups), chain(*replies), strict=True))

    def _groups(self) -> list[list[Shard]]:
        """One group for each worker thread, since a task costs as much as a small product."""
        held = defaultdict(list)
        for shard in self.shards:
            held[shard.worker].append(shard)
        return [
            shards[first :: self._threads[address]]
            for address, shards in held.items()
            for first in range(min(len(shards), self._threads[address]))
        ]

    def _persist(self, action: Callable[[], T]) -> T:
        """Do `action` with all blocks in place, and again if a worker is lost meanwhile."""
        for _ in range(_ATTEMPTS):
            self._workers.require_connection()
            try:
                self._build([s for s in self.shards if not s.block or s.block.status != "finished"])
                return action()
            except WorkerLostError as error:
                cause = error.__cause__
                alive = self._workers.describe()
                _forget(shard for shard in self.shards if shard.worker not in alive)
        raise RuntimeError(
            f"Dask workers were lost {_ATTEMPTS} times in a row. They may be running out of "
            "memory: see their logs, and add workers or raise their memory_limit"
        ) from cause

    def _build(self, missing: list[Shard]) -> None:
        if not missing:
            return
        if any(not self.reports[shard].can_resume for shard in missing if shard in self.reports):
            raise RuntimeError(
                f"a Dask worker was lost with {len(missing)} of {len(self.shards)} blocks, and a "
                f"{type(self._template).__name__} like this cannot be rebuilt as it was, because "
                "it cannot be saved. Program the memory again"
            )
        _forget(missing)
        threads = self._workers.threads(self._worker_count)
        self._threads |= threads
        loads = dict.fromkeys(sorted(threads), 0)
        for shard in self.shards:
            if shard.worker in loads:
                loads[shard.worker] += shard.entries

        started = []
        for shard in missing:
            address = min(loads, key=lambda a: (loads[a] + shard.entries) / threads[a])
            loads[address] += shard.entries
            (rows,) = self._workers.send([(address, self._matrix[shard.rows])])
            block = self._workers.submit(address, Block, self._template, shard.index, rows)
            started.append(
                (shard, address, block, self._workers.submit(address, Block.introduce, block))
            )
        del rows  # or its worker would keep it
        for shard, address, block, reply in started:
            report, description = self._workers.gather([reply], [address])[0]
            shard.worker, shard.block = address, block
            if shard not in self.reports:
                self.reports[shard], shard.description = report, description
                programming_bar().update(description.devices)
        self._worker_count = len(threads)


def _forget(shards: Iterable[Shard]) -> None:
    for shard in shards:
        shard.worker, shard.block = "", None
