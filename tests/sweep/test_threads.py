"""The limit on BLAS that a solve holds must not outlive it in a forked worker."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from memsolve import solve


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("forks_in", ["the solving thread", "another thread"])
def test_a_child_forked_during_a_solve_gets_its_blas_threads_back(forks_in):
    def fork():
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            seen.append((blas_threads(), pool.submit(blas_threads).result()))

    def once(x):
        if not seen:
            fork() if forks_in == "the solving thread" else other.submit(fork).result()

    seen = []
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = blas_threads()
        solve([[2, 1], [1, 3]], [1, 1], callback=once, rng=0)
        assert blas_threads() == before
    assert seen[0][1] == before
    assert forks_in == "another thread" or seen[0][0] == {1}
