"""The one thread pool, and limits on it and on BLAS.

Work is cut into chunks that do not depend on the thread count, and so neither do results.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

#: Work, in device reads, for which waking a thread pays.
_WORK_PER_THREAD = 60_000

#: Counts the jobs begun. Threads that linger after a job watch it for the next.
launches = np.zeros(1, np.int64)
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def available_threads() -> int:
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (text := os.environ.get(variable, "")).isdecimal() and int(text) > 0:
            return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use at most `count` threads for the jobs that this thread starts."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS on one thread: its sums would vary with the count, and its pool fight ours."""
    guard = _blas_guard()
    if getattr(guard.this_thread, "is_user", False):  # spares two waits for the keeper
        with guard.limit():
            yield
        return
    try:
        guard.this_thread.is_user = True
        guard.count_user(+1)
        with guard.limit():  # for libraries whose limit is per thread
            yield
    finally:
        guard.this_thread.is_user = False
        guard.count_user(-1)


def threads_for(chunks: int, work: float) -> int:
    useful = min(chunks, int(work / _WORK_PER_THREAD))
    return min(useful, _limit.get() or available_threads()) if useful > 1 else 1


def start_helper(task: Callable[..., Any], *args: Any) -> Future[Any]:
    try:
        return _pool().submit(task, *args)
    except RuntimeError:  # the interpreter is shutting down, so the caller works alone
        return Future()


def run_tasks(task: Callable[[int], None], chunks: int, work: float) -> None:
    """Run ``task(chunk)`` for each chunk, where the task is Python that releases the GIL."""
    pending = iter(range(chunks))

    def drain() -> None:
        try:
            for chunk in pending:
                task(chunk)
        finally:
            for _ in pending:  # after an error or Ctrl-C, leave nothing for the others
                pass

    threads = threads_for(chunks, work)
    helpers = [start_helper(copy_context().run, drain) for _ in range(1, threads)]
    launches[0] += 1
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def run_side_by_side(task: Callable[[int], None], count: int, work: float) -> None:
    """Like `run_tasks`, for tasks that use BLAS, or that would start threads of their own."""

    def alone(index: int) -> None:
        with thread_limit(1):
            task(index)

    with single_threaded_blas():
        is_enough = threads_for(count, work) >= (_limit.get() or available_threads())
        run_tasks(alone if is_enough else task, count, work)


@cache
def _pool() -> ThreadPoolExecutor:
    most = max(available_threads(), os.cpu_count() or 1, 2)
    return ThreadPoolExecutor(most - 1, thread_name_prefix="memsolve")


class _BlasGuard:
    """Holds a process-wide limit from the start of the first solve to the end of the last."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas")
        self.limit = partial(self._libraries.limit, limits=1)
        # threadpoolctl lets only the thread that set such a limit lift it, so one does both.
        self._keeper = ThreadPoolExecutor(1, thread_name_prefix="memsolve-blas")
        self._held = ExitStack()
        self._users = 0
        self.this_thread = threading.local()
        self._process = os.getpid()
        #: Each library with its thread count from before the limit, while that holds.
        self._counts: list[tuple[Any, int]] = []

    def count_user(self, change: int) -> None:
        if os.getpid() != self._process:  # a solve that forked has ended in the child
            self.lift_in_child()
            return
        with suppress(RuntimeError):  # the interpreter is shutting down
            self._keeper.submit(self._update, change).result()

    def lift_in_child(self) -> None:
        """A forked child inherits the limit, but not the threads that would lift it."""
        for library, count in self._counts:
            library.set_num_threads(count)

    def _update(self, change: int) -> None:
        if self._users == 0:
            self._counts = [(lib, lib.num_threads) for lib in self._libraries.lib_controllers]
            self._held.enter_context(self.limit())
        self._users += change
        if self._users == 0:
            self._held.close()
            self._counts = []


_guards: dict[int, _BlasGuard] = {}


def _blas_guard() -> _BlasGuard:
    # By process, since a forked child does not inherit the keeper.
    return _guards.get(os.getpid()) or _guards.setdefault(os.getpid(), _BlasGuard())


def _after_fork() -> None:
    _pool.cache_clear()  # threads do not survive a fork
    while _guards:
        _guards.popitem()[1].lift_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
