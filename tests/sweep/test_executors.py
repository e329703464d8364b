"""Sweeps on executors. The oracle is the serial sweep."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from cluster.loopback import local_client, warm_context
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

from memsolve import _threads, find_limit, gallery, sweep
from memsolve.crossbar import DatasheetDevice, Device, PCMCrossbar, Tile, WanDevice, fit_device

A, B = gallery.model_covariance(20), np.ones(20)
GRID = {"devices_per_element": [1, 0, 3], "read_noise": [0.01, 0.1], "slices": [None, 2]}
FORKS = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")


class Inline(Executor):
    """Runs each task as it is submitted."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


class Remote(Executor):
    """Processes that, as if on other machines, find no file where the caller has one."""

    def __init__(self, pool):
        self.pool, self.large_tasks = pool, 0

    def submit(self, function, *arguments):
        self.large_tasks += any(isinstance(a, bytes) and len(a) > A.nbytes for a in arguments)
        moved = [a + ".gone" if isinstance(a, str) and os.path.isfile(a) else a for a in arguments]
        return self.pool.submit(function, *moved)


def processes(method, **options):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {method}")
    return ProcessPoolExecutor(2, multiprocessing.get_context(method), **options)


@pytest.fixture(scope="module")
def spawned():
    with processes("spawn") as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture(params=["own", "threads", "spawn", "remote", "client", "dask executor"])
def executor(request):
    with ThreadPoolExecutor(2) as threads:
        yield {
            "own": Inline,
            "threads": lambda: threads,
            "spawn": lambda: request.getfixturevalue("spawned"),
            "remote": lambda: Remote(request.getfixturevalue("spawned")),
            "client": lambda: request.getfixturevalue("client"),
            "dask executor": lambda: request.getfixturevalue("client").get_executor(),
        }[request.param]()


def assert_same_as_serial(executor, grid=GRID, **options):
    options |= {"rtol": 1e-4}
    table = sweep(A, B, grid, repeats=2, executor=executor, rng=0, **options)
    assert table.converged.any()
    assert_frame_equal(table, sweep(A, B, grid, repeats=2, rng=0, **options), check_exact=True)


@FORKS
def test_forked_workers_serve_sweep_after_sweep():
    with processes("fork") as pool:
        assert_same_as_serial(pool)
        assert_same_as_serial(pool, band=2)


def test_one_seed_gives_one_table(executor):
    assert_same_as_serial(executor)


def test_an_outer_memory_travels_with_its_seed(executor):
    outer = PCMCrossbar(devices_per_element=16, adc_bits=None, rng=0)
    assert_same_as_serial(executor, {}, outer_memory=outer)


def test_a_lambda_can_be_the_factory(executor):
    assert_same_as_serial(
        executor, {"k": [1, 2]}, memory=lambda k, rng: PCMCrossbar(devices_per_element=k, rng=rng)
    )


def test_every_kind_of_device_and_array_travels(executor):
    class Mine(Device):
        max_conductance, spread = 50.0, 0.02

        def program(self, targets, rng):
            return targets * rng.lognormal(0, self.spread, targets.shape)

    targets, times = np.linspace(2, 40, 400), np.tile([1, 1e4], 200)
    fitted = fit_device(targets, targets + np.random.default_rng(0).normal(size=400), times)
    points = [{"device": d} for d in (DatasheetDevice(levels=64), fitted, WanDevice())]
    points.append({"device": Mine(), "spread": 0.05})
    for memory, problem in [(PCMCrossbar, A[:8, :8]), (Tile, A[:8, :4])]:
        options = {"memory": memory, "solves": 1, "rtol": 1e-4, "rng": 0}
        table = sweep(problem, B[:8], points, executor=executor, **options)
        assert table.converged.all()
        assert_frame_equal(table, sweep(problem, B[:8], points, **options), check_exact=True)


@cache
def fewest_bits(executor):
    def chip(bits, rng):
        return PCMCrossbar(readout="parallel", adc_bits=bits, rng=rng)

    options = {"good": 10, "bad": 2, "max_products": 4, "rtol": 1e-3, "repeats": 5, "rng": 0}
    return find_limit(A[:6, :6], B[:6], chip, executor=executor, **options)


@pytest.mark.parametrize("executor", ["threads", "spawn", "client"], indirect=True)
def test_one_seed_gives_one_limit(executor):
    here, there = fewest_bits(None), fewest_bits.__wrapped__(executor)
    assert (here.limit, here.interval) == (there.limit, there.interval)
    assert_frame_equal(here.runs, there.runs, check_exact=True)


def test_each_run_keeps_to_one_thread(executor):
    def spy(rng):
        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        threads = _threads.threads_for(chunks=100, work=1e12)
        raise LookupError(f"{threads} thread, BLAS on {blas | {1}}")

    table = sweep(A, B, {}, memory=spy, executor=executor)
    assert table.error[0] == "LookupError: 1 thread, BLAS on {1}"


@pytest.mark.parametrize("executor", ["spawn", "remote", "client"], indirect=True)
def test_the_matrix_reaches_each_worker_once(executor, tmp_path):
    def arrive(matrix):
        with (tmp_path / str(os.getpid())).open("a") as log:
            log.write("x")
        return Tracked(matrix)

    class Tracked:
        shape = A.shape

        def __init__(self, matrix):
            self.matrix = matrix

        def matvec(self, vector):
            return self.matrix @ vector

        def __reduce__(self):
            return arrive, (self.matrix,)

    table = sweep(Tracked(A), B, {}, approximation=A, repeats=40, executor=executor)
    assert table.converged.all()
    arrivals = [log.read_text() for log in tmp_path.iterdir() if log.name != str(os.getpid())]
    assert set(arrivals) == {"x"}
    # Such an executor cannot address a worker, so a copy may reach one that has it already.
    assert getattr(executor, "large_tasks", 0) < len(table) / 2


def test_what_cannot_be_pickled_needs_workers_in_this_process(spawned):
    lock = threading.Lock()

    def locked(rng):
        with lock:
            return PCMCrossbar(rng=rng)

    assert_same_as_serial(Inline(), {}, memory=locked)
    with pytest.raises(TypeError, match=r"cannot be sent to the executor's workers.*lock"):
        sweep(A, B, {}, memory=locked, executor=spawned)


def test_without_cloudpickle_only_lambdas_are_refused(spawned, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    assert_same_as_serial(spawned)
    with pytest.raises(TypeError, match="install cloudpickle"):
        sweep(A, B, {}, memory=lambda rng: PCMCrossbar(rng=rng), executor=spawned)


def fatal(crash, rng):
    return os._exit(1) if crash else PCMCrossbar(rng=rng)


@FORKS
def test_a_run_that_kills_its_process_costs_no_other_row():
    crashes = np.isin(range(12), [2, 3, 9])
    expected = sweep(A, B, {"crash": [False] * 12}, memory=fatal, rng=0)
    with processes("fork") as pool:
        table = sweep(A, B, {"crash": crashes.tolist()}, memory=fatal, executor=pool, rng=0)
    assert_frame_equal(table[~crashes], expected[~crashes], check_exact=True)
    assert table.error[crashes].str.startswith("WorkerDiedError").all()


@FORKS
def test_a_process_that_dies_once_costs_no_row(tmp_path):
    def unlucky(rng):
        with suppress(FileExistsError):
            (tmp_path / "died").touch(exist_ok=False)
            os._exit(1)
        return PCMCrossbar(rng=rng)

    with processes("fork") as pool:
        assert_same_as_serial(pool, {}, memory=unlucky)
    assert (tmp_path / "died").exists()


def test_a_replaced_pool_keeps_its_settings_and_its_class():
    class Counting(ProcessPoolExecutor):
        def submit(self, *task):
            submitters.add(self)
            return super().submit(*task)

    def telling(crash, rng):
        raise LookupError(os._exit(1) if crash else f"{os.getpid()} {os.getcwd()}")

    submitters, root = set(), os.path.abspath(os.sep)
    with Counting(1, warm_context(), os.chdir, (root,), max_tasks_per_child=1) as pool:
        table = sweep(A, B, {"crash": [True, False, False]}, memory=telling, executor=pool)
    _, processes, folders = zip(*table.error[1:].str.split(), strict=True)
    assert len(set(processes)) == 2
    assert folders == (root, root)
    assert len(submitters) > 1


@FORKS
def test_a_run_that_kills_its_process_stops_a_search():
    with processes("fork") as pool, pytest.raises(RuntimeError, match=r"value 1.0.*WorkerDied"):
        find_limit(A, B, fatal, good=0.0, bad=1.0, max_products=50, repeats=2, executor=pool)


@FORKS
def test_a_pool_whose_workers_cannot_start_is_not_replaced():
    with processes("fork", initializer=os._exit, initargs=(1,)) as pool:
        table = sweep(A, B, {}, repeats=3, executor=pool)
    assert table.error.str.startswith("BrokenProcessPool").all()


def test_an_executor_that_is_shut_down_is_an_error():
    with ThreadPoolExecutor() as pool:
        pass
    with pytest.raises(RuntimeError, match="after shutdown"):
        sweep(A, B, {}, executor=pool)


def test_an_interrupt_keeps_finished_rows_and_cancels_the_rest():
    class Interrupted(Inline):
        """Ctrl-C comes with three runs finished but not collected, and one waiting."""

        def __init__(self):
            self.futures = []

        def submit(self, *task):
            if len(self.futures) == 4:
                raise KeyboardInterrupt
            self.futures.append(Future() if len(self.futures) == 1 else super().submit(*task))
            return self.futures[-1]

    executor = Interrupted()
    with pytest.warns(RuntimeWarning, match="3 of 6 runs"):
        table = sweep(A, B, {}, repeats=6, executor=executor, rng=0)
    assert_frame_equal(table, sweep(A, B, {}, repeats=6, rng=0).loc[[0, 2, 3]])
    assert executor.futures[1].cancelled()


def test_an_interrupt_in_a_worker_ends_the_sweep(spawned):
    def interrupted(rng):
        raise KeyboardInterrupt

    with pytest.warns(RuntimeWarning, match="0 of 3 runs"):
        table = sweep(A, B, {}, memory=interrupted, repeats=3, executor=spawned)
    assert table.attrs["interrupted"]
