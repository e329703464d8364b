"""Workers that die, pause or go away, and calls that are cut short."""

import os
import pickle
import signal

import numpy as np
import pytest
from cluster.loopback import kill_a_holder, local_client
from distributed.core import Status
from numpy.testing import assert_array_equal

from memsolve import gallery, solve
from memsolve.cluster import DaskMemory
from memsolve.cluster._block import Block, Checkpoint
from memsolve.cluster._workers import Workers
from memsolve.crossbar import (
    ComputationalMemory,
    Device,
    IdealMemory,
    JoshiDevice,
    PCMCrossbar,
    SlicedMemory,
    Tile,
    TiledMemory,
    WanDevice,
)

A, B = gallery.model_covariance(60), np.ones(60)


class Fading(Device):
    max_conductance = 30.0

    def program(self, targets, rng):
        return targets * rng.lognormal(0, 0.05, targets.shape)

    def aged(self, conductances, targets, seconds, rng):
        return conductances / (1 + rng.uniform(0, 0.01, targets.shape) * np.log1p(seconds))


def twins(client, **options):
    template = PCMCrossbar(age=10, rng=0)
    return DaskMemory(template, client, block_rows=15, **options), TiledMemory(template, (15, 60))


def test_a_solve_outlives_a_worker_bit_for_bit(client):
    client.wait_for_workers(2)
    before, (remote, local) = set(client.nthreads()), twins(client, timeout=120)
    steps = []

    def kill_at_the_second(x):
        steps.append(x)
        if len(steps) == 2:
            kill_a_holder(client)

    survived = solve(A, B, memory=remote, callback=kill_at_the_second)
    assert before - set(client.nthreads())
    assert "2 workers" in repr(remote)  # the restarted worker has its share again
    assert survived.refinements > 2
    assert not survived.fallback
    assert_array_equal(survived.x, solve(A, B, memory=local).x)
    assert remote.counters == local.counters


@pytest.mark.parametrize("product", ["matvec", "rmatvec"])
def test_a_worker_may_die_as_a_large_operand_is_sent(client, product, monkeypatch):
    client.wait_for_workers(2)
    template = PCMCrossbar(readout="parallel", rng=0)
    remote = DaskMemory(template, client, block_rows=30, timeout=120).program(A)
    local, block = TiledMemory(template, (30, 60)).program(A), np.ones((60, 2500))
    assert_array_equal(remote.T @ B, local.T @ B)
    send = Workers.send

    def kill_and_send(workers, parcels):
        monkeypatch.undo()
        address = parcels[0][0]
        os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
        return send(workers, parcels)

    monkeypatch.setattr(Workers, "send", kill_and_send)
    assert_array_equal(getattr(remote, product)(block), getattr(local, product)(block))
    assert Workers.send is send
    assert remote.counters == local.counters


@pytest.mark.parametrize(
    "template",
    [
        PCMCrossbar(rng=0),
        PCMCrossbar(JoshiDevice(), readout="parallel", rng=0),
        TiledMemory(SlicedMemory(PCMCrossbar(rng=0)), (25, 25)),
        PCMCrossbar(WanDevice(), rng=0),
        Tile(WanDevice(), rng=0),
        SlicedMemory(Tile(Fading(), rng=0)),
    ],
    ids=["serial", "parallel", "sliced tiles", "own law of ageing", "own law and wires", "user"],
)
def test_rebuilt_spilled_and_outrun_blocks_go_on_alike(template):
    block, checkpoint = Block(template, 0, A), Checkpoint()
    local = template._spawn(0).program(A)
    for method, operand in [("matvec", B), ("wait", 1e5), ("calibrate", None), ("rmatvec", B)]:
        checkpoint = block.call(checkpoint, method, operand)[1].checkpoint
        getattr(local, method)(*[] if operand is None else [operand])
    spilled = pickle.loads(pickle.dumps(block))
    block.call(checkpoint, "wait", 1e9)
    expected = local @ B
    for candidate in (Block(template, 0, A), spilled, block):
        product, report = candidate.call(checkpoint, "matvec", B)
        assert_array_equal(product, expected)
        assert report.events.device_reads == local.counters.device_reads


def test_an_interrupted_product_has_not_happened(client, monkeypatch):
    remote, local = (memory.program(A) for memory in twins(client))
    gather = Workers.gather

    def interrupt(*arguments):
        gather(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Workers, "gather", interrupt)
        with pytest.raises(KeyboardInterrupt):
            remote @ B
    assert_array_equal(remote @ B, local @ B)


def test_a_backend_with_unknown_state_is_not_rebuilt(client):
    class Wearing(ComputationalMemory):
        def _program(self, matrix):
            self.matrix = matrix

        def _matvec(self, vector):
            self.matrix *= 0.999
            return self.matrix @ vector

    client.wait_for_workers(2)
    memory = DaskMemory(Wearing(), client, block_rows=15)
    ideal = DaskMemory(IdealMemory(), client, block_rows=15).program(A)
    exact = ideal @ B
    with pytest.raises(RuntimeError, match="a Wearing like this cannot be rebuilt"):
        solve(A, B, memory=memory, callback=lambda x: kill_a_holder(client))
    assert_array_equal(ideal @ B, exact)
    assert solve(A, B, memory=memory).converged


def test_blocks_that_kill_every_worker_end_in_an_error(client):
    class Fatal(IdealMemory):
        def _program(self, matrix):
            os._exit(1)

    with pytest.raises(RuntimeError, match="lost 4 times in a row"):
        DaskMemory(Fatal(), client, timeout=60).program(A)
    client.wait_for_workers(2)


def test_a_worker_without_room_is_named_as_the_cause(client):
    class Huge(IdealMemory):
        def _program(self, matrix):
            raise MemoryError

    with pytest.raises(RuntimeError, match="do not fit into the memory of their Dask worker"):
        DaskMemory(Huge(), client).program(A)


def test_pausing_losing_and_closing_a_whole_cluster():
    def set_status(status, dask_worker):
        dask_worker.status = status

    # Without a memory limit, nothing but this test pauses and resumes the worker.
    with local_client(1, memory_limit=0) as client:
        remote, local = (memory.program(A) for memory in twins(client, timeout=0.5))
        assert_array_equal(remote @ B, local @ B)

        client.run(set_status, Status.paused)
        with pytest.raises(RuntimeError, match="has been paused"):
            remote @ B
        client.run(set_status, Status.running)

        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        with pytest.raises(RuntimeError, match="no running worker"):
            remote @ B

        client.cluster.scale(1)
        client.wait_for_workers(1)
        assert_array_equal(remote @ B, local @ B)
    with pytest.raises(RuntimeError, match="client of this memory is closed"):
        remote @ B
