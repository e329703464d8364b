"""Hard cases get the right answer, or a true status with a finite x."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from memsolve import ConvergenceWarning, Status, gallery, solve
from memsolve.crossbar import IdealMemory, PCMCrossbar
from memsolve.solvers import CG, GMRES

MODEL, ONES = gallery.model_covariance(30), np.ones(30)
LAPLACIAN = sp.csgraph.laplacian(np.eye(30, k=1) + np.eye(30, k=-1))
ZERO_ROW = MODEL * (np.arange(30) != 4)[:, None]
SHIFT = np.roll(np.eye(30), 1, axis=0)
ROWS = np.logspace(-100, 100, 30)[:, None]

SOLVABLE = {
    "one equation": ([[-3.0]], [6.0]),
    "identity": (np.eye(30), ONES),
    "diagonal": (np.diag(np.logspace(-9, 9, 30) * (-1) ** np.arange(30)), ONES),
    "permutation": (SHIFT, np.eye(30)[0]),
    "rotation": ([[0, 1], [-1, 0]], [1, 0]),
    "eigenvector": (MODEL, np.linalg.eigh(MODEL)[1][:, 3]),
    "real breakdown": (np.eye(30) + 1, ONES),
    "complex breakdown": (1j * np.eye(30) + 1, (1 - 2j) * ONES),
    "triangular": (np.triu(MODEL), ONES),
    "consistent singular": (LAPLACIAN, LAPLACIAN @ np.sqrt(np.arange(30))),
    "consistent zero row": (ZERO_ROW, ZERO_ROW @ ONES),
    "consistent zero column": (ZERO_ROW.T, ZERO_ROW.T @ ONES),
    "rank one": (np.ones((30, 30)), ONES),
    "hilbert": (scipy.linalg.hilbert(12), scipy.linalg.hilbert(12).sum(axis=1)),
    "tiny": (1e-150 * MODEL, 1e-150 * ONES),
    "huge": (1e150 * MODEL, 1e150 * ONES),
    "tiny over huge": (1e150 * MODEL, 1e-150 * ONES),
    "huge over tiny": (1e-150 * MODEL, 1e150j * ONES),
    "subnormal complex": (1e-310j * MODEL, 1e-300 * ONES),
    "uneven rows": (ROWS * MODEL, ROWS * MODEL @ ONES),
}
UNSOLVABLE = {
    "zero matrix": (np.zeros((3, 3)), np.ones(3)),
    "inconsistent singular": (LAPLACIAN, np.arange(30.0)),
    "inconsistent zero row": (ZERO_ROW, ONES),
    "nilpotent": (np.eye(30, k=1), ONES),
    "large hilbert": (scipy.linalg.hilbert(30), (-1.0) ** np.arange(30)),
    "x overflows": (1e-200 * MODEL, 1e200 * ONES),
    "x underflows": (1e200 * MODEL, 1e-200 * ONES),
}
METHODS = [
    {"scaling": "none"},
    {"scaling": "none", "inner": CG(4)},
    {"inner": GMRES(50), "fallback": False},
    {"outer": "refinement"},
    {"outer": "refinement", "scaling": "none", "inner": CG(4)},
    {"outer": "refinement", "scaling": "none", "inner": GMRES(4)},
]


def solve_and_verify(A, b, *, rtol=1e-10, atol=0.0, **options):
    """Solve, and check every claim of the solution with an independent norm."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = solve(A, b, rtol=rtol, atol=atol, **options)
    assert [w.category for w in caught] == ([] if solution.converged else [ConvergenceWarning])
    assert np.isfinite(solution.x).all()
    A, b = A if sp.issparse(A) else np.asarray(A), np.asarray(b)
    residual, size = scipy.linalg.norm(b - A @ solution.x), scipy.linalg.norm(b)
    rounding = 1e-15 * scipy.linalg.norm(abs(A) @ abs(solution.x) + abs(b))
    assert abs(residual - solution.residual_norm) <= rounding
    assert residual <= size + rounding
    if solution.converged:
        assert residual <= max(rtol * size, atol) * (1 + 1e-12)
    return solution


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("name", SOLVABLE | UNSOLVABLE)
def test_the_default_method(name, ideal, form):
    A, b = (SOLVABLE | UNSOLVABLE)[name]
    solution = solve_and_verify(form(A), b, memory=IdealMemory() if ideal else PCMCrossbar(rng=0))
    assert solution.converged == (name in SOLVABLE)
    assert solution.status is not Status.MAX_ITERATIONS


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("name", SOLVABLE | UNSOLVABLE)
def test_other_methods_tell_the_truth(name, ideal, options):
    memory = IdealMemory() if ideal else PCMCrossbar(rng=0)
    solution = solve_and_verify(
        *(SOLVABLE | UNSOLVABLE)[name], memory=memory, maxiter=60, **options
    )
    if name in ("one equation", "identity", "tiny", "huge", "tiny over huge", "real breakdown"):
        assert solution.converged


def test_an_inconsistent_system_comes_near_its_least_residual():
    A, b = UNSOLVABLE["inconsistent singular"]
    least = np.linalg.norm(b - A @ np.linalg.lstsq(A, b, rcond=None)[0])
    assert solve_and_verify(A, b, rng=0).residual_norm < 1.05 * least


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
def test_nothing_to_do(outer):
    zero = solve(MODEL, 0 * ONES, x0=ONES, outer=outer, rtol=0)
    assert (zero.converged, zero.digital_matvecs, zero.x.any()) == (True, 0, False)
    exact = solve(MODEL, MODEL @ ONES, x0=ONES, outer=outer)
    assert (exact.converged, exact.refinements, exact.digital_matvecs) == (True, 0, 1)
    np.testing.assert_array_equal(exact.x, ONES)


def test_a_diagonal_matrix_leaves_nothing_to_program():
    memory = PCMCrossbar()
    solution = solve(*SOLVABLE["diagonal"], memory=memory)
    assert (memory.device_count, solution.analog_matvecs, solution.fallback) == (0, 0, False)


@pytest.mark.parametrize("outer", ["flexible", "refinement"])
@pytest.mark.parametrize("maxiter", [0, 1, 3])
def test_maxiter_returns_the_best_iterate(outer, maxiter):
    solution = solve_and_verify(MODEL, ONES, outer=outer, maxiter=maxiter, rng=0)
    assert (solution.status, solution.refinements) == (Status.MAX_ITERATIONS, maxiter)
    assert solution.residual_norm == solution.residuals.min() <= 0.2**maxiter * np.sqrt(30)


def test_a_tolerance_beyond_float64_stagnates_soon_and_blames_no_memory():
    solution = solve_and_verify(
        gallery.model_covariance(200), np.sqrt(np.arange(200)), rtol=0, rng=0
    )
    assert (solution.status, solution.fallback) == (Status.STAGNATED, False)
    assert solution.refinements < 80
    assert solution.residual_norm < 1e-13


ENTRIES = st.one_of(st.integers(-2, 2).map(float), st.floats(-10, 10), st.floats(-1e150, 1e150))


@given(
    data=st.data(),
    size=st.integers(1, 6),
    is_sparse=st.booleans(),
    phase=st.sampled_from([1, 1, 1j]),
    rtol=st.sampled_from([0, 1e-14, 1e-10, 1e-2]),
    atol=st.sampled_from([0, 1e-8]),
    options=st.sampled_from([{}, {}, {}, {"band": 1}, *METHODS]),
)
def test_converged_implies_the_inequality_and_arrays_never_change(
    data, size, is_sparse, phase, rtol, atol, options
):
    A = data.draw(arrays(float, (size, size), elements=ENTRIES))
    A = np.tril(A) + phase * np.triu(A, 1)
    b, x0 = data.draw(arrays(float, (2, size), elements=ENTRIES))
    matrix = sp.csr_array(A) if is_sparse else A.copy()
    given_b, given_x0 = b.copy(), x0.copy()
    solve_and_verify(
        matrix, given_b, x0=given_x0, rtol=rtol, atol=atol, maxiter=40, rng=0, **options
    )
    np.testing.assert_array_equal(matrix.toarray() if is_sparse else matrix, A)
    np.testing.assert_array_equal([given_b, given_x0], [b, x0])
