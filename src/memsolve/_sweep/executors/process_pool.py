"""Runs on a `ProcessPoolExecutor`, which breaks for good when one of its workers dies.

The remaining runs then go to a new pool like it. A broken pool fails all its futures alike, so
each run creates a marker file as it begins: only a run that has begun can have been the cause.
"""

import copy
import inspect
import tempfile
import uuid
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from weakref import WeakKeyDictionary

from memsolve._sweep.executors.backend import Batch, FileBackend, Lost, Reply, constructor_argument
from memsolve._sweep.study import Study


class ProcessPoolBackend(FileBackend):
    def __init__(self, pool: ProcessPoolExecutor, study: Study) -> None:
        super().__init__(pool, study)
        self._users_pool = pool
        self._markers: WeakKeyDictionary[Future[Reply], Path] = WeakKeyDictionary()
        self._marker_folder = Path(tempfile.mkdtemp(dir=self._folder.name))

    def submit(self, batch: Batch, *, with_study: bool = False) -> Future[Reply]:
        marker = self._marker_folder / uuid.uuid4().hex
        try:
            future = self._send(batch, with_study, str(marker))
        except BrokenProcessPool:
            if not _has_worked(self._marker_folder):
                raise
            self._executor = _new_pool_like(self._users_pool)
            self._marker_folder = Path(tempfile.mkdtemp(dir=self._folder.name))
            return self.submit(batch, with_study=with_study)
        self._markers[future] = marker
        return future

    def read_error(self, future: Future[Reply], error: BaseException) -> Reply | None:
        marker = self._markers[future]
        if isinstance(error, BrokenProcessPool) and _has_worked(marker.parent):
            return Lost() if marker.exists() else []
        return None

    def close(self) -> None:
        if self._executor is not self._users_pool:
            self._executor.shutdown(wait=False, cancel_futures=True)
        super().close()


def _new_pool_like(pool: ProcessPoolExecutor) -> ProcessPoolExecutor:
    """Return a fresh pool with every setting of `pool`, and its subclass if it has one."""
    parameters = inspect.signature(ProcessPoolExecutor).parameters.values()
    settings = {p.name: constructor_argument(pool, p.name, p.default) for p in parameters}
    ProcessPoolExecutor.__init__(fresh := copy.copy(pool), **settings)
    return fresh


def _has_worked(marker_folder: Path) -> bool:
    """A pool that broke before any run began would break again, as on a failing initializer."""
    return any(marker_folder.iterdir())
