"""The rivals of `lstsq`: SciPy's LSQR with scaled columns, and direct methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from memsolve._checks import Array
from memsolve.cost._digital import Load, arithmetic, entry_load, pass_over, vector_load
from memsolve.cost._rivals.dense_factors import factorise_dense
from memsolve.cost._rivals.problem import Problem, Run, UnavailableError
from memsolve.cost._rivals.sparse_factors import factorise_sparse

_MOST_OPERATIONS = 2e11  # of a factorisation, beyond which it takes more than some seconds
_PRECISION = 0.04  # to which LSQR's steps are counted; the doubt goes in its favour


@dataclass(frozen=True, eq=False)
class _Fit:
    """One right-hand side of norm 1, and the referee's judgement of an answer to it."""

    A: Array
    damp: float
    b: Array
    tolerance: float

    def normal_residual(self, x: Array) -> Array:
        return _adjoint(self.A, self.b - self.A @ x) - self.damp**2 * x

    def miss(self, x: Array) -> float:
        return float(
            np.nan_to_num(
                scipy.linalg.norm(self.normal_residual(x), check_finite=False), nan=np.inf
            )
        )


def scaled_lsqr(problem: Problem) -> Iterator[Run]:
    A, damp = problem.exact.matrix, _damp(problem)
    rows, columns = A.shape
    squares = abs(A).power(2) if sp.issparse(A) else np.abs(A) ** 2
    lengths = np.sqrt(squares.sum(axis=0) + damp**2)
    scales = 1 / np.where(lengths > 0, lengths, 1)
    # LSQR's own damping would act on the scaled unknowns, so it goes below A instead.
    extra = columns if damp else 0
    operator = LinearOperator(
        (rows + extra, columns),
        lambda v: np.r_[A @ (scales * v), (damp * scales * v)[:extra]],
        lambda u: scales * (_adjoint(A, u[:rows]) + (damp * u[rows:] if damp else 0)),
        dtype=problem.request.b.dtype,
    )

    def solve(fit: _Fit) -> tuple[Array, int]:
        def after(steps: int) -> float:
            b = np.r_[fit.b, np.zeros(extra)]
            return fit.miss(scales * lsqr(operator, b, atol=0, btol=0, conlim=0, iter_lim=steps)[0])

        history = _search(after, fit.tolerance, problem.request.maxiter)
        return history, 2 * len(history) - 1

    each_step = 3 * (rows + extra) + 7 * columns + extra  # with the scaling
    yield _run(problem, "scaled LSQR", solve, (problem.product,), Load(), each_step)


def _search(after: Callable[[int], float], tolerance: float, most: int) -> Array:
    """Return the residual by step, up to the one that meets the tolerance.

    SciPy's LSQR has no callback, so it is run to several lengths, and the rest is interpolated.
    """
    trials, low, high = {0: after(0)}, 0, 0
    while trials[high] > tolerance and high < most:
        low, high = high, min(max(1, 2 * high), most)
        trials[high] = after(high)
        if trials[high] == trials[low]:  # it has ended by itself
            break
    if high and trials[high] <= tolerance:
        while high - low > max(1, _PRECISION * high):
            middle = (low + high) // 2
            trials[middle] = after(middle)
            low, high = (low, middle) if trials[middle] <= tolerance else (middle, high)
        trials[low + 1], high = trials[high], low + 1
    steps = sorted(step for step in trials if step <= high)
    logs = np.log(np.clip([trials[step] for step in steps], 1e-300, 1e300))
    return np.r_[np.exp(np.interp(np.arange(high), steps, logs)), trials[high]]


def direct(problem: Problem) -> Iterator[Run]:
    """The normal equations, which are cheapest, and QR where they do not reach the tolerance."""
    try:
        yield (run := _normal_equations(problem))
        if run.converged:
            return
    except UnavailableError:
        pass
    yield _pivoted_qr(problem)


def _normal_equations(problem: Problem) -> Run:
    A, damp = problem.exact.matrix, _damp(problem)
    is_wide = A.shape[0] < A.shape[1]
    tall = A.conj().T if is_wide else A
    size = tall.shape[1]
    lengths = np.diff(sp.csr_array(tall).indptr) if sp.issparse(A) else np.full(len(tall), size)
    operations = float(lengths @ (lengths + 1.0) / 2)
    _require_small(operations)
    gram = tall.conj().T @ tall + damp**2 * (sp.eye_array(size) if sp.issparse(A) else np.eye(size))
    if sp.issparse(gram) and gram.nnz > size**2 / 5:
        gram = gram.toarray()
    inverse = (
        factorise_sparse(sp.csr_array(gram), True)
        if sp.issparse(gram)
        else factorise_dense(gram, True)
    )
    traffic = problem.product.traffic + pass_over(gram).traffic / 2

    def apply(vector: Array) -> Array:
        if problem.halves == 1:
            return inverse.apply(vector)
        return inverse.apply(vector.real.copy()) + 1j * inverse.apply(vector.imag.copy())

    def solve(fit: _Fit) -> tuple[Array, int]:
        x, y = np.zeros(A.shape[1], fit.b.dtype), np.zeros_like(fit.b)
        history = [fit.miss(x)]
        while history[-1] > fit.tolerance and (len(history) == 1 or history[-1] < history[-2] / 2):
            if is_wide:
                y = y + apply(fit.b - A @ x - damp**2 * y)
            x = _adjoint(A, y) if is_wide else x + apply(fit.normal_residual(x))
            history.append(fit.miss(x))
        return np.array(history), max(0, 2 * len(history) - 3)

    setup = arithmetic(operations, A.dtype, traffic=traffic), *inverse.setup
    return _run(
        problem, f"normal equations, {inverse.name}", solve, setup, inverse.application, size
    )


def _pivoted_qr(problem: Problem) -> Run:
    A, damp = problem.exact.matrix, _damp(problem)
    long, short = max(A.shape) + (min(A.shape) if damp else 0), min(A.shape)
    _require_small(operations := long * short**2 - short**3 / 3)
    dense = A.toarray() if sp.issparse(A) else A
    if damp:
        dense = np.vstack([dense, damp * np.eye(A.shape[1])])

    def solve(fit: _Fit) -> tuple[Array, int]:
        b = np.r_[fit.b, np.zeros(len(dense) - len(fit.b))]
        cutoff = np.finfo(float).eps * long
        x = scipy.linalg.lstsq(dense, b, cutoff, lapack_driver="gelsy")[0]
        return np.array([fit.miss(0 * x), fit.miss(x)]), 0

    factors = entry_load(long * short, A.dtype, is_sparse=False)
    factoring = arithmetic(operations, A.dtype, traffic=2 * factors.traffic)
    return _run(problem, "dense QR", solve, (factoring,), factors, 0)


def _run(
    problem: Problem,
    name: str,
    solve: Callable[[_Fit], tuple[Array, int]],
    setup: tuple[Load, ...],
    application: Load,
    each_step: int,
) -> Run:
    """Run `solve`, which returns its residual by step and its products, on each column."""
    request, histories, products, converged = problem.request, [], 0, True
    fit = problem.engine.problem(request)
    for b, size, tolerance in zip(request.b, fit.units, fit.limits, strict=True):
        history, count = solve(_Fit(problem.exact.matrix, _damp(problem), b / size, tolerance))
        histories.append(size * history)
        products += problem.halves * count
        converged &= bool(history[-1] <= tolerance)
    length, steps = max(map(len, histories)), sum(len(history) - 1 for history in histories)
    worst = np.max([np.pad(h, (0, length - len(h)), "edge") for h in histories], axis=0)
    operations = request.b.size + steps * each_step
    loads = (
        problem.product.times(products),
        application.times(problem.halves * steps),
        vector_load(operations, request.b.dtype),
    )
    return Run(name, converged, worst, products, operations, setup, loads)


def _damp(problem: Problem) -> float:
    return float(problem.engine.damp)


def _adjoint(A: Array, vector: Array) -> Array:
    return (A.T @ vector.conj()).conj()


def _require_small(operations: float) -> None:
    if operations > _MOST_OPERATIONS:
        raise UnavailableError(f"too large to try, at {operations:.0e} multiply-adds")
