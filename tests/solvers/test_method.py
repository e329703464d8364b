"""What the default method decides: how much work to do, and when to do without the memory."""

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from memsolve import Solver, cost, gallery, solve
from memsolve.crossbar import ComputationalMemory, DatasheetDevice, IdealMemory, PCMCrossbar
from memsolve.solvers import CG
from memsolve.solvers._krylov.arnoldi import FlexibleArnoldi
from memsolve.solvers.internal import state_of

POISSON = sp.csr_array(pyamg.gallery.poisson((32, 32)))


def with_spectrum(eigenvalues):
    """A definite matrix with a diagonal of ones, so that scaling leaves it as it is."""
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(len(eigenvalues),) * 2))[0]
    A = (Q * eigenvalues) @ Q.T
    return (A + A.T) / 2 / np.sqrt(np.outer(A.diagonal(), A.diagonal()))


def repeated(block):
    return sp.csr_array(sp.kron(sp.eye_array(40), block))


def gmres_products(A, b):
    steps = []
    sla.gmres(A, b, rtol=1e-8, restart=len(b), callback=steps.append, callback_type="pr_norm")
    return len(steps) + 1


@pytest.mark.parametrize("good_products", range(0, 40, 3))
def test_a_fault_at_any_time_is_survived(good_products):
    class Failing(ComputationalMemory):
        def _program(self, matrix):
            self.chip = PCMCrossbar(rng=0).program(matrix)

        def _matvec(self, vector):
            return self.chip @ vector if self.chip.counters.matvecs < good_products else None

    A = repeated(with_spectrum(np.logspace(0, 4, 8)))
    solution = solve(A, np.sin(np.arange(320)), rtol=1e-8, memory=Failing())
    assert (solution.converged, solution.fallback) == (True, True)


@pytest.mark.parametrize(
    "A", [with_spectrum(np.logspace(0, 3.5, 400)), gallery.sample_covariance(400, 420, rng=0)]
)
def test_a_slow_solve_keeps_a_memory_that_helps(A):
    b = np.random.default_rng(1).normal(size=400)
    solution = solve(A, b, rtol=1e-8, memory=PCMCrossbar(readout="parallel", rng=0))
    assert not solution.fallback
    assert 25 < solution.digital_matvecs < gmres_products(A, b) / 3


def test_a_noisier_memory_is_never_clearly_better():
    A, b = gallery.gaussian_process_kernel(120, rng=0), np.random.default_rng(0).normal(size=120)
    devices = (DatasheetDevice(programming_error=error) for error in np.geomspace(0.5, 4, 20))
    chips = (PCMCrossbar(each, signs="differential", readout="parallel", rng=0) for each in devices)
    counts = [solve(A, b, memory=chip, fallback=False).digital_matvecs for chip in chips]
    assert (np.maximum.accumulate(counts) - counts).max() <= 1


def test_poisson_costs_little_more_than_with_the_best_fixed_cg():
    def energy(inner):
        memory = PCMCrossbar(readout="parallel", dac_bits=8, adc_bits=8, rng=0)
        solver = Solver(POISSON, memory=memory, inner=inner)
        return cost.estimate(solver, solver.solve(np.ones(1024))).energy

    assert energy(None) <= 1.2 * min(energy(CG(steps)) for steps in (8, 12, 16, 20, 25))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("skew", [0, 0.01j])
def test_the_quick_scaling_of_a_dense_matrix_is_that_of_its_sparse_form(sign, skew):
    A = gallery.model_covariance(300) + skew * (np.eye(300, k=2) - np.eye(300, k=-2))
    A[5, :5] = A[5, 6:] = A[:5, 5] = A[6:, 5] = 0  # a row with nothing to program
    dense, sparse = (state_of(Solver(sign * M, memory=IdealMemory())) for M in (A, sp.csr_array(A)))
    vectors = np.random.default_rng(1).normal(size=(2, 300)).astype(A.dtype)
    found = dense.system.inner.multiply(vectors)
    np.testing.assert_allclose(found, sparse.system.inner.multiply(vectors), atol=1e-12)
    np.testing.assert_allclose(found, dense.system.multiply(vectors), atol=1e-12)
    assert dense.system.is_hermitian
    assert dense.setup.scaling_operations == 3 * A.size


@pytest.mark.parametrize("shift", [0, 1e3, 1e3j])
def test_the_basis_stays_orthogonal_and_the_residual_recurrence_holds(shift):
    A = (
        with_spectrum(np.logspace(0, 10, 120))
        + np.triu(np.random.default_rng(1).normal(size=(120, 120))) / 50
    )
    A, start = A + shift * np.eye(120), np.eye(1, 120, dtype=np.result_type(shift, float))
    arnoldi, basis = FlexibleArnoldi(start, 100), [start[0]]
    for _ in range(100):
        arnoldi.extend(arnoldi.newest, lambda vectors: vectors @ A.T)
        basis.append(arnoldi.newest[0])
    left = arnoldi.running_residuals
    np.testing.assert_allclose(np.conj(basis) @ np.transpose(basis), np.eye(101), atol=1e-12)
    np.testing.assert_allclose(left, start - arnoldi.solutions() @ A.T, atol=1e-9)
