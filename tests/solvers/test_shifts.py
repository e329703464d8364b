"""Many systems on one programming: `shifted`, `damped` and `as_inverse`."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.random import default_rng

from memsolve import LeastSquares, Solver, gallery, lstsq, solve
from memsolve.crossbar import IdealMemory, PCMCrossbar, Tile, TiledMemory
from memsolve.solvers.internal import state_of

N = 60
COVARIANCE, B = gallery.sample_covariance(N, rng=0), default_rng(1).normal(size=N)
GENERAL = 2 * np.eye(N) + default_rng(2).normal(size=(N, N)) / 8
FACTORS, CONSTRAINTS = default_rng(3).normal(size=(2, 15, N))
MATRICES = {
    "definite": COVARIANCE,
    "negative definite": -COVARIANCE,
    "singular": FACTORS.T @ FACTORS,
    "empty rows": COVARIANCE * np.outer(B > -1, B > -1),
    "general": GENERAL,
    "complex": GENERAL + 0.1j * COVARIANCE,
    "shuffled": GENERAL[default_rng(4).permutation(N)],
    "saddle point": sp.block_array(
        [[sp.csr_array(COVARIANCE[:45, :45]), CONSTRAINTS[:, :45].T], [CONSTRAINTS[:, :45], None]]
    ).toarray(),
    "zero": np.zeros((N, N)),
}
SHIFTS = {
    "small": 0.01,
    "large": 1e6,
    "complex": 1 + 2j,
    "of all sizes": 10 ** default_rng(5).uniform(-2, 12, N),
    "of all phases": 20 * np.exp(1j * np.arange(N)),
}


def shifted(A, d):
    return A + np.diag(np.broadcast_to(d, N))


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("name", MATRICES)
def test_a_shifted_solve_is_right_and_about_as_quick_as_a_fresh_one(name, shift):
    A, d = MATRICES[name], SHIFTS[shift]
    solver, matrix = Solver(A, rng=0), shifted(A, d)
    solution, fresh = solver.shifted(d).solve(B), solve(matrix, B, rng=0)
    assert np.linalg.norm(B - matrix @ solution.x) <= 1e-10 * np.linalg.norm(B)
    assert solution.digital_matvecs <= 2 * fresh.digital_matvecs
    assert solver.memory.counters.programs == (name != "zero")


@pytest.mark.parametrize("options", [{}, {"scaling": "none"}, {"band": 2}], ids=str)
@pytest.mark.parametrize("name", ["definite", "complex", "shuffled", "saddle point"])
def test_both_memories_stand_for_the_shifted_matrix(name, options):
    A, d = sp.csr_array(MATRICES[name]), SHIFTS["of all sizes"] * np.exp(1j * B)
    solver = Solver(A, memory=IdealMemory(), outer_memory=IdealMemory(), **options)
    for shift in (d, 1e-12 * d):
        system, identity = state_of(solver.shifted(shift)).system, np.eye(N, dtype=complex)
        rows, columns, order = system.scaling
        scaled = (rows[:, None] * shifted(A.toarray(), shift) * columns)[order]
        for view in [system.outer] + [system.inner] * ("band" not in options):
            np.testing.assert_allclose(view.multiply(identity).T, scaled, atol=1e-9)
            np.testing.assert_allclose(view.multiply_adjoint(identity), scaled.conj(), atol=1e-9)


@pytest.mark.parametrize(("size", "d"), [(1e-200, 1e200), (1e200, 1e-200), (1e-150, -1e-140)])
def test_magnitudes_do_not_matter(size, d):
    x = Solver(size * COVARIANCE, rng=0).shifted(d).solve(B).x
    np.testing.assert_allclose(shifted(size * COVARIANCE, d) @ x, B, atol=1e-9)


def test_a_shift_may_cancel_the_diagonal():
    x = Solver(COVARIANCE, rng=0).shifted(-COVARIANCE.diagonal()).solve(B).x
    np.testing.assert_allclose(shifted(COVARIANCE, -COVARIANCE.diagonal()) @ x, B, atol=1e-9)


def test_an_operator_with_a_band_on_tiles():
    operator, d = gallery.model_covariance_operator(N), np.linspace(0, 50, N)
    solver = Solver(operator, band=8, memory=TiledMemory(Tile(rng=0), (32, 32)))
    x = solver.shifted(d).solve(B).x
    np.testing.assert_allclose(shifted(gallery.model_covariance(N), d) @ x, B, atol=1e-9)


def test_shifts_add_up_and_share_no_array():
    d, solver = np.ones(N), Solver(COVARIANCE, rng=0)
    first = solver.shifted(d)
    d[:] = np.nan
    second = pickle.loads(pickle.dumps(first.shifted(2)))
    for each, shift in [(second, 3), (first, 1), (solver, 0)]:
        expected = np.linalg.solve(shifted(COVARIANCE, shift), B)
        np.testing.assert_allclose(each.solve(B).x, expected, atol=1e-8)


def test_a_shift_takes_little_storage_no_product_and_no_new_probe():
    solver = Solver(gallery.sample_covariance(400, rng=0), memory=IdealMemory())
    first, counters = solver.solve(np.ones(400)), solver.memory.counters
    tracemalloc.start()
    twin = solver.shifted(np.zeros(400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 400 * 8
    assert solver.memory.counters == counters
    assert twin.solve(np.ones(400)).analog_matvecs == first.analog_matvecs - 1


@pytest.mark.parametrize(
    ("d", "error", "text"),
    [
        (np.ones(N - 1), ValueError, r"shape \(60,\)"),
        (np.eye(N), ValueError, r"shape \(60,\)"),
        (np.nan, ValueError, "d must be finite"),
        ("1", TypeError, "d must hold numbers"),
    ],
)
def test_a_bad_shift_is_named(d, error, text):
    with pytest.raises(error, match=text):
        Solver(COVARIANCE, rng=0).shifted(d)


def test_an_inverse_in_the_memory_cannot_be_shifted():
    with pytest.raises(ValueError, match="preconditioner"):
        Solver(COVARIANCE, preconditioner=np.eye(N), rng=0).shifted(1)


@pytest.mark.parametrize("A", [FACTORS, FACTORS.T], ids=["wide", "tall"])
def test_a_ridge_path_takes_one_programming(A):
    fit, b = LeastSquares(A, damp=3, rng=0), B[: len(A)]
    for damp in (0.1, 1, 100):
        expected = np.linalg.solve(A.T @ A + damp**2 * np.eye(A.shape[1]), A.T @ b)
        np.testing.assert_allclose(fit.damped(damp).solve(b).x, expected, atol=1e-9)
    assert lstsq(A, b, memory=fit.memory, program=False).converged
    assert fit.memory.counters.programs == 1
    with pytest.raises(ValueError, match="damp"):
        fit.damped(-1)
    with pytest.raises(ValueError, match="does not hold"):
        LeastSquares(A[::-1], memory=fit.memory, program=False)


@pytest.mark.parametrize(
    ("find", "A", "sigma"), [(sla.eigsh, COVARIANCE, 0.05), (sla.eigs, GENERAL + 0j, 3 + 1j)]
)
def test_shift_and_invert_finds_numpys_eigenvalues(find, A, sigma):
    A = A[:12, :12]
    inverse, every = Solver(A, rng=0).shifted(-sigma).as_inverse(), np.linalg.eigvals(A)
    found = find(A, 2, sigma=sigma, OPinv=inverse, v0=A[0], return_eigenvectors=False)
    np.testing.assert_allclose(np.sort(found), np.sort(every[np.argsort(abs(every - sigma))[:2]]))


def test_an_inverse_raises_if_a_solve_fails():
    with pytest.raises(RuntimeError, match="did not converge"):
        Solver(MATRICES["singular"], memory=PCMCrossbar(rng=0)).as_inverse() @ B
    with pytest.raises(ValueError, match="rtol"):
        Solver(COVARIANCE, rng=0).as_inverse(rtol=-1)
