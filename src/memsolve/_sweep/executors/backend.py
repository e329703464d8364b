"""Getting a study, with its large matrix, to each worker of an executor once."""

import os
import pickle
import socket
import tempfile
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from memsolve._sweep.study import Outcome, RunId, Study

#: The studies of this process's own sweeps, which its threads and later forks find here.
_local_studies: dict[str, Study] = {}
#: In a worker, the studies that it received last.
_cached_studies: dict[str, Study] = {}
_cache_lock = threading.Lock()


class Missing(NamedTuple):
    """The reply of a worker that does not have the study, and cannot see its file."""

    worker: tuple[str, int]


class Lost:
    """The reply for a task that was under way on a worker when that worker died."""


#: The runs of one task.
Batch: TypeAlias = tuple[RunId, ...]
#: A list has the outcomes of the batch's first runs. The others were not begun.
Reply: TypeAlias = list[Outcome] | Missing | Lost


class Backend(ABC):
    """Submits runs to one kind of executor. A task refers to the study by name."""

    def __init__(self, executor: Any, study: Study) -> None:
        self._executor, self._name = executor, uuid.uuid4().hex
        _local_studies[self._name] = study

    @abstractmethod
    def submit(self, batch: Batch, *, with_study: bool = False) -> Future[Reply]: ...

    def batch_size(self, unfinished: int) -> int:
        """Return the most runs for one task, while so many have no outcome yet."""
        return 1

    def read_error(self, future: Future[Reply], error: BaseException) -> Reply | None:
        """Return the reply that the error of a future stands for. None means that its runs fail."""
        return None

    def fatal_error(self) -> Exception | None:
        """Return the reason why no run can finish, if there is one. Polled while none does."""
        return None

    def close(self) -> None:
        del _local_studies[self._name]


class FileBackend(Backend):
    """A worker reads the study from a file, or else is sent it."""

    def __init__(self, executor: Any, study: Study) -> None:
        # Only this user can write to the folder, so its file is safe to unpickle.
        self._folder = tempfile.TemporaryDirectory(prefix="memsolve-", ignore_cleanup_errors=True)
        self._path = Path(self._folder.name) / "study.pickle"
        self._pickling_error: Exception | None = None
        if not isinstance(executor, ThreadPoolExecutor):
            try:
                with self._path.open("wb") as file:
                    pickler().dump(study, file, pickle.HIGHEST_PROTOCOL)
            except Exception as error:  # which matters only if the workers are other processes
                self._pickling_error = error
                self._path.unlink(missing_ok=True)
        super().__init__(executor, study)

    def submit(self, batch: Batch, *, with_study: bool = False) -> Future[Reply]:
        return self._send(batch, with_study)

    def close(self) -> None:
        super().close()
        self._folder.cleanup()

    def _send(self, batch: Batch, with_study: bool, marker: str | None = None) -> Future[Reply]:
        """The worker makes the file `marker` as it begins the batch."""
        if with_study and (error := self._pickling_error):
            raise cannot_send(error) from error
        source = self._path.read_bytes() if with_study else str(self._path)
        return self._executor.submit(_run_named, self._name, source, batch, marker)


def find_study(name: str, load: Callable[[], Study], keep: int = 1) -> Study:
    """On a worker, return the study of this name. The last `keep` studies are cached."""
    if study := _local_studies.get(name):
        return study
    with _cache_lock:
        if name not in _cached_studies:
            while len(_cached_studies) >= keep:
                del _cached_studies[next(iter(_cached_studies))]
            _cached_studies[name] = load()
        return _cached_studies[name]


def forget_study(name: str) -> None:
    _cached_studies.pop(name, None)


def constructor_argument(executor: Any, name: str, default: Any) -> Any:
    """Return what an executor was made with. Neither a pool nor a client has a public way."""
    return getattr(executor, f"_{name}", default)


def pickler() -> Any:
    try:
        import cloudpickle  # unlike pickle, it sends lambdas and a notebook's functions
    except ImportError:
        return pickle
    return cloudpickle


def cannot_send(error: Exception) -> TypeError:
    advice = ", or install cloudpickle" if pickler() is pickle else ""
    return TypeError(
        f"the runs cannot be sent to the executor's workers: {error}. Use a ThreadPoolExecutor, "
        "or define the memory factory and any operator or callback at the top of a module that "
        f"the workers can import{advice}"
    )


class _NoFileError(Exception):
    pass


def _run_named(name: str, source: str | bytes, batch: Batch, marker: str | None) -> Reply:
    try:
        study = find_study(name, partial(_load, source))
    except _NoFileError:
        return Missing((socket.gethostname(), os.getpid()))
    if marker:
        with suppress(OSError):  # the sweep has ended, or the disk is full
            Path(marker).touch()
    return [study.run(run, shares_cores=True) for run in batch]


def _load(source: str | bytes) -> Study:
    if isinstance(source, bytes):
        return pickle.loads(source)
    if not os.access(source, os.R_OK):
        raise _NoFileError
    with open(source, "rb") as file:
        return pickle.load(file)
