"""The paper's method and experiments."""

import numpy as np
import pytest
import scipy.sparse.linalg as sla

from memsolve import ConvergenceWarning, Status, gallery, solve
from memsolve.crossbar import IdealMemory, PCMCrossbar, PCMDevice
from memsolve.solvers import CG, GMRES

PAPER = {"rtol": 0, "atol": 1e-5, "scaling": "none", "outer": "refinement"}


def uniform(size, seed=0):
    return np.random.default_rng(seed).uniform(size=size)


def test_the_gallery_follows_the_formula():
    i, j = np.indices((40, 40)) + 1
    expected = np.where(i == j, 1 + np.sqrt(i), 1 / np.maximum(abs(i - j), 1))
    np.testing.assert_array_equal(gallery.model_covariance(40), expected)


@pytest.mark.parametrize("size", [1, 2, 7, 64])
def test_the_gallery_operator_is_the_same_matrix(size):
    dense, operator = gallery.model_covariance(size), gallery.model_covariance_operator(size)
    np.testing.assert_allclose(operator @ (1j * np.eye(size)), 1j * dense, atol=1e-13)
    np.testing.assert_allclose(operator.T @ np.eye(size), dense, atol=1e-13)
    np.testing.assert_array_equal(operator.band(3).toarray(), np.tril(np.triu(dense, -3), 3))


@pytest.mark.parametrize("scaling", ["none", "jacobi"])
@pytest.mark.parametrize("method", ["cg", "gmres"])
def test_whole_histories_match_scipy_inside_refinement(method, scaling):
    A, b = gallery.model_covariance(120), uniform(120)
    band = np.tril(np.triu(A, -12), 12)
    rows = 1 / np.diag(A) if scaling == "jacobi" else np.ones(120)
    x, expected = np.zeros(120), [np.linalg.norm(b)]
    while expected[-1] > 1e-5:
        limits = {"maxiter": 5} if method == "cg" else {"restart": 5, "maxiter": 1}
        x += getattr(sla, method)(rows[:, None] * band, rows * (b - A @ x), rtol=0, **limits)[0]
        expected.append(np.linalg.norm(b - A @ x))

    inner = CG(5) if method == "cg" else GMRES(5)
    solution = solve(
        A, b, band=12, inner=inner, memory=IdealMemory(), **PAPER | {"scaling": scaling}
    )
    np.testing.assert_allclose(solution.residuals, expected, rtol=1e-6)
    assert solution.digital_matvecs == solution.refinements == len(expected) - 1
    assert solution.analog_matvecs == 5 * solution.refinements


@pytest.mark.parametrize(
    ("size", "band", "copies", "steps", "devices"),
    [(500, None, 4, 5, 1_000_000), (500, 12, 4, 5, 49_376), (5000, 12, 8, 10, 998_752)],
)
def test_ten_seeds_of_ten_converge(size, band, copies, steps, devices):
    A = gallery.model_covariance_operator(size) if band else gallery.model_covariance(size)
    counts = []
    for seed in range(10):
        memory, b = PCMCrossbar(devices_per_element=copies, rng=seed), uniform(size, seed)
        solution = solve(A, b, band=band, inner=CG(steps), memory=memory, **PAPER)
        assert np.linalg.norm(b - A @ solution.x) <= 1e-5
        assert memory.device_count == devices
        assert memory.counters.calibrations == solution.refinements
        counts.append(solution.refinements)
    assert 10 <= np.median(counts) <= 45


@pytest.mark.filterwarnings("ignore::memsolve.ConvergenceWarning")
def test_accuracy_is_limited_only_by_float64():
    A, b = gallery.model_covariance(500), uniform(500)
    solution = solve(A, b, inner=CG(5), rng=0, **PAPER | {"atol": 1e-15})
    assert np.linalg.norm(solution.x - np.linalg.solve(A, b)) <= 5e-15
    is_within = np.linalg.norm(b - A @ solution.x) <= 1e-15
    assert solution.status is (Status.CONVERGED if is_within else Status.STAGNATED)


@pytest.mark.parametrize("options", [{}, {"outer": "refinement", "scaling": "jacobi"}], ids=str)
def test_ten_thousand_equations_with_a_digital_diagonal(options):
    A, memory = gallery.model_covariance_operator(10_000), PCMCrossbar(rng=0)
    assert solve(A, uniform(10_000), band=12, memory=memory, **options).converged
    assert memory.device_count == 959_376


@pytest.mark.parametrize("seed", range(5))
def test_the_default_method_needs_at_most_eight_products(seed):
    A = gallery.model_covariance_operator(5000)
    solution = solve(A, uniform(5000, seed), band=12, rtol=0, atol=1e-5, rng=seed)
    assert solution.digital_matvecs <= 8
    assert not solution.fallback


def test_divergence_stops_early_with_the_best_iterate_and_one_warning():
    A, b = gallery.model_covariance(300), uniform(300)
    memory = PCMCrossbar(PCMDevice(reset_conductance=0, current_spread=0), rng=0)
    with pytest.warns(ConvergenceWarning, match="diverged") as caught:
        solution = solve(A, b, approximation=A / 4, inner=CG(5), memory=memory, **PAPER)
    assert [warning.filename for warning in caught] == [__file__]
    assert solution.status is Status.DIVERGED
    assert solution.refinements < 30
    assert np.linalg.norm(b - A @ solution.x) == pytest.approx(solution.residuals.min())
