"""Runs on a `ProcessPoolExecutor`, which breaks for good when one of its workers dies.

The remaining runs then go to a new pool like it. A broken pool fails all its futures alike, so
each run leaves a mark as it begins: only a run that has begun can have been the cause.
"""

import itertools
import tempfile
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from memsolve._sweep.delivery import Batch, FileCourier, Lost, Reply
from memsolve._sweep.study import Study


class PoolCourier(FileCourier):
    def __init__(self, executor: Any, study: Study) -> None:
        super().__init__(executor, study)
        self._given, self._tickets = executor, itertools.count()
        self._marks: WeakKeyDictionary[Future[Reply], Path] = WeakKeyDictionary()
        self._pool_marks = self._new_folder()

    def submit(self, batch: Batch, *, with_study: bool = False) -> Future[Reply]:
        mark = self._pool_marks / str(next(self._tickets))
        try:
            future = self._send(batch, with_study, str(mark))
        except BrokenProcessPool:
            if not _has_worked(self._pool_marks):
                raise
            self._replace_pool()
            return self.submit(batch, with_study=with_study)
        self._marks[future] = mark
        return future

    def read_error(self, future: Future[Reply], error: BaseException) -> Reply | None:
        mark = self._marks[future]
        if isinstance(error, BrokenProcessPool) and _has_worked(mark.parent):
            return Lost() if mark.exists() else []
        return None

    def close(self) -> None:
        if self._executor is not self._given:
            self._executor.shutdown(wait=False, cancel_futures=True)
        super().close()

    def _replace_pool(self) -> None:
        like = self._given
        self._executor = ProcessPoolExecutor(
            like._max_workers, like._mp_context, like._initializer, like._initargs
        )
        self._pool_marks = self._new_folder()

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder.name))


def _has_worked(marks: Path) -> bool:
    """A pool that broke before any run began would break again, as on a failing initializer."""
    return any(marks.iterdir())
