"""Clusters of real worker processes, on this machine only."""

import os
import signal
from contextlib import contextmanager
from unittest.mock import patch

from distributed import Client, LocalCluster

from memsolve._threads import available_threads


@contextmanager
def local_client(workers, threads=1, **options):
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    available_threads()  # remembered now, before Dask sets OMP_NUM_THREADS in this process
    with (
        patch.dict(os.environ),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=no_dashboard,
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def kill_a_holder(client):
    """End the worker that holds the most, without warning."""
    held = client.has_what()
    address = max(held, key=lambda worker: len(held[worker]))
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
