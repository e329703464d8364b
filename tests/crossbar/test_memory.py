import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from memsolve.crossbar import (
    ComputationalMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)


class TwoMethods(ComputationalMemory):
    def __init__(self):
        self.stored = None

    def _program(self, matrix):
        self.stored = matrix

    def _matvec(self, vector):
        product = self.stored @ vector
        vector[:] = 0
        return product


def flawless(**settings):
    return PCMCrossbar(PCMDevice.ideal(), adc_bits=None, **settings)


EXACT_MEMORIES = {
    "ideal": IdealMemory,
    "user": TwoMethods,
    "serial": flawless,
    "parallel": lambda: flawless(readout="parallel"),
    "window": lambda: PCMCrossbar(PCMDevice.ideal(read_window=(0.1, 0.3)), adc_bits=None),
    "differential": lambda: flawless(signs="differential", devices_per_element=1),
    "parallel differential": lambda: flawless(signs="differential", readout="parallel"),
    "tiled": lambda: TiledMemory(flawless(readout="parallel"), (16, 25)),
    "tiled user": lambda: TiledMemory(TwoMethods(), (30, 7)),
    "residual slices": lambda: SlicedMemory(flawless(), 3),
    "residual slices of user": lambda: SlicedMemory(TwoMethods(), 2),
    "significance slices": lambda: SlicedMemory(flawless(), 3, kind="significance"),
    "slices of tiles": lambda: SlicedMemory(TiledMemory(flawless(), (20, 20)), 2),
}


@pytest.fixture(params=EXACT_MEMORIES)
def memory(request):
    return EXACT_MEMORIES[request.param]()


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (53, 70), (131, 33)])
@pytest.mark.parametrize("density", [0, 0.05, 1])
@pytest.mark.parametrize("form", [np.asarray, sp.coo_matrix])
def test_with_every_effect_off_products_match_numpy(memory, shape, density, form):
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape) * (rng.uniform(size=shape) < density)
    memory.program(form(A))
    for tail in [(), (0,), (1,), (3,), (37,)]:
        X = rng.normal(size=(shape[1], *tail))
        scale = np.abs(A).sum(axis=1).max() * np.abs(X).max(initial=0)
        product = memory @ X
        assert product.shape == (A @ X).shape
        np.testing.assert_allclose(product, A @ X, rtol=0, atol=4e-7 * scale)


@pytest.mark.parametrize("size", [1e-150, 1e150])
def test_extreme_magnitudes(memory, size):
    A, v = size * np.array([[1.0, -0.5], [0.25, 2]]), size * np.array([1.0, -1])
    np.testing.assert_allclose(memory.program(A) @ v, A @ v, rtol=1e-6)


def test_complex_vectors_take_two_products(memory):
    A, v = np.array([[1.0, 2], [3, 4]]), np.array([1 + 2j, -1j])
    np.testing.assert_allclose(memory.program(A) @ v, A @ v, atol=1e-5)
    assert memory.counters.matvecs == 2


def test_the_callers_arrays_are_neither_changed_nor_kept(memory):
    A, v = np.eye(3), np.ones(3)
    memory.program(A)
    A[:] = 7
    np.testing.assert_allclose(memory @ v, 1, rtol=1e-6)
    assert (v == 1).all()


def test_scipy_takes_a_memory_without_a_trial_product(memory):
    operator = aslinearoperator(memory.program(np.ones((2, 3))))
    assert memory.counters.matvecs == 0
    np.testing.assert_allclose(operator @ np.ones((3, 2)), 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "error", "text"),
    [
        ([[1, np.nan]], ValueError, "NaN"),
        (sp.csr_array([[np.inf]]), ValueError, "infinity"),
        ([1, 2], ValueError, r"shape \(2,\)"),
        (np.ones((0, 2)), ValueError, "non-empty"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        ([[1j]], TypeError, "real"),
        ([["a"]], TypeError, "numbers"),
    ],
)
def test_a_bad_matrix_leaves_the_old_one(memory, matrix, error, text):
    memory.program([[2.0]])
    with pytest.raises(error, match=text):
        memory.program(matrix)
    assert memory @ [1] == pytest.approx(2)


def test_bad_vectors_are_named_and_not_counted(memory):
    with pytest.raises(ValueError, match="program"):
        memory @ [1]
    memory.program(np.eye(2))
    with pytest.raises(ValueError, match=r"\(2, 2\).*\(3,\)"):
        memory @ np.ones(3)
    with pytest.raises(ValueError, match="NaN"):
        memory @ [1, np.nan]
    assert memory.counters.matvecs == 0


@pytest.mark.parametrize("result", [[1.0], [np.nan, 0], None, [1j, 0]])
@pytest.mark.parametrize("operand", [np.ones(2), np.ones((2, 3))])
def test_a_faulty_backend_is_named(result, operand):
    class Faulty(TwoMethods):
        def _matvec(self, vector):
            return result

    with pytest.raises(ValueError, match="Faulty came back"):
        Faulty().program(np.eye(2)) @ operand
