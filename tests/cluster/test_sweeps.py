"""Sweeps and memories on clusters that lose workers, or have none yet."""

import os
import time

import numpy as np
import pytest
from cluster.loopback import local_client
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from memsolve import gallery, solve, sweep
from memsolve.cluster import DaskMemory
from memsolve.crossbar import HostMemory, IdealMemory, PCMCrossbar, TiledMemory

A, B = gallery.model_covariance(8), np.ones(8)


def test_a_run_that_kills_its_worker_costs_no_other_row(client):
    def fatal(crash, rng):
        return os._exit(1) if crash else PCMCrossbar(rng=rng)

    crashes = np.arange(20) == 5
    table = sweep(A, B, {"crash": crashes.tolist()}, memory=fatal, executor=client, rng=0)
    expected = sweep(A, B, {"crash": [False] * 20}, memory=fatal, rng=0)
    assert_frame_equal(table[~crashes], expected[~crashes], check_exact=True)
    assert table.error[5].startswith("WorkerDiedError")
    client.wait_for_workers(2)


def test_short_runs_share_tasks_and_slow_ones_hand_the_rest_back(client, tmp_path):
    def logged(number, rng):
        from distributed import get_worker

        with (tmp_path / str(number)).open("a") as log:
            print(get_worker().get_current_task(), file=log)
        time.sleep(0.8 * (number == 0))
        return IdealMemory()

    table = sweep(A, B, {"number": range(60)}, memory=logged, executor=client)
    assert table.converged.tolist() == [True] * 60
    tasks = [(tmp_path / str(number)).read_text().splitlines() for number in range(60)]
    assert {len(lines) for lines in tasks} == {1}
    assert tasks.count(tasks[0]) == 1
    assert len({lines[0] for lines in tasks}) < 40


def test_a_cluster_without_workers_is_refused_unless_it_adapts():
    def shrink():
        adaptive.stop()
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        return client.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)

    with local_client(0) as client:
        client._timeout = 0.1  # only now, or connecting could take too long
        with pytest.raises(TimeoutError, match="has had no worker"):
            sweep(A, B, {}, executor=client)
        client._timeout = 30

        adaptive = client.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        table = sweep(A, B, {}, repeats=2, executor=client, rng=0)
        assert_frame_equal(table, sweep(A, B, {}, repeats=2, rng=0), check_exact=True)

        local = TiledMemory(PCMCrossbar(rng=0), (4, 8)).program(A)
        adaptive = shrink()
        remote = DaskMemory(PCMCrossbar(rng=0), client, block_rows=4).program(A)
        assert_array_equal(remote @ B, local @ B)
        adaptive = shrink()
        assert_array_equal(remote @ B, local @ B)


def test_an_outer_memory_may_be_on_the_workers(client):
    def counts(outer):
        solution = solve(A, B, outer_memory=outer, rng=0)
        table = sweep(A, B, {}, outer_memory=outer, rng=0)
        assert solution.converged
        assert solution.outer_matvecs > solution.digital_matvecs
        return solution.x.tolist(), table.outer_matvecs[0], table.residual_norm[0]

    rounded = HostMemory("float32")
    assert counts(DaskMemory(rounded, client, block_rows=4)) == counts(TiledMemory(rounded, (4, 8)))
