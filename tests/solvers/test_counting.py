"""Vector work counts itself."""

import sys

import numpy as np
import pytest

from memsolve import Solver, gallery, solve
from memsolve.crossbar import IdealMemory
from memsolve.solvers import CG, GMRES, _vectors
from memsolve.solvers._inner.base import KrylovSolver, Stopping
from memsolve.solvers.internal import state_of

N = 50
A, B = gallery.model_covariance(N), np.ones(N)


class Watched(np.ndarray):
    """Fails on arithmetic with a whole vector anywhere but in the functions that count."""

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        is_vector = any(N in np.shape(each) for each in inputs)
        assert not is_vector or sys._getframe(1).f_code.co_filename == _vectors.__file__
        result = getattr(ufunc, method)(*map(np.asarray, inputs), **options)
        return result.view(Watched) if N in np.shape(result) else result


@pytest.mark.parametrize("kind", KrylovSolver.__subclasses__())
def test_no_inner_solver_does_uncounted_arithmetic(kind):
    matrix = state_of(Solver(A, memory=IdealMemory())).system.inner

    class Products:
        def multiply(self, vectors):
            return matrix.multiply(np.asarray(vectors)).view(Watched)

    r = np.eye(2, N).view(Watched)
    assert np.asarray(kind(4)._run(Products(), r, Stopping(error=1e-3)).corrections).any()
    with pytest.raises(AssertionError):
        r + r


def test_a_step_costs_what_the_listings_say():
    def operations(inner):
        with pytest.warns(RuntimeWarning):
            solution = solve(A, B, memory=IdealMemory(), inner=inner, maxiter=1)
        return solution.work.vector_operations / N

    around_a_product = 4  # the peak, a division, the row scales, and the sum with the diagonal
    assert operations(CG(4)) - operations(CG(3)) == around_a_product + 2 + 3
    last_two, gram_schmidt, norm_and_division, z_and_residual = 2 * 2, 2 * 6, 2, 2
    step = around_a_product + last_two + gram_schmidt + norm_and_division + z_and_residual
    assert operations(GMRES(6)) - operations(GMRES(5)) == step


def test_watching_a_solve_is_not_counted():
    other = Solver(A, rng=0).as_preconditioner()
    assert solve(A, B, rng=0, callback=other.matvec).work == solve(A, B, rng=0).work
