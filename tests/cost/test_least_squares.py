"""Least squares against its rivals, in sweeps and in plots."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

import memsolve
from memsolve import LeastSquares, cost, plot
from memsolve.crossbar import IdealMemory, PCMCrossbar, PCMDevice

A = (np.random.default_rng(0).normal(size=(150, 20)) + 1) * np.logspace(0, 2, 20)
B = np.random.default_rng(1).normal(size=150)
CACHE = 0.35 * 18.5e-12  # J for a bit
PRODUCT = A.size * (50e-12 + 64 * CACHE)  # J on the CPU


def compare(A, b, device=None, **options):
    memory = PCMCrossbar(device, readout="parallel", rng=0)
    return cost.compare(LeastSquares(A, memory=memory, **options), b)


def test_lsqr_gets_the_steps_that_scipy_needs():
    comparison, scaled = compare(A, B), A / np.linalg.norm(A, axis=0)

    def is_enough(steps):
        left = B - scaled @ lsqr(scaled, B, atol=0, btol=0, conlim=0, iter_lim=steps)[0]
        return np.linalg.norm(A.T @ left) <= 1e-10 * np.linalg.norm(A.T @ B)

    steps = next(filter(is_enough, range(1, 100)))
    assert comparison.best.name == "scaled LSQR"
    assert comparison.best.digital_matvecs == pytest.approx(2 * steps + 1, abs=2)
    products = comparison.estimate.parts["digital products"].energy
    assert products == pytest.approx(comparison.solution.digital_matvecs * PRODUCT)


def test_the_normal_equations_are_priced_by_their_arithmetic_and_win():
    comparison = compare(A, B)
    [direct] = (rival for rival in comparison.rivals if rival.name == "normal equations, Cholesky")
    operations, traffic = 150 * 20 * 21 / 2 + 20**3 / 6, 8 * (A.size + 20**2 / 2 + 20**2)
    assert direct.setup_energy == pytest.approx(operations * 50e-12 + traffic * 8 * CACHE)
    assert (direct.converged, direct.digital_matvecs) == (True, 1)
    assert comparison.verdict().rival == "normal equations, Cholesky"
    assert comparison.gain < 1


@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize(
    "matrix",
    [A.T, np.c_[A, A[:, :2], 0 * B], A + 1j * A[::-1], sp.random(150, 90, 0.02, random_state=0)],
    ids=["wide", "dependent", "complex", "sparse"],
)
def test_both_kinds_of_rival_solve_any_shape(matrix, damp):
    b = np.c_[B, 0 * B][: matrix.shape[0]]
    comparison = compare(matrix, b, damp=damp)
    assert comparison.solution.converged
    solved = {rival.name for rival in comparison.rivals if rival.converged}
    assert {"scaled LSQR", "normal equations, Cholesky", comparison.control.name} <= solved
    assert repr(comparison).startswith("Model estimate: for 1 right-hand side, the memory loses")


def smoothing(n):
    slopes = sp.diags_array([-3.0, 3.0], offsets=[0, 1], shape=(n - 1, n))
    return sp.vstack([slopes, sp.eye_array(n)]).tocsr()


def test_neither_the_container_nor_an_empty_column_hides_the_normal_equations():
    matrix, b = smoothing(75), B[:149]
    padded = sp.hstack([matrix, sp.csr_array((149, 1))])
    sparse, dense, wider = (compare(each, b) for each in (matrix, matrix.toarray(), padded))
    for other in (dense, wider):
        assert other.verdict().rival == sparse.verdict().rival == "normal equations, band Cholesky"
        assert other.gain == pytest.approx(sparse.gain, rel=0.25)


def test_rounded_normal_equations_take_more_refinements():
    products = {rival.name: rival.digital_matvecs for rival in compare(A, B).rivals}
    assert 1 < products["normal equations, float32 Cholesky"] <= 7
    assert products["normal equations, float16 Cholesky"] > 7


def test_qr_takes_over_from_the_normal_equations_at_its_textbook_price():
    left, _, right = np.linalg.svd(A, full_matrices=False)
    matrix = left * np.logspace(0, -9, 20) @ right
    host = replace(cost.CPU, dram_energy=0)
    fit = LeastSquares(matrix, memory=IdealMemory())
    comparison = cost.compare(fit, B, cost.Hardware(host=host), rtol=1e-20, maxiter=5)
    [qr] = (rival for rival in comparison.rivals if rival.name == "dense QR")
    assert qr.setup_energy == pytest.approx((150 * 20**2 - 20**3 / 3) * 50e-12)
    assert qr.energy == pytest.approx((2 * 150 * 20 - 20**2 / 2 + 150) * 50e-12)


def test_plain_lsqr_serves_a_wide_ridge_problem():
    matrix, damp = (
        sp.random_array(
            (60, 240), density=0.1, random_state=np.random.default_rng(0), format="csr"
        ),
        0.05,
    )
    steps = lsqr(matrix, B[:60], damp=damp, atol=1e-12, btol=1e-12)[2]
    best = compare(matrix, B[:60], damp=damp).best
    assert best.name == "LSQR"
    assert best.digital_matvecs <= 2 * steps + 1


def test_a_first_guess_shortens_lsqr():
    fit, near = LeastSquares(A, memory=IdealMemory()), np.linalg.pinv(A) @ B * (1 + 1e-7)
    cold, warm = (cost.compare(fit, B, x0=x0).best for x0 in (None, near))
    assert warm.digital_matvecs < 0.7 * cold.digital_matvecs


def test_a_dead_chip_does_not_beat_its_control():
    assert compare(A, B, PCMDevice(stuck_at_reset=1)).control.energy_gain <= 1.02


def test_the_plots_speak_of_the_normal_residual():
    comparison = compare(A, B)
    ax = plot.convergence(comparison)
    assert "normal residual" in ax.get_ylabel()
    assert ax.lines[0].get_ydata()[0] == pytest.approx(np.linalg.norm(A.T @ B))
    assert "scaled LSQR" in ax.get_legend_handles_labels()[1]
    assert plot.cost_breakdown(comparison).patches
    plt.close("all")


@pytest.mark.parametrize(("matrix", "options"), [(A, {}), (A[:20], {"damp": 30})])
def test_a_sweep_fits_a_rectangular_or_a_damped_problem(matrix, options):
    grid, seen = {"adc_bits": [3, 10], "readout": ["parallel"]}, []
    table = memsolve.sweep(matrix, B[: len(matrix)], grid, callback=seen.append, rng=0, **options)
    gram = matrix.T @ matrix + options.get("damp", 0) ** 2 * np.eye(20)
    np.testing.assert_allclose(
        seen[-1], np.linalg.solve(gram, matrix.T @ B[: len(matrix)]), atol=1e-8
    )
    assert table.converged.all()
    assert table.digital_matvecs[0] > table.digital_matvecs[1]
    assert (table.energy > 0).all()
    with pytest.raises(TypeError, match=r"band.*least squares"):
        memsolve.sweep(matrix, B[: len(matrix)], grid, band=2, **options)
