"""Refinement in three precisions."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.random import default_rng
from scipy.sparse.linalg import aslinearoperator

from memsolve import LeastSquares, Solver, gallery, lstsq, solve
from memsolve.crossbar import HostMemory, IdealMemory, PCMCrossbar

A, B = gallery.sample_covariance(100, 150, rng=0), default_rng(1).normal(size=(100, 2))
TALL = default_rng(2).normal(size=(100, 30)) + 1


class Distorted(IdealMemory):
    """Exact for its first few products, and then changed by a function."""

    def __init__(self, change, good_products):
        super().__init__()
        self.change, self.good_products = change, good_products

    def _matmat(self, block):
        return np.column_stack([self._matvec(vector) for vector in block.T])

    def _matvec(self, vector):
        product = super()._matvec(vector)
        return product if self.counters.matvecs < self.good_products else self.change(product)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (A, {}),
        (A + np.eye(100), {"outer": "refinement"}),
        (A, {"scaling": "none"}),
        (A + 0.1j * np.triu(A), {}),
        (sp.csr_array(A[::-1]), {}),
        (A, {"band": 20}),
        (A, {"preconditioner": np.linalg.inv(A)}),
    ],
)
def test_float32_leaves_the_host_only_a_few_checks(matrix, options):
    outer = HostMemory("float32")
    solution = solve(matrix, B, outer_memory=outer, rng=0, **options)
    alone = solve(matrix, B, rng=0, **options)
    assert (
        np.linalg.norm(B - matrix @ solution.x, axis=0) <= 1e-10 * np.linalg.norm(B, axis=0)
    ).all()
    assert solution.digital_matvecs <= 2 * 3
    assert solution.outer_matvecs == outer.counters.matvecs == solution.work.outer_memory.matvecs
    assert solution.refinements <= 1.25 * alone.refinements + 1
    assert alone.outer_matvecs == 0
    assert f"{solution.outer_matvecs} outer" in repr(solution)


@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize("precision", ["float32", "int8"])
@pytest.mark.parametrize("matrix", [TALL, TALL.T], ids=["tall", "wide"])
def test_a_fit_is_still_the_shortest(matrix, precision, damp):
    b, size = B[: len(matrix), 0], matrix.shape[1]
    fit = lstsq(matrix, b, damp=damp, outer_memory=HostMemory(precision), rng=0)
    stacked = np.vstack([matrix, damp * np.eye(size)]), np.r_[b, np.zeros(size)]
    np.testing.assert_allclose(fit.x, np.linalg.lstsq(*stacked, rcond=None)[0], atol=1e-8)
    if precision == "float32":
        assert fit.digital_matvecs <= 7 < fit.outer_matvecs


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
@pytest.mark.parametrize("good_products", [0, 5])
@pytest.mark.parametrize(
    "change", [lambda y: y * np.nan, lambda y: 0 * y, lambda y: -y, lambda y: 1e200 * y]
)
def test_a_bad_outer_memory_is_given_up(change, good_products, outer):
    matrix = A + np.eye(100)
    solution = solve(matrix, B, outer_memory=Distorted(change, good_products), outer=outer, rng=0)
    np.testing.assert_allclose(solution.x, np.linalg.solve(matrix, B), atol=1e-9)
    assert "host took over" in repr(solution) or (good_products and solution.refinements < 8)


@pytest.mark.parametrize("precision", ["float16", "int8", "int4"])
def test_a_coarse_outer_memory_costs_cycles_and_no_accuracy(precision):
    solution = solve(A, B[:, 0], outer_memory=HostMemory(precision), rng=0)
    assert np.linalg.norm(B[:, 0] - A @ solution.x) <= 1e-10 * np.linalg.norm(B[:, 0])
    assert not solution.fallback
    assert solution.refinements <= 2 * solve(A, B[:, 0], rng=0).refinements


def test_a_programmed_outer_memory_is_checked_and_a_blank_one_programmed():
    first = Solver(A, outer_memory=HostMemory("float32"), rng=0)
    for outer in (first.outer_memory, HostMemory("float32")):
        assert solve(A, B, memory=first.memory, outer_memory=outer, program=False).converged
        assert outer.counters.programs == 1
    first.outer_memory.program(np.eye(100, k=1))
    with pytest.raises(ValueError, match="outer_memory has since"):
        first.solve(B)
    with pytest.raises(ValueError, match="does not hold"):
        Solver(A, memory=first.memory, outer_memory=first.outer_memory, program=False)


@pytest.mark.parametrize("kind", [Solver, LeastSquares])
def test_a_refusal_leaves_the_chip_blank(kind):
    chip = PCMCrossbar(rng=0)
    for matrix, outer, error, text in [
        (A, "float32", TypeError, "outer_memory must be"),
        (A, chip, ValueError, "same object"),
        (A, PCMCrossbar(max_devices=10), ValueError, "limit"),
        (aslinearoperator(A), IdealMemory(), TypeError, "operator"),
    ]:
        with pytest.raises(error, match=text):
            kind(matrix, memory=chip, outer_memory=outer)
    assert chip.shape == (0, 0)


def test_a_dead_chip_does_not_cost_the_outer_memory():
    dead = Distorted(lambda y: 0 * y, 0)
    solution = solve(A, B[:, 0], memory=dead, outer_memory=HostMemory("float32"))
    assert solution.fallback
    assert solution.digital_matvecs <= 4
