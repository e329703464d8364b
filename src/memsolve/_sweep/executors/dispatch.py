"""Running a study, here or on an executor."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from itertools import repeat
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from memsolve._sweep.executors.backend import Backend, Batch, FileBackend, Missing, Reply
from memsolve._sweep.executors.dask import DaskBackend, is_dask
from memsolve._sweep.executors.process_pool import ProcessPoolBackend
from memsolve._sweep.study import Outcome, RunId, Study, failure

Record: TypeAlias = Callable[[Any, Outcome], None]
Runner: TypeAlias = Callable[[Iterable[RunId]], None]
_POLL = 1.0  # s between checks of the executor, while no run finishes


class WorkerDiedError(Exception):
    """A run took its worker with it."""


def check_executor(executor: Any) -> None:
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or "
            f"a Dask Client, not {executor!r}"
        )


@contextmanager
def open_runner(study: Study, executor: Any, record: Record) -> Iterator[Runner]:
    """Yield a function that does runs, and gives `record` each with its outcome as it ends."""

    def run_serially(runs: Iterable[RunId]) -> None:
        for run in runs:
            record(run, study.run(run, shares_cores=False))

    if executor is None:
        yield run_serially
        return
    with closing(_backend_for(executor)(executor, study)) as backend:
        yield Dispatcher(backend, record).run


def _backend_for(executor: Any) -> type[Backend]:
    if is_dask(executor, "distributed.client", "Client"):
        return DaskBackend
    return ProcessPoolBackend if isinstance(executor, ProcessPoolExecutor) else FileBackend


class Dispatcher:
    """Keeps an executor busy, and sends again the runs that came back undone.

    A run that is lost with a worker is sent again in a task of its own. If that is lost too, the
    run is a suspect, and is tried with no other under way, to see whether it was the cause.
    """

    def __init__(self, backend: Backend, record: Record) -> None:
        self._backend, self._on_outcome = backend, record
        self._waiting: deque[RunId] = deque()
        self._running: dict[Future[Reply], Batch] = {}
        self._done: SimpleQueue[Future[Reply]] = SimpleQueue()
        self._unfinished = 0
        #: The workers that have asked for the study, since they cannot see its file.
        self._remote: set[tuple[str, int]] = set()
        self._requeued: set[RunId] = set()
        self._suspects: deque[RunId] = deque()
        self._tried_alone: set[RunId] = set()
        self._has_started = False

    def run(self, runs: Iterable[RunId]) -> None:
        self._waiting.extend(runs)
        self._unfinished = len(self._waiting)
        try:
            while self._waiting or self._running or self._suspects:
                # With no backlog, a run that carries the study goes to the worker that asked.
                if self._waiting and (not self._remote or len(self._running) <= len(self._remote)):
                    size = min(len(self._waiting), self._backend.batch_size(self._unfinished))
                    self._submit(tuple(self._waiting.popleft() for _ in range(size)))
                elif self._running:
                    self._wait()
                else:
                    self._tried_alone.add(suspect := self._suspects.popleft())
                    self._submit((suspect,))
        finally:
            self._abandon()

    def _record(self, runs: Iterable[RunId], outcomes: Iterable[Outcome]) -> None:
        for run, outcome in zip(runs, outcomes, strict=False):
            self._on_outcome(run, outcome)
            self._unfinished -= 1

    def _submit(self, batch: Batch, *, with_study: bool = False) -> None:
        try:
            future = self._backend.submit(batch, with_study=with_study)
        except RuntimeError as error:  # the executor has broken, or been shut down
            if not self._has_started:
                raise
            self._record(batch, repeat(failure(error)))
            return
        self._has_started = True
        self._running[future] = batch
        future.add_done_callback(self._done.put)

    def _wait(self) -> None:
        try:
            future = self._done.get(timeout=_POLL)
        except Empty:
            future = None
        if future in self._running:
            self._collect(future)
        elif future is None and (error := self._backend.fatal_error()):
            self._record(self._abandon(), repeat(failure(error)))

    def _collect(self, future: Future[Reply]) -> None:
        batch, reply = self._running[future], self._reply(future)
        if isinstance(reply, list):
            self._record(batch, reply)
            self._waiting.extend(batch[len(reply) :])
        elif isinstance(reply, Missing):
            self._remote.add(reply.worker)
            self._try_again(batch)
        elif len(batch) > 1:
            for run in batch:
                self._submit((run,))
        elif batch[0] in self._tried_alone:
            cause = "this run lost its worker repeatedly, once with no other run under way"
            self._record(batch, [failure(WorkerDiedError(f"{cause}. It may need too much memory"))])
        else:
            self._suspects.extend(batch)
        del self._running[future]

    def _reply(self, future: Future[Reply]) -> Reply:
        error: BaseException | None
        if future.cancelled():
            error = CancelledError("the executor cancelled this run, or lost its workers")
        elif (error := future.exception()) is None:
            return future.result()
        if isinstance(error, KeyboardInterrupt):  # Ctrl-C in a terminal reaches the workers too
            raise error
        reply = self._backend.read_error(future, error)
        return [failure(error)] * len(self._running[future]) if reply is None else reply

    def _try_again(self, batch: Batch) -> None:
        if self._requeued.issuperset(batch):
            self._submit(batch, with_study=True)
        else:
            # Every run submitted so far may come back so. Do not send the study with them all.
            self._requeued.update(batch)
            self._waiting.extend(batch)

    def _abandon(self) -> list[RunId]:
        """Keep what has finished, cancel the rest, and return the runs that have no outcome."""
        undone = [*self._waiting, *self._suspects]
        for future, batch in self._running.items():
            has_result = future.done() and not future.cancelled() and not future.exception()
            outcomes = reply if has_result and isinstance(reply := future.result(), list) else []
            self._record(batch, outcomes)
            undone += batch[len(outcomes) :]
        for future in reversed(self._running):
            future.cancel()
        for backlog in (self._waiting, self._suspects, self._running):
            backlog.clear()
        return undone
