"""A healthy cluster. The oracle is `TiledMemory` with whole rows, in this process."""

import copy
import gc
import os

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from cluster.loopback import local_client
from numpy.testing import assert_allclose, assert_array_equal

from memsolve import Solver, cost, gallery, solve
from memsolve.cluster import DaskMemory
from memsolve.crossbar import (
    BitSlicedMemory,
    ComputationalMemory,
    DatasheetDevice,
    Device,
    FixedPointMemory,
    IdealMemory,
    PCMCrossbar,
    SlicedMemory,
    Tile,
    TiledMemory,
    error_budget,
)
from memsolve.solvers import CG

MATRIX = np.random.default_rng(0).normal(size=(70, 40))
VECTORS = np.random.default_rng(1).normal(size=(40, 3))
TEMPLATES = {
    "serial": PCMCrossbar(rng=1),
    "parallel": PCMCrossbar(readout="parallel", age=100, rng=1),
    "sliced tiles": TiledMemory(SlicedMemory(PCMCrossbar(rng=1)), (10, 25)),
}


def use(memory):
    first = memory @ VECTORS[:, 0]
    memory.wait(1e4)
    memory.calibrate()
    return np.column_stack([first, memory @ VECTORS])


@pytest.mark.parametrize("template", TEMPLATES.values(), ids=TEMPLATES)
def test_matches_one_process_bit_for_bit(client, template):
    remote, local = DaskMemory(template, client, block_rows=16), TiledMemory(template, (16, 40))
    gappy = sp.csr_array(MATRIX * (np.arange(70) // 16 != 1)[:, None])
    for matrix in (MATRIX, gappy):
        assert_array_equal(use(remote.program(matrix)), use(local.program(matrix)))
        assert remote.counters == local.counters
        assert remote.device_count == local.device_count


def test_results_do_not_depend_on_the_workers(client):
    A, b = gallery.model_covariance(30), np.ones(30)

    def solve_on(client):
        memory = DaskMemory(PCMCrossbar(rng=2), client, block_rows=7)
        return solve(A, b, memory=memory, inner=CG(3))

    with local_client(1, threads=2) as other:
        on_one, on_two = solve_on(other), solve_on(client)
    assert on_two.converged
    assert not on_two.fallback
    assert_array_equal(on_one.residuals, on_two.residuals)
    assert_array_equal(on_one.x, on_two.x)
    assert_allclose(on_two.x, np.linalg.solve(A, b), rtol=1e-7)


@pytest.mark.parametrize("columns", [1, 5000], ids=["vector", "too large to go inline"])
def test_ideal_blocks_multiply_exactly(client, columns):
    memory = DaskMemory(IdealMemory(), client, block_rows=30).program(MATRIX)
    operand = np.random.default_rng(1).normal(size=(40, columns))
    assert_allclose(memory @ operand, MATRIX @ operand, atol=1e-12)


def test_a_zero_matrix_needs_no_blocks(client):
    memory = DaskMemory(PCMCrossbar(), client).program(np.zeros((3, 2)))
    assert_array_equal(memory @ [1, 2], np.zeros(3))
    assert memory.device_count == 0


def test_default_blocks_hold_about_a_million_entries(client):
    memory = DaskMemory(IdealMemory(), client).program(np.ones((1500, 2000)))
    assert "1,500 × 2,000 in 3 blocks, on 0 devices and 2 workers" in repr(memory)


def test_it_can_be_sliced(client):
    remote = SlicedMemory(DaskMemory(PCMCrossbar(rng=3), client, block_rows=32))
    local = SlicedMemory(TiledMemory(PCMCrossbar(rng=3), (32, 40)))
    assert_array_equal(use(remote.program(MATRIX)), use(local.program(MATRIX)))


@pytest.mark.parametrize("template", [*TEMPLATES.values(), FixedPointMemory()], ids=repr)
def test_it_is_priced_like_the_same_arrays_in_one_process(client, template):
    estimates = []
    for memory in (DaskMemory(template, client, block_rows=16), TiledMemory(template, (16, 40))):
        solver = Solver(gallery.model_covariance(40), memory=memory)
        estimates.append(cost.estimate(solver, solver.solve(np.ones(40), rtol=1e-2)))
    remote, local = estimates
    assert (remote.energy, remote.time) == (local.energy, local.time)
    assert remote.programming_time == local.programming_time


def test_a_device_of_ones_own_ages_and_is_judged_as_in_one_process(client):
    class Leaky(Device):
        max_conductance = 50.0

        def program(self, targets, rng):
            return targets * rng.lognormal(0, 0.03, targets.shape)

        def aged(self, conductances, targets, seconds, rng):
            return conductances * np.exp(-seconds / 1e4 * rng.uniform(size=targets.shape))

    A, chip, results = gallery.model_covariance(8), PCMCrossbar(Leaky(), rng=0), []
    for memory in (DaskMemory(chip, client, block_rows=4), TiledMemory(chip, (4, 8))):
        solver = Solver(A, memory=memory, inner=CG(2))
        memory.wait(1e3)
        gain = cost.compare(solver, np.ones(8), rtol=1e-3).gain
        results.append((gain, dict(error_budget(memory, A, rng=0))))
    assert results[0] == results[1]
    assert results[0][1]["drift"] > 0


@pytest.mark.parametrize("name", ["block_rows", "timeout", "client", "shape"])
def test_settings_cannot_be_assigned(client, name):
    with pytest.raises(AttributeError, match=name):
        setattr(DaskMemory(IdealMemory(), client), name, 1)


def test_blocks_stay_on_their_workers(client):
    def blocks(dask_worker):
        held = dask_worker.data.items()
        return {key for key, value in held if type(value).__name__ == "Block"}

    def transfers(dask_worker):
        return dask_worker.state.transfer_incoming_count_total

    def crossbars():
        gc.collect()
        return sum(type(x) is PCMCrossbar and x.device_count > 0 for x in gc.get_objects())

    here, before, moved = crossbars(), client.run(blocks), client.run(transfers)
    memory = DaskMemory(PCMCrossbar(), client, block_rows=18).program(MATRIX)
    use(memory)
    assert [len(now - before[address]) for address, now in client.run(blocks).items()] == [2, 2]
    assert client.run(transfers) == moved
    assert crossbars() == here


def test_the_device_limit_holds_for_each_block(client):
    template = PCMCrossbar(max_devices=4 * 40 * 10)
    memory = DaskMemory(template, client, block_rows=10).program(MATRIX)
    assert memory.device_count == 4 * MATRIX.size
    with pytest.raises(ValueError, match="over the limit"):
        memory.program(np.ones((20, 41)))
    assert_allclose(memory @ np.ones(40), MATRIX.sum(axis=1), atol=3)


def test_errors_of_a_backend_act_as_they_do_locally(client):
    class Faulty(ComputationalMemory):
        def __init__(self, error):
            self.error = error

        def _program(self, matrix):
            pass

        def _matvec(self, vector):
            if self.error:
                raise self.error
            return np.full(self.shape[0], np.nan)

    A, b = gallery.model_covariance(20), np.ones(20)
    assert solve(A, b, memory=DaskMemory(Faulty(None), client)).fallback
    with pytest.raises(OSError, match="unplugged"):
        solve(A, b, memory=DaskMemory(Faulty(OSError("unplugged")), client))


def test_bad_arguments(client):
    with pytest.raises(TypeError, match="memory must be a ComputationalMemory"):
        DaskMemory(PCMCrossbar, client)
    with pytest.raises(TypeError, match="client must be"):
        DaskMemory(PCMCrossbar(), client.cluster)
    with pytest.raises(ValueError, match="block_rows"):
        DaskMemory(PCMCrossbar(), client, block_rows=0)
    with pytest.raises(ValueError, match="timeout"):
        DaskMemory(PCMCrossbar(), client, timeout=0)
    with pytest.raises(TypeError, match="tied to its client"):
        copy.deepcopy(DaskMemory(PCMCrossbar(), client))


def test_the_test_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("is_inside", [False, True])
def test_bit_slices_stay_exact_on_workers_and_as_workers(client, is_inside):
    A, x = np.arange(24).reshape(6, 4) * 7 % 13 - 6, np.array([90, -33, 5, 71])
    tile = Tile(DatasheetDevice(programming_error=0.5, levels=6), rng=0)
    if is_inside:
        memory = BitSlicedMemory(DaskMemory(tile, client, block_rows=3), cell_bits=2)
    else:
        memory = DaskMemory(BitSlicedMemory(tile, cell_bits=2), client, block_rows=3)
    np.testing.assert_array_equal(memory.program(A) @ x, A @ x)
    np.testing.assert_array_equal(memory.T @ (A @ x), A.T @ A @ x)
    assert memory.counters.shift_additions > memory.counters.marginal_digits == 0
