import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fingerprint import fingerprint
from threadpoolctl import threadpool_info


@pytest.fixture(scope="module")
def expected():
    return fingerprint(0)


def test_seeds_matter(expected):
    assert fingerprint(0) == expected != fingerprint(1)


@pytest.mark.parametrize("threads", ["1", "5"])
def test_any_thread_count_gives_the_same_bits(expected, threads):
    names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    child = subprocess.run(
        [sys.executable, "-c", "from fingerprint import *; print(fingerprint(0))"],
        env=os.environ | dict.fromkeys(names, threads),
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    assert child.stdout.strip() == expected


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_child_process_gives_the_same_bits(expected, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(fingerprint, (0,)).get(timeout=200) == expected


def test_other_threads_do_not_disturb(expected):
    limits = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fingerprint, [0, 1, 0, 2]))[::2] == [expected, expected]
    assert threadpool_info() == limits


def test_global_random_state_is_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fingerprint(0)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
