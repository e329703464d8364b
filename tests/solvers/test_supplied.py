"""A user's inner solver, approximate inverse, or memory that is already programmed."""

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.random import default_rng

from memsolve import Solver, cost, gallery, solve
from memsolve.crossbar import HostMemory, IdealMemory, PCMCrossbar
from memsolve.solvers import CG

REAL = gallery.model_covariance(60) + np.triu(default_rng(0).normal(size=(60, 60))) / 10
COMPLEX = REAL + 0.1j * default_rng(1).normal(size=(60, 60))
SHUFFLED = (np.logspace(0, 3, 60)[:, None] * REAL)[default_rng(2).permutation(60)]
B = default_rng(3).normal(size=(60, 2))
PROBLEMS = {
    "real": (REAL, B[:, 0]),
    "block": (REAL, B),
    "complex": (COMPLEX, B),
    "complex b": (REAL, B[:, 0] + 1j * B[:, 1]),
    "shuffled": (SHUFFLED, B[:, 0]),
}
problems = pytest.mark.parametrize(("A", "b"), PROBLEMS.values(), ids=list(PROBLEMS))
outers = pytest.mark.parametrize("outer", ["flexible", "refinement"])


def bicgstab(operator, residual):
    return sla.bicgstab(operator, residual, maxiter=4)


@problems
@outers
def test_scipy_as_the_inner_solver(A, b, outer):
    solution = solve(A, b, inner=bicgstab, outer=outer, rng=0)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, b), atol=1e-8)
    assert (solution.fallback, solution.work.is_vector_work_complete) == (False, False)
    assert solution.refinements < 15
    assert 0 < solution.product_error < 0.5


@problems
def test_the_operator_has_the_right_adjoint_and_shares_no_array(A, b):
    def direct(operator, residual):
        identity = np.eye(60)
        matrix = operator @ identity
        np.testing.assert_allclose(operator.H @ identity, matrix.conj().T, atol=1e-14)
        np.testing.assert_allclose(operator.rmatvec(residual), residual @ matrix.conj(), atol=1e-14)
        correction = np.linalg.solve(matrix, residual)
        identity[:] = matrix[:] = residual[:] = np.nan
        return correction

    solution = solve(A, b, inner=direct, memory=IdealMemory())
    assert (solution.converged, solution.refinements) == (True, 1)
    assert solution.product_error < 1e-12


def test_the_analog_products_are_the_users_own():
    calls = []

    def richardson(operator, residual):
        calls.append(1)
        return 2 * residual - operator @ residual

    assert solve(REAL, B, inner=richardson, rng=0).analog_matvecs == len(calls)


@outers
@pytest.mark.parametrize(
    "inner",
    [
        lambda A, r: r[1:],
        lambda A, r: r * np.nan,
        lambda A, r: A @ (r * np.nan),
        lambda A, r: None,
        lambda A, r: 1j * r,
    ],
)
def test_a_bad_correction_is_an_error(inner, outer):
    with pytest.raises((TypeError, ValueError), match="inner"):
        solve(REAL, B, inner=inner, outer=outer, rng=0)


@problems
@outers
@pytest.mark.parametrize("scaling", ["auto", "none"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_exact_inverse_solves_in_one_step(A, b, outer, scaling, form):
    M = form(np.linalg.inv(A))
    solution = solve(A, b, preconditioner=M, memory=IdealMemory(), outer=outer, scaling=scaling)
    assert (solution.converged, solution.refinements) == (True, 1)
    assert solution.product_error < 1e-12


def test_block_inverses_on_poisson():
    A = sp.csr_array(pyamg.gallery.poisson((20, 20)))
    M = sp.block_diag([np.linalg.inv(A[:100, :100].toarray())] * 4)
    b, plain = np.ones(400), []
    sla.gmres(A, b, rtol=1e-10, restart=400, callback=plain.append, callback_type="pr_norm")
    solution = solve(sla.aslinearoperator(A), b, preconditioner=M, rng=0)
    assert solution.converged
    assert solution.analog_matvecs == solution.refinements < len(plain)


@pytest.mark.parametrize("options", [{"inner": bicgstab}, {"preconditioner": np.linalg.inv(REAL)}])
def test_they_precondition_other_solvers_and_are_priced(options):
    solver = Solver(REAL, memory=IdealMemory(), **options)
    np.testing.assert_allclose(REAL @ (solver.as_preconditioner() @ B), B, atol=0.1)
    assert cost.compare(solver, B).solution.converged


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"preconditioner": np.eye(3)}, "preconditioner has shape"),
        ({"preconditioner": REAL * np.nan}, "preconditioner must be finite"),
        ({"preconditioner": REAL, "band": 2}, "leave out band"),
        ({"preconditioner": REAL, "inner": CG(2)}, "leave out inner"),
        ({"program": False}, "pass one as memory="),
        ({"program": False, "memory": IdealMemory()}, "holds no matrix"),
    ],
)
def test_options_that_do_not_fit(options, text):
    with pytest.raises(ValueError, match=text):
        Solver(REAL, **options)


@pytest.mark.parametrize("A", [REAL, COMPLEX])
def test_a_memory_is_used_as_it_stands(A):
    chip = Solver(A, rng=0).memory
    chip.wait(3600)
    solver = Solver(A, memory=chip, program=False)
    solution, check = solver.solve(B), solver._state.setup.programming
    assert (solution.converged, solution.fallback, chip.counters.programs) == (True, False, 1)
    assert check.matvecs > 0 == check.devices_programmed


def test_a_memory_with_another_matrix_is_refused():
    chip = PCMCrossbar(rng=0).program(REAL)
    assert solve(REAL, B, memory=chip, program=False, scaling="none").converged
    for A, scaling in [(REAL, "auto"), (default_rng(4).normal(size=(60, 60)), "none")]:
        with pytest.raises(ValueError, match="does not hold"):
            Solver(A, memory=chip, program=False, scaling=scaling)


@pytest.mark.parametrize(
    "A", [gallery.gaussian_process_kernel(300, rng=0), gallery.sample_covariance(300, rng=0)]
)
def test_a_memory_with_the_unscaled_matrix_is_refused_though_it_comes_close(A):
    with pytest.raises(ValueError, match="does not hold"):
        Solver(A, memory=PCMCrossbar(rng=0).program(A), program=False)


def test_a_memory_with_a_similar_matrix_is_reported():
    points = default_rng(0).uniform(size=(200, 3))
    A, similar = (gallery.gaussian_process_kernel(points, length_scale=s) for s in (0.2, 0.25))
    with pytest.warns(RuntimeWarning, match="does not hold"):
        solver = Solver(A, memory=Solver(similar, rng=0).memory, program=False)
    assert solver.solve(np.ones(200)).product_error > 0.25


@pytest.mark.parametrize("rank", [59, 30, 0])
def test_a_singular_preconditioner_stalls_and_is_given_up(rank):
    M = np.diag(1.0 * (np.arange(60) < rank))
    solution = solve(REAL, B, preconditioner=M, rng=0)
    np.testing.assert_allclose(solution.x, np.linalg.solve(REAL, B), atol=1e-8)
    assert solution.fallback == (rank > 0)  # a matrix of zeros is never programmed


def test_as_preconditioner_makes_use_of_a_better_memory():
    memories = IdealMemory(), HostMemory("float16"), PCMCrossbar(rng=0)
    corrections = [Solver(REAL, memory=each).as_preconditioner() @ B for each in memories]
    left = [np.linalg.norm(B - REAL @ each) / np.linalg.norm(B) for each in corrections]
    assert (np.array(left) < [1e-12, 1e-3, 0.1]).all()
