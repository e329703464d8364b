"""What a solve says of its memory, and the control that it is judged against."""

import math

import numpy as np
import pytest

from memsolve import Solver, gallery, solve
from memsolve.crossbar import ComputationalMemory, IdealMemory
from memsolve.solvers import CG
from memsolve.solvers.internal import check_request, state_of

pytestmark = pytest.mark.filterwarnings("ignore::memsolve.ConvergenceWarning")
A, B = gallery.model_covariance(120), np.random.default_rng(0).normal(size=120)


class Weakened(ComputationalMemory):
    """Every product is too small by the same share."""

    def __init__(self, error):
        self.gain = 1 - error

    def _program(self, matrix):
        self.matrix = matrix

    def _matvec(self, vector):
        return self.gain * (self.matrix @ vector)


@pytest.mark.parametrize("error", [0, 0.1, 1])
@pytest.mark.parametrize("outer", ["flexible", "refinement"])
@pytest.mark.parametrize(
    "options",
    [{}, {"band": 2}, {"approximation": A.round(1)}, {"scaling": "none"}, {"fallback": False}],
)
def test_product_error_is_that_of_the_memory_alone(error, outer, options):
    solution = solve(A, B, memory=Weakened(error), outer=outer, **options)
    assert solution.product_error == pytest.approx(error, abs=1e-6)
    assert ("added nothing" in repr(solution)) == (error == 1)


def test_a_memory_that_alone_brings_convergence_is_not_called_useless():
    paper = {"scaling": "none", "outer": "refinement", "inner": CG(5), "rtol": 0, "atol": 1e-5}
    b = np.random.default_rng(0).uniform(size=500)
    solution = solve(gallery.model_covariance(500), b, rng=0, **paper)
    assert solution.converged
    assert solution.product_error > 0.9  # from the floor under the many tiny entries
    assert "added nothing" not in repr(solution)


def test_product_error_of_a_complex_block():
    solution = solve(A + 1j * np.triu(A), np.c_[B, 1j * B[::-1]], memory=Weakened(0.2), band=5)
    assert solution.product_error == pytest.approx(0.2)


def test_product_error_is_nan_without_a_product():
    assert math.isnan(solve(A, 0 * B, memory=IdealMemory()).product_error)
    assert math.isnan(solve(np.diag(B), B, memory=IdealMemory()).product_error)


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
@pytest.mark.parametrize("fallback", [True, False])
def test_a_dead_memory_does_no_better_than_the_control(outer, fallback):
    matrix = A + 3 * np.eye(len(A))
    solver = Solver(matrix, memory=Weakened(1), outer=outer, fallback=fallback)
    dead = solver.solve(B)
    control = state_of(solver).run_control(check_request(matrix, B, None, 1e-10, 0, None, None))
    assert control.converged
    assert (control.analog_matvecs, control.fallback) == (0, False)
    assert control.digital_matvecs <= dead.digital_matvecs
    assert control.work.vector_operations < dead.work.vector_operations
