from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from memsolve import gallery, solve
from memsolve.crossbar import FixedPointMemory, SlicedMemory, TiledMemory

MATRIX = np.random.default_rng(0).normal(size=(7, 5))
MATRIX *= np.random.default_rng(1).uniform(size=(7, 5)) < 0.7
BLOCK = np.random.default_rng(2).normal(size=(5, 3)) * [1e-6, 1, 1e6]


def rounded(values, bits):
    step = Fraction(np.abs(values).max()) / (2 ** (bits - 1) - 1)
    return np.vectorize(lambda v: round(Fraction(v) / step) * step, otypes=[object])(values)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("bits", "input_bits"), [(2, 2), (4, 4), (4, 8), (16, 3)])
def test_products_match_rational_arithmetic(form, bits, input_bits):
    memory = FixedPointMemory(bits, input_bits=input_bits).program(form(MATRIX))
    for vector, column in zip(BLOCK.T, (memory @ BLOCK).T, strict=True):
        expected = (rounded(MATRIX, bits) @ rounded(vector, input_bits)).astype(float)
        np.testing.assert_allclose(column, expected, rtol=1e-14)
        np.testing.assert_array_equal(memory @ vector, column)


def test_zeros_give_zeros():
    assert not (FixedPointMemory().program(np.zeros((2, 2))) @ [1, 2]).any()
    assert not (FixedPointMemory().program(MATRIX) @ np.zeros(5)).any()


def test_the_callers_matrix_is_not_shared():
    matrix = sp.csr_array(MATRIX)
    memory = FixedPointMemory().program(matrix)
    before = memory @ BLOCK
    matrix.data[:], matrix.indices[:] = 0, 0
    np.testing.assert_array_equal(memory @ BLOCK, before)


@pytest.mark.parametrize("tiles", [False, True])
def test_each_residual_slice_cuts_the_error_fourteenfold(tiles):
    block = TiledMemory(FixedPointMemory(4), (3, 3)) if tiles else FixedPointMemory(4)
    stored = SlicedMemory(block, slices=3).program(MATRIX) @ np.eye(5)
    assert np.abs(stored - MATRIX).max() <= np.abs(MATRIX).max() / 14**3


def test_a_saved_memory_goes_on_alike(tmp_path):
    memory = FixedPointMemory(5, input_bits=9).program(MATRIX)
    memory.save(tmp_path / "memory.npz")
    loaded = FixedPointMemory.load(tmp_path / "memory.npz")
    assert repr(loaded) == "FixedPointMemory(bits=5, input_bits=9)"
    np.testing.assert_array_equal(loaded @ BLOCK, memory @ BLOCK)


def test_four_bits_solve_to_full_precision():
    A, b = gallery.model_covariance(100), np.ones(100)
    solution = solve(A, b, memory=FixedPointMemory(4), fallback=False)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, b), rtol=1e-8)


@pytest.mark.parametrize("name", ["bits", "input_bits"])
@pytest.mark.parametrize(("width", "error"), [(1, ValueError), (17, ValueError), (4.0, TypeError)])
def test_bad_widths_are_named(name, width, error):
    with pytest.raises(error, match=f"^{name} must"):
        FixedPointMemory(**{name: width})
