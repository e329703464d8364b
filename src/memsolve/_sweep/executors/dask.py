"""Runs on a Dask cluster, whose workers may come, go and die.

The study is stored on the scheduler, and each worker fetches it for its first run. So a run depends
on no other worker, and is an ordinary task, for which an adaptive cluster starts workers.

A task costs Dask as much time as a small run, so it holds several. How long they take is not
known in advance, so a task that has gone on for long enough hands the rest back.
"""

import math
import pickle
import sys
import time
import uuid
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from typing import Any

from memsolve._sweep.executors import allocator
from memsolve._sweep.executors.backend import (
    Backend,
    Batch,
    Lost,
    Reply,
    cannot_send,
    constructor_argument,
    find_study,
    forget_study,
    pickler,
)
from memsolve._sweep.study import Study
from memsolve.cluster.internal import scales_itself

_METADATA_KEY = "memsolve"
_CHUNK_BYTES = 1 << 26  # Dask's messages limit the length of one string of bytes
_STUDIES_KEPT = 4  # on a worker, which several sweeps may share
_RESTART_SECONDS = 30.0  # the least wait for a cluster that has lost all its workers
_CLEAN_UP_SECONDS = 2.0
_TASK_SECONDS = 0.7  # after which a task begins no further run
_MAX_RUNS_PER_TASK, _TASKS_PER_THREAD = 16, 3


def is_dask(value: Any, module: str, kind: str) -> bool:
    # If the value is a Dask object, Dask is imported already. Importing it here would be slow.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


class DaskBackend(Backend):
    def __init__(self, client: Any, study: Study) -> None:
        self._client = client
        if self._client.asynchronous:
            raise ValueError("the Dask client is asynchronous; make it without asynchronous=True")
        if self._client.status != "running":
            raise RuntimeError(f"the Dask client is {self._client.status}, so it takes no runs")
        self._threads = sum(self._client.nthreads().values())
        self._had_workers, self._last_alive = bool(self._threads), time.monotonic()
        super().__init__(client.get_executor(), study)
        try:
            self._client.set_metadata([_METADATA_KEY, self._name, "study"], self._pack(study))
        except BaseException:
            self.close()
            raise

    def submit(self, batch: Batch, *, with_study: bool = False) -> Future[Reply]:
        if self._client.status != "running":
            raise RuntimeError(f"the Dask client is {self._client.status}")
        self._last_alive = time.monotonic()
        # Bound here, so that Dask neither searches nor rebuilds the batch.
        return self._executor.submit(partial(_run_once, self._name, batch), uuid.uuid4().hex)

    def batch_size(self, unfinished: int) -> int:
        if not self._threads or scales_itself(self._client):  # such a cluster grows by tasks
            return 1
        return min(_MAX_RUNS_PER_TASK, math.ceil(unfinished / (_TASKS_PER_THREAD * self._threads)))

    def read_error(self, future: Future[Reply], error: BaseException) -> Reply | None:
        return Lost() if is_dask(error, "distributed.scheduler", "KilledWorker") else None

    def fatal_error(self) -> Exception | None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError):
            return RuntimeError("the Dask client or its scheduler has closed")
        self._had_workers |= bool(self._threads)
        if self._threads or scales_itself(self._client):
            self._last_alive = time.monotonic()
        timeout = constructor_argument(self._client, "timeout", _RESTART_SECONDS)
        timeout = max(timeout, _RESTART_SECONDS * self._had_workers)
        if time.monotonic() - self._last_alive <= timeout:
            return None
        error = TimeoutError(
            f"the Dask cluster has had no worker for {timeout:g} s. Add workers, or give them "
            f"longer to start, as in Client(cluster, timeout={10 * timeout:g})"
        )
        if not self._had_workers:
            raise error
        return error

    def close(self) -> None:
        async def clean_up() -> None:
            await self._client.set_metadata([_METADATA_KEY, self._name], {})
            await self._client.run(_forget, self._name, on_error="ignore")

        super().close()
        with suppress(Exception):  # a dying worker or a closed client must not cost the results
            if self._client.status == "running":
                self._client.sync(clean_up, callback_timeout=_CLEAN_UP_SECONDS)

    def _pack(self, study: Study) -> list[bytes]:
        try:
            whole = pickler().dumps(study, pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            workers = self._client.nthreads()
            if workers and all(address.startswith("inproc:") for address in workers):
                return []  # they are threads of this process, and find the study there
            raise cannot_send(error) from error
        return [whole[start : start + _CHUNK_BYTES] for start in range(0, len(whole), _CHUNK_BYTES)]


def _run_once(name: str, batch: Batch, task_id: str) -> Reply:
    # Dask repeats the task of a worker that died, which would kill one worker after another.
    begun = [_METADATA_KEY, name, task_id]
    if _ask_scheduler("get_metadata", keys=begun, default=False):
        return Lost()
    _ask_scheduler("set_metadata", keys=begun, value=True)
    study = find_study(name, partial(_fetch, name), _STUDIES_KEPT)
    outcomes, end = [], time.monotonic() + _TASK_SECONDS
    for run in batch:
        outcomes.append(study.run(run, shares_cores=True))
        if time.monotonic() > end:
            break
    return outcomes


def _fetch(name: str) -> Study:
    chunks = _ask_scheduler("get_metadata", keys=[_METADATA_KEY, name, "study"], default=None)
    if chunks is None:
        raise CancelledError("the sweep of this run has ended")
    allocator.keep_freed_memory(name)
    return pickle.loads(b"".join(chunks))


def _forget(name: str) -> None:
    forget_study(name)
    allocator.return_freed_memory(name)


def _ask_scheduler(method: str, **arguments: Any) -> Any:
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    return sync(worker.loop, getattr(worker.scheduler, method), **arguments)
