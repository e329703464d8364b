"""A Dask client whose waits all end: with a result, or with the news that a worker is gone."""

import asyncio
import concurrent.futures
import inspect
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from typing import Any

from memsolve._extras import require

_POLL = 0.25  # s between looks at the workers, while something is awaited


class WorkerLostError(Exception):
    """A worker, or something that it held, is gone."""


def scales_itself(client: Any) -> bool:
    """Whether the client's cluster is known to start workers when there are tasks."""
    adaptive: Any = getattr(client.cluster, "_adaptive", None)
    return getattr(adaptive, "periodic_callback", None) is not None and adaptive.maximum > 0


class Workers:
    def __init__(self, client: Any, timeout: float) -> None:
        distributed = require("distributed", extra="dask")
        if not isinstance(client, distributed.Client):
            raise TypeError(f"client must be a dask.distributed.Client, not {client!r}")
        if client.asynchronous:
            raise ValueError("client is asynchronous; make it without asynchronous=True")
        self.client, self.timeout = client, timeout
        self._killed = distributed.KilledWorker

    def threads(self, expected: int) -> dict[str, int]:
        """Return the thread count of each worker that takes tasks, once there is one.

        If fewer than `expected` are there, the others get a moment to restart: their blocks
        might not fit on the rest.
        """
        start, request = time.monotonic(), None
        while True:
            workers = self.describe()
            running = {a: w["nthreads"] for a, w in workers.items() if not _is_halted(w)}
            waited = time.monotonic() - start
            adapts = scales_itself(self.client)  # and so may have let workers go for good
            if running and (len(running) >= expected or adapts or waited > self.timeout / 2):
                return running
            if not workers and (request is None or request.done()):
                request = self.client.submit(int, pure=False)  # only tasks make a cluster grow
            if waited > self.timeout and (workers or not adapts):
                cause = ": all are paused for lack of memory, or closing" if workers else ""
                raise RuntimeError(
                    f"the Dask cluster has had no running worker for {self.timeout:g} s{cause}. "
                    "Add workers and try again, or give them longer to start, as in "
                    f"DaskMemory(memory, client, timeout={10 * self.timeout:g})"
                )
            time.sleep(_POLL)

    def describe(self) -> dict[str, Any]:
        """Return the scheduler's record of each worker, by address."""
        self.require_connection()
        # Dask lists only a few workers unless told otherwise, and older versions cannot be told.
        can_choose = "n_workers" in inspect.signature(self.client.scheduler_info).parameters
        options = {"n_workers": -1} if can_choose else {}
        reply = self._start(lambda: self.client.scheduler.identity(**options))
        try:
            return dict(reply.result(self.timeout + _POLL)["workers"])
        except (OSError, concurrent.futures.CancelledError) as error:
            reply.cancel()
            raise RuntimeError("the Dask scheduler does not answer") from error

    def require_connection(self) -> None:
        if self.client.status != "running":
            raise RuntimeError(
                f"the Dask client of this memory is {self.client.status}, so its blocks are out "
                "of reach. Keep the client and the cluster open while the memory is in use"
            )

    def send(self, parcels: Sequence[tuple[str, Any]]) -> list[Any]:
        """Put each value on the worker at its address, and return their futures."""

        # Dask's own broadcast spins for ever on a worker that dies, and blocks the scheduler.
        def scatter() -> Any:
            return asyncio.gather(
                *(self.client.scatter([value], workers=[to], hash=False) for to, value in parcels)
            )

        try:
            return [sent[0] for sent in self._await(scatter, {to for to, _ in parcels})]
        except (OSError, KeyError) as error:  # the scheduler's error for an unknown address
            raise WorkerLostError from error

    def submit(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        # Tied to its worker, or Dask would move whole blocks to even out the load.
        key = f"memsolve-{uuid.uuid4().hex}"
        return self.client.submit(function, *arguments, workers=[address], key=key)

    def gather(self, futures: list[Any], addresses: Collection[str]) -> list[Any]:
        return list(self._await(lambda: self.client.gather(futures), addresses))

    def _await(self, request: Callable[[], Any], addresses: Collection[str]) -> Any:
        # Dask itself would wait for ever for a task whose worker is gone or paused.
        reply, last_healthy = self._start(request), time.monotonic()
        try:
            while not concurrent.futures.wait([reply], _POLL).done and not reply.cancelled():
                workers = self.describe()
                if not workers.keys() >= set(addresses):
                    raise WorkerLostError
                if not (halted := [a for a in addresses if _is_halted(workers[a])]):
                    last_healthy = time.monotonic()
                elif time.monotonic() - last_healthy > self.timeout:
                    raise RuntimeError(
                        f"Dask worker {halted[0]} has been {workers[halted[0]]['status']} for "
                        f"{self.timeout:g} s. Workers pause when short of memory: add workers, "
                        "or raise their memory_limit"
                    )
            return reply.result()
        except (concurrent.futures.CancelledError, self._killed) as error:
            raise WorkerLostError from error
        except MemoryError as error:
            raise RuntimeError(
                "the blocks do not fit into the memory of their Dask worker. Add workers or raise "
                "their memory_limit, and program the memory again"
            ) from error
        finally:
            reply.cancel()

    def _start(self, request: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        async def on_loop() -> Any:
            return await request()  # on its own loop, a client's methods are awaitable

        self.require_connection()
        return asyncio.run_coroutine_threadsafe(on_loop(), self.client.loop.asyncio_loop)


def _is_halted(worker: dict[str, Any]) -> bool:
    return bool(worker["status"] != "running")
