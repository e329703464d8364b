"""Products with the transpose read the same devices from the other side."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr, lsqr, svds

from memsolve._threads import thread_limit
from memsolve.crossbar import (
    ComputationalMemory,
    FixedPointMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)

MATRICES = {
    "tall": np.random.default_rng(0).normal(size=(403, 50)),
    "wide": np.random.default_rng(1).normal(size=(7, 301)),
    "one entry": np.array([[2.0]]),
    "sparse": sp.random(900, 700, 0.1, "csr", random_state=0).toarray(),
    "zero": np.zeros((3, 5)),
}
each_readout = pytest.mark.parametrize("readout", ["serial", "parallel"])


def quiet(readout, **settings):
    """Programming error and spread of the I–V curves, but nothing that differs between reads."""
    device = PCMDevice(read_noise=0, drift_exponent=0, drift_spread=0, read_window=(0, 0.3))
    return PCMCrossbar(device, readout=readout, adc_bits=None, rng=0, **settings)


@each_readout
@pytest.mark.parametrize("vectors", [1, 3, 40])
@pytest.mark.parametrize("name", MATRICES)
def test_the_transpose_has_the_same_programming_error(readout, vectors, name):
    A = MATRICES[name]
    memory = quiet(readout, devices_per_element=1).program(A)
    stored = memory @ np.eye(A.shape[1])
    Y = np.random.default_rng(2).normal(size=(len(A), vectors))
    np.testing.assert_allclose(memory.T @ Y, stored.T @ Y, atol=2e-5 * np.sqrt(len(A)))
    assert not A.any() or np.abs(stored - A).max() > 1e-4


@each_readout
@pytest.mark.parametrize(
    "compose",
    [
        lambda memory: TiledMemory(memory, (100, 17)),
        lambda memory: SlicedMemory(memory, 2),
        lambda memory: SlicedMemory(TiledMemory(memory, (300, 30)), 2, kind="significance"),
    ],
)
def test_composites_are_adjoint(readout, compose):
    A = MATRICES["tall"]
    memory = compose(quiet(readout, signs="differential")).program(A)
    x, y = np.random.default_rng(2).normal(size=50), np.random.default_rng(3).normal(size=403)
    assert y @ (memory @ x) == pytest.approx(memory.rmatvec(y) @ x, abs=1e-3)


def test_digital_memories_transpose_exactly():
    A, y = np.array([[7.0, 2, 0], [-1, 3, 5]]), np.array([7, -2 + 7j])
    for memory in (IdealMemory(), FixedPointMemory(bits=4)):
        np.testing.assert_allclose(memory.program(A).T @ y, A.T @ y)
        assert memory.T.shape == (3, 2)
        assert memory.T.T is memory


@each_readout
@pytest.mark.parametrize("density", [1, 0.1])
def test_read_noise_is_fresh_and_as_large_as_the_closed_form(readout, density):
    A = sp.random(60, 40, density, "csr", random_state=1).toarray()
    y = np.random.default_rng(2).normal(size=60)
    device = PCMDevice.ideal(read_noise=0.05)
    memory = PCMCrossbar(device, devices_per_element=1, readout=readout, adc_bits=None, rng=0)
    memory.program(A)
    expected = 0.05 * np.sqrt((A**2).T @ y**2)
    one_by_one = np.transpose([memory.rmatvec(y) for _ in range(500)])
    for reads in (one_by_one, memory.rmatvec(np.tile(y[:, None], 500))):
        np.testing.assert_allclose(reads.std(axis=1), expected, rtol=0.15, atol=1e-9)


@each_readout
def test_the_transpose_has_drifted_too(readout):
    device, y = PCMDevice.ideal(drift_exponent=0.05), np.ones(403)
    memory = PCMCrossbar(device, readout=readout, adc_bits=None).program(MATRICES["tall"])
    memory.wait(1980)
    np.testing.assert_allclose(memory.T @ y, 100**-0.05 * MATRICES["tall"].T @ y, atol=1e-3)


def test_converters_change_sides():
    memory = PCMCrossbar(readout="parallel", adc_bits=3, rng=0).program(MATRICES["wide"])
    before = memory.counters
    assert len(np.unique(memory.T @ np.ones(7))) <= 7
    used = memory.counters - before
    assert (used.matvecs, used.rmatvecs) == (1, 1)
    assert (used.input_conversions, used.output_conversions) == (7, 301)


@each_readout
@pytest.mark.parametrize("name", ["tall", "sparse"])
def test_bits_do_not_depend_on_threads(readout, name):
    A = np.tile(MATRICES[name], (3, 2))
    y, products = np.random.default_rng(2).normal(size=len(A)), []
    for threads in (1, 4):
        with thread_limit(threads):
            memory = PCMCrossbar(devices_per_element=1, readout=readout, rng=0).program(A)
            products.append([memory.T @ y, memory.T @ y])
    np.testing.assert_array_equal(*products)


def test_scipy_runs_on_a_memory():
    A, b = MATRICES["tall"], np.random.default_rng(2).normal(size=403)
    memory = PCMCrossbar(readout="parallel", rng=0).program(A)
    expected = np.linalg.lstsq(A, b, rcond=None)[0]
    for x in (lsqr(memory, b, iter_lim=8)[0], lsmr(memory, b, maxiter=8)[0]):
        assert np.linalg.norm(x - expected) < 0.1 * np.linalg.norm(expected)
    largest = svds(memory, 1, tol=0.1, v0=np.ones(50), return_singular_vectors=False)
    assert largest == pytest.approx(np.linalg.norm(A, 2), rel=0.05)


def test_a_backend_without_the_hook_says_so_and_may_keep_its_own_T():
    class Warm(ComputationalMemory):
        def _program(self, matrix):
            self.matrix = matrix

        def _matvec(self, vector):
            return self.matrix @ vector

    for memory in (Warm(), TiledMemory(Warm(), (1, 1))):
        with pytest.raises(NotImplementedError, match=r"Warm .* _rmatvec"):
            memory.program(np.eye(2)).T @ np.ones(2)
        assert memory.counters.matvecs == 0
    backend = Warm()
    backend.T = 300
    assert backend.T == 300


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"transpose of a memory of shape \(7, 301\)"):
        IdealMemory().program(MATRICES["wide"]).rmatvec(np.ones(301))
