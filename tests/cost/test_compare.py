"""Baselines against matrices whose Krylov spaces have a known size, and against SciPy itself."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, cg, gmres

from memsolve import Solver, cost, gallery
from memsolve.crossbar import IdealMemory, PCMCrossbar

N = 200
A, B = gallery.model_covariance(N), np.random.default_rng(0).uniform(size=N)


def compare(matrix, b, **options):
    return cost.compare(Solver(matrix, memory=IdealMemory()), b, **options)


def names(comparison):
    return [(baseline.name, baseline.converged) for baseline in comparison.baselines]


def test_cg_takes_a_step_for_each_eigenvalue():
    plain, jacobi = compare(np.diag(np.repeat([1.0, 2.0, 5.0], 4)), np.ones(12)).baselines
    assert (plain.digital_matvecs, plain.vector_operations) == (3, 12 * (1 + 3 * 6))
    assert (jacobi.digital_matvecs, jacobi.vector_operations) == (1, 12 * (1 + 7))
    operations, moved = 3 * 12 + 228, 3 * 12 * (8 + 4) + 228 * 16  # all in the cache
    assert plain.energy == pytest.approx(operations * 50e-12 + moved * 8 * 0.35 * 18.5e-12, 1e-9, 0)
    assert plain.time == pytest.approx(moved / 2e11, 1e-9, 0)


def test_gmres_takes_every_step_on_a_cyclic_shift():
    comparison = compare(np.roll(np.eye(5), 1, axis=0), np.eye(5)[0])
    assert names(comparison) == [("GMRES", True), ("Jacobi GMRES", True)]
    plain = comparison.baselines[0]
    np.testing.assert_allclose(plain.residuals, [1, 1, 1, 1, 1, 0], atol=1e-15)
    assert plain.digital_matvecs == 5 + 1
    assert plain.vector_operations == 5 * (1 + sum(2 * j + 4 for j in range(1, 6)) + 5)


def test_a_gmres_restart_starts_its_basis_anew():
    shift = sp.csr_array(np.roll(np.eye(300), 1, axis=0))
    plain = compare(shift, np.eye(300)[0], maxiter=203).baselines[0]
    steps = [*range(1, 201), 1, 2, 3]
    assert (plain.converged, plain.digital_matvecs) == (False, 203 + 2)
    assert plain.vector_operations == 300 * (1 + sum(2 * j + 4 for j in steps) + 2 * 5)


def test_cg_histories_are_true_residuals_to_the_same_tolerance():
    comparison = compare(A, B, rtol=0, atol=1e-5)
    assert comparison.solution.residual_norm <= comparison.tolerance == 1e-5
    for baseline, M in zip(comparison.baselines, (None, np.diag(1 / A.diagonal())), strict=True):
        iterates = [np.zeros(N)]
        cg(A, B, rtol=0, atol=1e-5, M=M, callback=lambda x, seen=iterates: seen.append(x.copy()))
        expected = np.linalg.norm(B - np.array(iterates) @ A, axis=1)
        np.testing.assert_allclose(baseline.residuals, expected, rtol=1e-3)
        assert baseline.digital_matvecs == len(iterates) - 1


def test_jacobi_gmres_is_gmres_on_scaled_columns():
    matrix, history = np.triu(A) * (1 + 1j), [1.0]
    scaled = matrix / matrix.diagonal()
    gmres(scaled, B, rtol=1e-8, restart=N, callback=history.append, callback_type="pr_norm")
    jacobi = compare(matrix, B, rtol=1e-8).baselines[1]
    np.testing.assert_allclose(jacobi.residuals / np.linalg.norm(B), history, rtol=1e-4)


def test_gmres_follows_a_failed_cg():
    # The first direction has zero curvature.
    matrix = np.eye(4)
    matrix[0, 1] = matrix[1, 0] = 2
    comparison = compare(matrix, [1.0, -1, 1, 1])
    assert names(comparison)[:2] == [("CG", False), ("GMRES", True)]
    assert math.isnan(comparison.baselines[0].energy_gain)


def test_a_tolerance_beyond_float64_is_a_failure_for_all():
    comparison = compare(A[:30, :30], B[:30], rtol=1e-20, maxiter=100)
    assert not any(converged for _, converged in names(comparison))
    assert comparison.best is None
    assert "wins" not in repr(comparison)


def test_payback_is_the_first_count_that_covers_the_programming():
    memory = PCMCrossbar(readout="parallel", rng=0)
    comparison = cost.compare(Solver(gallery.model_covariance(500), memory=memory), np.ones(500))
    mixed, plain = comparison.estimate, comparison.baselines[0]
    for quantity in ("energy", "time"):
        ours, theirs = getattr(mixed, quantity), getattr(plain, quantity)
        once, count = (
            getattr(mixed, f"programming_{quantity}"),
            getattr(plain, f"{quantity}_payback"),
        )
        assert getattr(plain, f"{quantity}_gain") == theirs / ours
        assert once + count * ours <= count * theirs
        assert once + (count - 1) * ours > (count - 1) * theirs
    assert comparison.best.name == "Jacobi CG"


def test_a_loss_is_called_a_loss():
    comparison = cost.compare(Solver(A[:60, :60], rng=0), B[:60])  # a serial readout takes seconds
    assert comparison.best.time_gain < 1
    assert comparison.best.time_payback == math.inf
    assert f"loses {1 / comparison.time_gain:,.0f}× in time" in repr(comparison)
    assert repr(comparison).startswith("Model estimate")


def test_the_columns_of_a_block_share_each_pass():
    single, block = compare(A, B), compare(A, np.c_[B, B, B])
    one_pass = N * (N + 1) / 2 * 64 * 0.35 * 18.5e-12
    saved = 2 * single.best.digital_matvecs * one_pass
    assert block.best.energy == pytest.approx(3 * single.best.energy - saved)
    ours = block.estimate.parts["digital products"].energy
    passes = block.solution.digital_matvecs / 3
    assert ours == pytest.approx(passes * (3 * N * N * 50e-12 + one_pass))


def test_a_complex_vector_takes_two_real_products():
    assert compare(A, 1j * B).best.digital_matvecs == 2 * compare(A, B).best.digital_matvecs


def test_nothing_to_solve_is_a_tie():
    assert compare(A, np.zeros(N)).best.energy_gain == 1
    with pytest.raises(ValueError, match="no right-hand side"):
        compare(A, np.zeros((N, 0)))


def test_operators_are_preconditioned_where_they_give_a_diagonal():
    banded = Solver(gallery.model_covariance_operator(N), band=3, memory=IdealMemory())
    jacobi = cost.compare(banded, B, operator_entries=N * N).baselines[1]
    assert jacobi.digital_matvecs == compare(A, B).baselines[1].digital_matvecs
    opaque = Solver(aslinearoperator(A), approximation=A, memory=IdealMemory())
    comparison = cost.compare(opaque, B, operator_entries=N * N)
    assert names(comparison) == [("CG", True)]
    assert "no preconditioned baseline" in repr(comparison)


def test_a_comparison_can_be_put_together_from_a_solve_and_baselines():
    whole = compare(A, B)
    own = cost.Comparison(whole.solution, whole.estimate, whole.baselines[:1], whole.tolerance)
    ours = whole.estimate.energy + whole.estimate.programming_energy
    assert own.gain == pytest.approx(own.best.energy / ours)
    assert own.verdict().rival == "CG"
    assert "Jacobi" not in repr(own)
