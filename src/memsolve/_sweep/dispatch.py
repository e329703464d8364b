"""Running a study on an executor."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from queue import SimpleQueue
from typing import Any

from memsolve._sweep.delivery import Courier, DaskCourier, Missing
from memsolve._sweep.study import Outcome, failure


class Dispatcher:
    """Gives `record` the number and the outcome of each run as it ends, in any order."""

    def __init__(
        self, courier: Courier | DaskCourier, record: Callable[[int, Outcome], None]
    ) -> None:
        self._courier, self._record = courier, record
        self._waiting: deque[int] = deque()
        self._running: dict[Future[Any], int] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        #: The workers that have asked for the study, since they cannot see its file.
        self._remote: set[tuple[str, int]] = set()
        self._sent_back: set[int] = set()
        self._has_started = False

    def run(self, count: int) -> None:
        self._waiting.extend(range(count))
        try:
            while self._waiting or self._running:
                # With no backlog, a run that carries the study goes to the worker that asked.
                if self._waiting and (not self._remote or len(self._running) <= len(self._remote)):
                    self._submit(self._waiting.popleft())
                else:
                    self._collect(self._done.get())
        finally:
            self._abandon()

    def _submit(self, number: int, *, with_study: bool = False) -> None:
        try:
            future = self._courier.submit(number, with_study=with_study)
        except RuntimeError as error:  # the executor has broken, or been shut down
            if not self._has_started:
                raise
            self._record(number, failure(error))
            return
        self._has_started = True
        self._running[future] = number
        future.add_done_callback(self._done.put)

    def _collect(self, future: Future[Any]) -> None:
        number, reply = self._running[future], _reply(future)
        if isinstance(reply, Missing):
            self._remote.add(reply.worker)
            self._try_again(number)
        else:
            self._record(number, reply)
        del self._running[future]

    def _try_again(self, number: int) -> None:
        if number in self._sent_back:
            self._submit(number, with_study=True)
        else:
            # The whole first backlog comes back, and one copy for each run would be too many.
            self._sent_back.add(number)
            self._waiting.append(number)

    def _abandon(self) -> None:
        """After an interrupt, keep what has finished and cancel the rest."""
        for future, number in self._running.items():
            has_result = future.done() and not future.cancelled() and not future.exception()
            if has_result and not isinstance(future.result(), Missing):
                self._record(number, future.result())
        for future in reversed(self._running):
            future.cancel()


def _reply(future: Future[Any]) -> Outcome | Missing:
    if future.cancelled():
        return failure(CancelledError("the executor cancelled this run, or lost its workers"))
    error = future.exception()
    if isinstance(error, KeyboardInterrupt):  # Ctrl-C in a terminal reaches the workers too
        raise error
    return future.result() if error is None else failure(error)
