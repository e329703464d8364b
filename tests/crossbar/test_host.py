"""`HostMemory` against rounding done by NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.random import default_rng

from memsolve import gallery, solve
from memsolve.crossbar import HostMemory

BITS = {"float32": 32, "float16": 16, "int8": 8, "int4": 4}
A = default_rng(0).normal(size=(9, 14)) * (default_rng(1).uniform(size=(9, 14)) < 0.7)


def rounded(matrix, precision):
    if precision.startswith("float"):
        return matrix.astype(precision).astype(float)
    steps = np.abs(matrix).max(axis=1, keepdims=True) / (2 ** (BITS[precision] - 1) - 1)
    return np.rint(matrix / steps) * steps


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("precision", BITS)
def test_products_are_those_of_the_rounded_matrix_in_any_units(precision, form):
    units = 2.0 ** np.arange(-400, 500, 100)[:, None]
    memory = HostMemory(precision).program(form(units * A))
    expected = rounded(A, precision)
    np.testing.assert_allclose(memory @ (1e90 * np.eye(14)) / units / 1e90, expected, rtol=3e-7)
    np.testing.assert_allclose(memory.rmatvec(np.eye(9)).T / units, expected, rtol=3e-7)
    assert memory.describe().entry_bits == BITS[precision]


def test_more_bits_save_more_exact_products():
    matrix = gallery.sample_covariance(80, rng=0)
    counts = [solve(matrix, np.ones(80), memory=HostMemory(each)).digital_matvecs for each in BITS]
    assert (np.diff(counts) > 0).all()


def test_an_unknown_precision_is_named():
    with pytest.raises(ValueError, match=r"precision must be one of.*float64"):
        HostMemory("float64")
