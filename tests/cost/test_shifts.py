"""Sequences of shifted systems, against the same systems compared one by one."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, cg

from memsolve import LeastSquares, Solver, cost, gallery
from memsolve.crossbar import HostMemory, IdealMemory, PCMCrossbar

N = 60
A, B = gallery.sample_covariance(N, rng=0), np.random.default_rng(1).normal(size=(N, 4))
VECTORS = np.random.default_rng(2).uniform(0.1, 1, (4, N))
ARITHMETIC = cost.Hardware(host=replace(cost.CPU, operation_energy=1e-12, dram_energy=0))


def compare(matrix, b, shifts, hardware=None, **options):
    return cost.compare(Solver(matrix, memory=IdealMemory()), b, hardware, shifts=shifts, **options)


def solved(comparison):
    return {rival.name: rival for rival in comparison.rivals if rival.converged}


def test_a_sequence_is_the_sum_of_its_systems_with_one_set_up():
    whole = compare(A, B, VECTORS, solves=3)
    ones = [compare(A + np.diag(d), b, None) for d, b in zip(VECTORS, B.T, strict=True)]
    for d, b, x in zip(VECTORS, B.T, whole.solution.x.T, strict=True):
        np.testing.assert_allclose(x, np.linalg.solve(A + np.diag(d), b), atol=1e-8)
    for name in ("dense Cholesky", "Jacobi CG"):
        apart = sum(solved(one)[name].setup_energy + solved(one)[name].energy for one in ones)
        assert (solved(whole)[name].setup_energy, solved(whole)[name].energy) == (
            0,
            pytest.approx(apart, rel=0.05),
        )
    mixed = whole.estimate
    assert mixed.programming_energy == ones[0].estimate.programming_energy
    cheapest = min(rival.setup_energy + 3 * rival.energy for rival in solved(whole).values())
    assert whole.gain == pytest.approx(cheapest / (mixed.programming_energy + 3 * mixed.energy))
    assert "3 sequences of 4 systems" in repr(whole)
    assert dict(whole.omitted)["eigendecomposition"] == "the shifts are vectors"


def test_a_shifted_solver_meets_the_rivals_of_the_shifted_matrix():
    solver = Solver(A, memory=IdealMemory())
    shifted = solved(cost.compare(solver.shifted(VECTORS[0]), B[:, 0]))
    for name, rival in solved(compare(A + np.diag(VECTORS[0]), B[:, 0], None)).items():
        if "host" not in name and "control" not in name:
            assert shifted[name].energy == pytest.approx(rival.energy, rel=0.05)


def test_sixty_scalar_shifts_take_the_products_of_the_hardest_and_are_a_no():
    shifts, b = np.geomspace(1, 0.01, 60), B[:, 0]
    memory = PCMCrossbar(readout="parallel", rng=0)
    solver = Solver(A, memory=memory, outer_memory=HostMemory("float32"))
    comparison = cost.compare(solver, b, shifts=shifts)
    cg(A + 0.01 * np.eye(N), b, rtol=1e-10, callback=(steps := []).append)
    assert solved(comparison)["multi-shift CG"].digital_matvecs == pytest.approx(len(steps), abs=3)
    assert comparison.gain < 1
    assert comparison.verdict().winning_sizes is None
    assert comparison.projected(10**5).verdict().rival == "multi-shift CG"
    assert "Ruled out by its counts on three of the systems: " in repr(comparison)


@pytest.mark.parametrize("shifts", [[1, 2, 3], [1j, 1 + 2j, -0.5 + 1j]])
@pytest.mark.parametrize(
    ("matrix", "names", "operations"),
    [
        (A, {"multi-shift CG", "eigendecomposition"}, 2 / 3),
        (A + 1j * (np.triu(A) - np.tril(A)) / 9, {"multi-shift CG", "eigendecomposition"}, 8 / 3),
        (np.triu(A) + A, {"multi-shift FOM", "Hessenberg form"}, 5 / 3),
    ],
)
def test_scalar_shifts_share_a_krylov_space_or_a_reduction(matrix, names, operations, shifts):
    rivals = solved(compare(matrix, np.outer(B[:, 0], [1, -2, 3]), shifts, ARITHMETIC))
    assert names <= set(rivals)
    [reduced] = (rivals[name] for name in names if "multi" not in name)
    assert reduced.setup_energy == pytest.approx(operations * N**3 * 1e-12)


def test_a_krylov_space_may_end_after_one_step():
    assert solved(compare(np.eye(3), np.ones(3), [1j, 2]))["multi-shift CG"].digital_matvecs == 1


def test_an_old_factorisation_serves_until_the_shift_has_moved_far():
    near = solved(compare(A, B, 1 + VECTORS * 1e-5, ARITHMETIC))["old factorisation"]
    assert near.setup_energy == pytest.approx(N**3 / 6 / 2 * 1e-12)
    assert near.digital_matvecs <= 3 * 4
    far = solved(compare(A, B, 10 ** (9 * VECTORS - 4), ARITHMETIC))["old factorisation"]
    assert far.energy > near.energy + 3 * near.setup_energy


def test_a_singular_kernel_keeps_one_low_rank_factor_for_all_its_shifts():
    kernel = gallery.gaussian_process_kernel(150, length_scale=2, noise=0, rng=0)
    shifts = np.random.default_rng(0).uniform(0.1, 1, (3, 150))
    rivals = solved(compare(kernel, np.ones(150), shifts))
    assert min(r.digital_matvecs for name, r in rivals.items() if "low-rank" in name) <= 3 * 4


def test_sparse_matrices_and_operators_are_shifted_too():
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
    assert {"band Cholesky", "old factorisation"} <= set(solved(compare(chain, B, VECTORS)))
    solver = Solver(aslinearoperator(A), approximation=A, memory=IdealMemory())
    rivals = solved(cost.compare(solver, B, shifts=VECTORS, operator_entries=N * N))
    assert rivals["stand-in Cholesky CG"].digital_matvecs == 4


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shifts": 1.0}, TypeError, "for each system"),
        ({"shifts": []}, ValueError, "empty"),
        ({"shifts": [1, 2]}, ValueError, "each of the 2 shifts"),
        ({"shifts": [1, 2, np.nan, 4]}, ValueError, r"shifts\[2\]"),
        ({"shifts": np.ones((4, 3))}, ValueError, r"shifts\[0\]"),
        ({"shifts": VECTORS, "x0": B[:, :2]}, ValueError, "x0 has shape"),
    ],
)
def test_bad_shifts_are_refused_before_the_memory_is_used(options, error, message):
    solver = Solver(A, memory=IdealMemory())
    with pytest.raises(error, match=message):
        cost.compare(solver, B, **options)
    assert solver.memory.counters.matvecs == 0
    with pytest.raises(TypeError, match="damped"):
        cost.compare(LeastSquares(A, memory=IdealMemory()), B, shifts=VECTORS)
