"""`lstsq` against NumPy, on every shape and rank."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from scipy.sparse.linalg import aslinearoperator, lsqr

from memsolve import ConvergenceWarning, LeastSquares, Status, lstsq
from memsolve.crossbar import (
    ComputationalMemory,
    FixedPointMemory,
    IdealMemory,
    PCMCrossbar,
    PCMDevice,
    SlicedMemory,
    TiledMemory,
)

TALL, B = default_rng(0).normal(size=(120, 30)) + 1, default_rng(1).normal(size=120)


def ridge(A, b, damp=0.0):
    A = A.toarray() if sp.issparse(A) else A
    padded = np.concatenate([b, np.zeros((A.shape[1], *b.shape[1:]))])
    return np.linalg.lstsq(np.vstack([A, damp * np.eye(A.shape[1])]), padded, rcond=None)[0]


def normal_residual(A, b, x, damp=0.0):
    adjoint = A.conj().T
    left = np.linalg.norm(adjoint @ (b - A @ x) - damp * (damp * x), axis=0)
    return left, np.linalg.norm(adjoint @ b, axis=0)


MATRICES = {
    "tall": TALL,
    "wide": TALL.T,
    "square": TALL[:30],
    "one column": TALL[:, :1],
    "one row": TALL[:1],
    "columns of all sizes": TALL * np.logspace(-3, 3, 30),
    "empty columns": TALL * (np.arange(30) % 7 > 0),
    "integers": np.rint(5 * TALL).astype(int),
    "sparse": sp.random(200, 40, 0.1, "coo", random_state=0),
    "sparse and wide": sp.random(40, 200, 0.1, "csc", random_state=0),
    "complex": TALL + 1j * default_rng(2).normal(size=TALL.shape),
    "complex and wide": sp.csr_array(TALL.T + 1j * default_rng(3).normal(size=TALL.T.shape)),
}


@pytest.mark.parametrize("damp", [0, 0.7])
@pytest.mark.parametrize("name", MATRICES)
def test_the_answer_is_numpys(name, damp):
    A = MATRICES[name]
    b = default_rng(1).normal(size=(A.shape[0], 3)) * [1, 1e-8, 0]
    for rhs in (b, b[:, 0] + 1j * b[::-1, 0]):
        solution, expected = lstsq(A, rhs, damp=damp, rtol=1e-12, rng=0), ridge(A, rhs, damp)
        assert (solution.converged, solution.fallback) == (True, False)
        error = np.linalg.norm(solution.x - expected, axis=0)
        assert (error <= 1e-7 * np.linalg.norm(expected, axis=0)).all()


@pytest.mark.parametrize(
    "memory",
    [
        PCMCrossbar(readout="parallel", signs="differential", dac_bits=8, age=1e5, rng=0),
        TiledMemory(SlicedMemory(PCMCrossbar(readout="parallel", rng=0)), (50, 20)),
        FixedPointMemory(8),
        IdealMemory(),
    ],
    ids=lambda memory: type(memory).__name__,
)
def test_the_memory_saves_exact_products(memory):
    features = np.tanh(TALL[:, :5] @ default_rng(2).normal(size=(5, 40)))
    solution = lstsq(features, B, damp=0.1, memory=memory)
    np.testing.assert_allclose(solution.x, ridge(features, B, 0.1), atol=1e-6)
    assert 3 * solution.digital_matvecs < 2 * lsqr(features, B, 0.1, 1e-10, 1e-10, iter_lim=999)[2]
    assert solution.analog_matvecs == memory.counters.matvecs > memory.counters.rmatvecs > 0


@pytest.mark.parametrize("A", [TALL, TALL.T], ids=["tall", "wide"])
@pytest.mark.parametrize("error", [0, 0.1])
def test_the_product_error_is_the_memorys(A, error):
    class Weak(IdealMemory):
        def _program(self, matrix):
            super()._program((1 - error) * matrix)

    assert lstsq(A, B[: len(A)], memory=Weak()).product_error == pytest.approx(error)


def test_every_product_with_the_matrix_is_counted():
    class Watched(np.ndarray):
        count = 0

        def __matmul__(self, other):
            Watched.count += other.size // len(other)
            return np.asarray(self) @ other

    solver = LeastSquares(TALL, rng=0)
    solver._state.exact.matrix = TALL.view(Watched)
    assert solver.solve(np.c_[B, TALL[:, 0]]).digital_matvecs == Watched.count


@pytest.mark.parametrize("damp", [0, 1e-9])
@pytest.mark.parametrize("memory", [IdealMemory(), PCMCrossbar(rng=0)], ids=["ideal", "noisy"])
def test_an_inconsistent_wide_problem_gets_the_shortest_fit_from_the_memory(memory, damp):
    centred, b = TALL[:12] - TALL[:12].mean(axis=0), B[:12] + 1
    for A, rhs in [(centred, b), (np.r_[centred, 9 * centred[:5]], B[:17])]:
        solution = lstsq(A, rhs, damp=damp, memory=memory, fallback=False)
        np.testing.assert_allclose(solution.x, np.linalg.pinv(A, 1e-12) @ rhs, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e5, 1.7e9])
@pytest.mark.parametrize("A", [TALL, TALL.T], ids=["tall", "wide"])
def test_the_unit_of_a_column_does_not_decide_convergence(A, unit):
    b, units = 3 + B[: len(A)], np.r_[unit, np.ones(A.shape[1] - 1)]
    least = np.linalg.norm(b - A @ ridge(A, b))
    assert np.linalg.norm(b - (A * units) @ lstsq(A * units, b, rng=0).x) <= least + 1e-7


@pytest.mark.filterwarnings("ignore::memsolve.ConvergenceWarning")
def test_the_returned_x_is_the_one_that_was_checked():
    for rng in map(default_rng, range(8)):
        U, V = (np.linalg.qr(rng.normal(size=shape))[0] for shape in ((40, 8), (8, 8)))
        A, b = U * np.geomspace(1, 1e-7, 8) @ V, 3 * rng.normal(size=40)
        solution = lstsq(A, b, rng=0)
        left, start = normal_residual(A, b, solution.x)
        assert solution.residual_norm == pytest.approx(left, rel=1e-9, abs=0)
        assert left <= 1e-10 * start or not solution.converged


def test_dependent_columns_get_the_best_fit():
    A = np.c_[TALL, TALL[:, :3] @ default_rng(4).normal(size=(3, 4))]
    solution, shortest = lstsq(A, B, rng=0), ridge(A, B)
    np.testing.assert_allclose(A @ solution.x, A @ shortest, atol=1e-7)
    assert np.linalg.norm(solution.x) < 10 * np.linalg.norm(shortest)


@pytest.mark.parametrize(("size", "b_size"), [(1e-170, 1e-170), (1e170, 1e170), (1e-150, 1e100)])
def test_scale_does_not_matter(size, b_size):
    for A, b in ((TALL, B), (TALL.T, B[:30])):
        x = lstsq(size * A, b_size * b, rng=0).x
        np.testing.assert_allclose(x * (size / b_size), ridge(A, b), atol=1e-8)


@settings(max_examples=120)
@given(
    st.tuples(st.integers(1, 12), st.integers(1, 12), st.integers(0, 12)),
    st.integers(0, 14),
    st.sampled_from([0, 1e-9, 1e-2]),
    st.sampled_from([1e-6, 1e-10, 1e-17]),
    st.integers(0, 2**32),
)
def test_a_verdict_is_never_wrong(sizes, decades, damp, rtol, seed):
    (rows, columns, rank), rng = sizes, default_rng(seed)
    A = (
        rng.normal(size=(rows, rank))
        * np.logspace(0, -decades, rank)
        @ rng.normal(size=(rank, columns))
    )
    b = rng.normal(size=rows)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = lstsq(A, b, damp=damp, rtol=rtol, rng=seed)
    left, start = normal_residual(A, b, solution.x, damp)
    assert solution.residual_norm == pytest.approx(left, rel=1e-9, abs=0)
    assert left <= (rtol if solution.converged else 1) * start * (1 + 1e-12)
    assert [w.category for w in caught] == [ConvergenceWarning] * (not solution.converged)
    assert solution.converged or decades > 3 or rtol < 1e-10


def test_a_dead_memory_is_given_up_and_named():
    solution = lstsq(TALL, B, memory=PCMCrossbar(PCMDevice(stuck_at_reset=1), rng=0))
    assert (solution.converged, solution.fallback) == (True, True)
    assert solution.product_error == pytest.approx(1, abs=0.1)


def test_a_faulty_memory_never_gives_a_wrong_answer():
    class Faulty(IdealMemory):
        def _rmatvec(self, vector):
            return np.full(self.shape[1], np.nan)

    np.testing.assert_allclose(lstsq(TALL, B, memory=Faulty()).x, ridge(TALL, B), atol=1e-8)
    with pytest.warns(ConvergenceWarning):
        assert lstsq(TALL, B, memory=Faulty(), fallback=False).status is Status.MEMORY_FAULT


@pytest.mark.parametrize("A", [TALL, TALL.T], ids=["tall", "wide"])
def test_a_solve_can_be_watched_cut_short_and_resumed(A):
    b, seen = B[: len(A)], []
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        first = lstsq(A, b, damp=1, maxiter=2, callback=seen.append, rng=0)
    assert len(seen) == first.refinements == 2
    np.testing.assert_array_equal(seen[-1], first.x)
    second = lstsq(A, b, first.x, damp=1, rng=0)
    assert second.residuals[0] == pytest.approx(first.residual_norm)
    np.testing.assert_allclose(second.x, ridge(A, b, 1), atol=1e-6)


class OneWay(ComputationalMemory):
    _program = _matvec = None


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"b": B[:30]}, ValueError, r"needs \(120,\)"),
        ({"x0": B}, ValueError, r"need \(30,\)"),
        ({"damp": -1}, ValueError, "damp"),
        ({"A": TALL * np.nan}, ValueError, "finite"),
        ({"A": aslinearoperator(TALL)}, TypeError, "operator"),
        ({"memory": TiledMemory(OneWay())}, NotImplementedError, "OneWay.*_rmatvec"),
    ],
)
def test_bad_input_leaves_the_memory_as_it_was(arguments, error, text):
    memory = PCMCrossbar(rng=0)
    with pytest.raises(error, match=text):
        lstsq(**{"A": TALL, "b": B, "memory": memory} | arguments)
    assert memory.shape == (0, 0)


def test_a_fit_shows_progress_on_request(capsys):
    LeastSquares(TALL, rng=0).solve(B, progress=True)
    assert "residual" in capsys.readouterr().err
