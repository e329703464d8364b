"""Clusters of real worker processes, on this machine only."""

import os
import signal
from contextlib import contextmanager
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

import dask
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context

_QUICK = {
    # Workers are forked from a process that has done the slow imports, so they restart at once.
    "distributed.worker.multiprocessing-method": "forkserver" if os.name == "posix" else "spawn",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


@cache
def warm_context():
    """Return a context whose processes start at once, with the imports and kernels loaded."""
    with dask.config.set(_QUICK):
        context = get_mp_context()  # which sets Dask's own list, the first time
    if context.get_start_method() == "forkserver":
        context.set_forkserver_preload(["distributed", "pandas", "cluster.warm"])
        paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])]
        # Dask sets these for its workers, which inherit the server's libraries.
        threads = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(filter(None, paths)), **threads):
            forkserver.ensure_running()
    return context


@contextmanager
def local_client(workers, threads=1, **options):
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with patch.dict(os.environ), dask.config.set(_QUICK):
        warm_context()
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=no_dashboard,
            **options,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


def kill_a_holder(client):
    """End the worker that holds the most, without warning."""
    held = client.has_what()
    address = max(held, key=lambda worker: len(held[worker]))
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
