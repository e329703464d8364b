"""Getting a study, with its large matrix, to each worker of an executor once."""

import os
import pickle
import socket
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from memsolve._sweep.study import Outcome, Study

#: The studies of this process's own sweeps, which its threads and later forks find here.
_own: dict[str, Study] = {}
#: In a worker, the last study that it received.
_received: dict[str, Study] = {}
_receiving = threading.Lock()


class Missing(NamedTuple):
    """The reply of a worker that does not have the study, and cannot see its file."""

    worker: tuple[str, int]


class Courier:
    """Submits runs that name the study. A worker reads it from a file, or else is sent it."""

    def __init__(self, executor: Any, study: Study, folder: Path) -> None:
        self.name = uuid.uuid4().hex
        self._executor, self._path = executor, folder / "study.pickle"
        self._pickling_error: Exception | None = None
        if not isinstance(executor, ThreadPoolExecutor):
            try:
                with self._path.open("wb") as file:
                    _pickler().dump(study, file, pickle.HIGHEST_PROTOCOL)
            except Exception as error:  # which matters only if the workers are other processes
                self._pickling_error = error
                self._path.unlink(missing_ok=True)

    def submit(self, number: int, *, with_study: bool = False) -> Future[Outcome | Missing]:
        if with_study and (error := self._pickling_error):
            advice = ", or install cloudpickle" if _pickler() is pickle else ""
            raise TypeError(
                f"the sweep cannot be sent to the executor's workers: {error}. Define the memory "
                f"factory and any operator or callback at the top of a module{advice}"
            ) from error
        source = self._path.read_bytes() if with_study else str(self._path)
        return self._executor.submit(_run_named, self.name, source, number)


class DaskCourier:
    """Submits runs that depend on a study which Dask has copied to its workers."""

    def __init__(self, executor: Any, study: Study) -> None:
        self._executor = executor
        self.study = executor._client.scatter([study], broadcast=True, hash=False)[0]

    def submit(self, number: int, *, with_study: bool = False) -> Future[Outcome | Missing]:
        return self._executor.submit(_run, self.study, number)


def check_executor(executor: Any) -> Executor | None:
    if _is_dask(executor, "distributed.client", "Client"):
        return executor.get_executor()
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or "
            f"a Dask Client, not {executor!r}"
        )
    return executor


@contextmanager
def deliver(executor: Executor, study: Study) -> Iterator[Courier | DaskCourier]:
    if _is_dask(executor, "distributed.cfexecutor", "ClientExecutor"):
        dask_courier = DaskCourier(executor, study)
        try:
            yield dask_courier
        finally:
            dask_courier.study.release()
        return
    # Only this user can write to the folder, so its file is safe to unpickle.
    with tempfile.TemporaryDirectory(prefix="memsolve-", ignore_cleanup_errors=True) as folder:
        courier = Courier(executor, study, Path(folder))
        _own[courier.name] = study
        try:
            yield courier
        finally:
            del _own[courier.name]


def _run(study: Study, number: int) -> Outcome:
    return study.run(number, shares_cores=True)


def _run_named(name: str, source: str | bytes, number: int) -> Outcome | Missing:
    study = _own.get(name) or _receive(name, source)
    return Missing((socket.gethostname(), os.getpid())) if study is None else _run(study, number)


def _receive(name: str, source: str | bytes) -> Study | None:
    with _receiving:
        if name not in _received:
            _received.clear()
            if isinstance(source, bytes):
                _received[name] = pickle.loads(source)
            else:
                with suppress(FileNotFoundError, PermissionError), open(source, "rb") as file:
                    _received[name] = pickle.load(file)
        return _received.get(name)


def _pickler() -> Any:
    try:
        import cloudpickle  # unlike pickle, it sends lambdas and a notebook's functions
    except ImportError:
        return pickle
    return cloudpickle


def _is_dask(value: Any, module: str, kind: str) -> bool:
    # Whoever has such an object has imported Dask, and nobody else should have to.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))
