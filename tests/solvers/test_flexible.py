"""The default method."""

import tracemalloc

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.random import default_rng

from memsolve import ConvergenceWarning, Solver, Status, gallery, solve
from memsolve.crossbar import ComputationalMemory, IdealMemory, PCMCrossbar, PCMDevice
from memsolve.solvers import CG, GMRES
from memsolve.solvers._outer import flexible as _flexible

POISSON = sp.csr_array(pyamg.gallery.poisson((18, 18)))
SIZE = POISSON.shape[0]
DRIFT = sp.diags_array([-0.9, 0.9], offsets=[-1, 1], shape=POISSON.shape)
CONSTRAINTS = sp.eye_array(60, SIZE) - sp.eye_array(60, SIZE, k=100)


def spread(decades, seed=0):
    return sp.diags_array(10 ** default_rng(seed).uniform(-decades, decades, SIZE))


MATRICES = {
    "poisson": POISSON,
    "negative definite": -POISSON,
    "convection": POISSON + DRIFT,
    "helmholtz": POISSON - sp.eye_array(SIZE),
    "complex symmetric": POISSON - (0.5 + 0.3j) * sp.eye_array(SIZE),
    "hermitian": POISSON + 0.1j * DRIFT,
    "saddle point": sp.block_array([[POISSON, CONSTRAINTS.T], [CONSTRAINTS, None]]),
    "shuffled rows": (POISSON + DRIFT)[default_rng(1).permutation(SIZE)],
    "scaled rows": spread(12) @ POISSON,
    "scaled columns": POISSON @ spread(12),
    "scaled both": spread(6) @ (POISSON + DRIFT) @ spread(6, 1),
    "dense random": default_rng(2).normal(size=(80, 80)),
    "dense shuffled": (np.eye(150) + default_rng(3).normal(size=(150, 150)) / 20)[
        default_rng(4).permutation(150)
    ],
}


class Returns(ComputationalMemory):
    def __init__(self, product):
        self.product = product

    def _program(self, matrix):
        self.matrix = matrix

    def _matvec(self, vector):
        return self.product(self.matrix @ vector)


def residual(A, b, x):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


@pytest.mark.parametrize("name", MATRICES)
def test_the_memory_saves_digital_products(name):
    A = MATRICES[name]
    b = A @ default_rng(1).normal(size=A.shape[0])
    solution, digital = solve(A, b, rng=0), solve(A, b, memory=Returns(lambda y: None))
    assert residual(A, b, solution.x) <= 1e-10
    assert not solution.fallback
    assert solution.digital_matvecs < digital.digital_matvecs / 2


def test_without_a_memory_the_history_is_that_of_scipy_gmres():
    A, b, expected = MATRICES["convection"], np.ones(SIZE), []
    sla.gmres(A, b, rtol=1e-10, restart=SIZE, callback=expected.append, callback_type="pr_norm")
    solution = solve(A, b, scaling="none", memory=Returns(lambda y: None))
    np.testing.assert_allclose(solution.residuals[1:] / np.linalg.norm(b), expected, rtol=1e-3)


def test_the_history_matches_pyamg_fgmres():
    A, b, expected = MATRICES["convection"], np.ones(SIZE), []

    def inner(r):
        return sla.gmres(A, r, rtol=0, restart=6, maxiter=1)[0]

    M = sla.LinearOperator(A.shape, inner, dtype=float)
    pyamg.krylov.fgmres(A, b, tol=1e-10, M=M, maxiter=50, residuals=expected)
    solution = solve(A, b, scaling="none", inner=GMRES(6), memory=IdealMemory())
    np.testing.assert_allclose(solution.residuals, expected, rtol=1e-3)


def test_every_product_is_counted():
    calls, memory = [], PCMCrossbar(rng=0)
    operator = sla.LinearOperator(
        POISSON.shape, lambda x: calls.append(x) or POISSON @ x, dtype=float
    )
    B = default_rng(0).normal(size=(SIZE, 3))
    solution = solve(operator, B, x0=B, approximation=POISSON, memory=memory)
    assert solution.digital_matvecs == len(calls)
    assert solution.analog_matvecs == memory.counters.matvecs
    assert solution.residuals.shape == (solution.refinements + 1, 3)


def test_a_better_memory_gets_longer_inner_solves_and_needs_fewer_refinements():
    noisy = PCMCrossbar(PCMDevice(read_noise=0.1), rng=0)
    solutions = [
        solve(POISSON, np.ones(SIZE), memory=m) for m in (noisy, PCMCrossbar(rng=0), IdealMemory())
    ]
    assert (np.diff([s.refinements for s in solutions]) < 0).all()
    assert (np.diff([s.analog_matvecs / s.refinements for s in solutions]) > 0).all()


@pytest.mark.parametrize("inner", [None, CG(20)], ids=str)
def test_cg_recovers_on_an_indefinite_matrix(inner):
    A, b = MATRICES["helmholtz"], np.ones(SIZE)
    solution = solve(A, b, inner=inner, rng=0)
    assert residual(A, b, solution.x) <= 1e-10
    assert solution.refinements <= 1.2 * solve(A, b, inner=GMRES(20), rng=0).refinements


def test_a_definite_matrix_stays_hermitian():
    scales = spread(5)
    assert Solver(scales @ MATRICES["hermitian"] @ scales, rng=0)._state.system.is_hermitian
    assert Solver(-POISSON.toarray(), rng=0)._state.system.is_hermitian
    assert not Solver(MATRICES["convection"], rng=0)._state.system.is_hermitian


def test_a_large_matrix_gets_a_matching_too():
    size = 30_000
    A = sp.diags_array([1.0, 4, -1], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    A = A[default_rng(0).permutation(size)]
    assert solve(A, np.ones(size), rng=0).refinements < 10


def test_restarts_bound_the_memory(monkeypatch):
    monkeypatch.setattr(_flexible, "_CYCLE_ENTRIES", 1)
    A = sp.csr_array(pyamg.gallery.poisson((40, 40)))
    solver, b = Solver(A, inner=CG(2), rng=0), np.ones(1600)
    solver.solve(b)
    tracemalloc.start()
    solution = solver.solve(b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert residual(A, b, solution.x) <= 1e-10
    assert solution.refinements > 60
    assert peak < 100 * b.nbytes


def test_columns_share_batched_products_and_end_separately(monkeypatch):
    widths = []

    class Batched(IdealMemory):
        def _matmat(self, block):
            widths.append(block.shape[1])
            return super()._matmat(block)

    monkeypatch.setattr(_flexible, "_CYCLE_ENTRIES", 4 * 400 * (SIZE + 200))
    B = default_rng(0).normal(size=(SIZE, 7)) * [1, 0, 1e-30, 1e30, 1, 1, 1]
    solution = solve(POISSON, B, memory=Batched())
    assert max(widths) == 3
    norms = np.linalg.norm(B - POISSON @ solution.x, axis=0)
    assert (norms <= 1e-10 * np.linalg.norm(B, axis=0)).all()
    assert solution.statuses == 7 * (Status.CONVERGED,)


FAULTS = {
    "nan": lambda y: y * np.nan,
    "short": lambda y: y[1:],
    "none": lambda y: None,
    "zeros": lambda y: 0 * y,
    "negated": lambda y: -y,
    "huge": lambda y: 1e300 * y,
    "rubbish": lambda y: np.sin(1e6 * y.cumsum()),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("scaling", ["auto", "none"])
@pytest.mark.parametrize("inner", [None, CG(5), GMRES(5)], ids=str)
def test_a_useless_memory_is_given_up(fault, scaling, inner):
    b = default_rng(0).normal(size=SIZE)
    solution = solve(POISSON, b, memory=Returns(FAULTS[fault]), scaling=scaling, inner=inner)
    assert residual(POISSON, b, solution.x) <= 1e-10
    assert solution.fallback
    assert "digitally" in str(solution)
    assert solution.digital_matvecs < 90


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("options", [{"fallback": False}, {"outer": "refinement"}], ids=str)
def test_without_fallback_a_useless_memory_fails_honestly(fault, options):
    b = default_rng(0).normal(size=SIZE)
    with pytest.warns(ConvergenceWarning):
        solution = solve(POISSON, b, memory=Returns(FAULTS[fault]), maxiter=30, **options)
    assert not solution.converged
    assert not solution.fallback
    assert residual(POISSON, b, solution.x) <= 1
    if fault in ("nan", "short", "none"):
        assert solution.status is Status.MEMORY_FAULT


def test_a_memory_that_fails_midway_loses_no_progress():
    calls = iter(range(10**6))
    memory = Returns(lambda y: y if next(calls) < 25 else None)
    solution = solve(POISSON, np.ones(SIZE), memory=memory, inner=CG(10))
    assert solution.converged
    assert solution.fallback
    assert solution.residuals[3] < solution.residuals[2] < solution.residuals[0] / 10


@pytest.mark.parametrize("name", ["convection", "shuffled rows", "complex symmetric"])
def test_the_inner_solve_preconditions_other_libraries(name):
    A, calls = MATRICES[name], []
    b = np.ones(SIZE, A.dtype)
    counted = sla.LinearOperator(A.shape, lambda x: calls.append(1) or A @ x, dtype=A.dtype)
    solver = Solver(A, rng=0)
    M = solver.as_preconditioner()
    assert solver.memory.counters.matvecs == 0
    for x, info in [
        sla.gcrotmk(counted, b, M=M, rtol=1e-10, atol=0.0),
        pyamg.krylov.fgmres(counted, b, M=M, tol=1e-10, maxiter=100),
    ]:
        assert info == 0
        assert residual(A, b, x) <= 1.01e-10
    assert len(calls) < 60


def test_an_interrupt_leaves_the_solver_usable():
    def interrupt(x):
        raise KeyboardInterrupt

    A, b = gallery.model_covariance(100), np.ones(100)
    solver = Solver(A, rng=0)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(b, callback=interrupt)
    solution = solver.solve(b)
    assert residual(A, b, solution.x) <= 1e-10
    assert solution.digital_matvecs == solution.refinements + 1
