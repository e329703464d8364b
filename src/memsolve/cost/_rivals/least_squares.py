"""Direct methods of least squares: the normal equations, and QR where those fail."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve.cost._layout import Layout, compact, layout_of
from memsolve.cost._loads import Load, entry_bytes, real_operations
from memsolve.cost._rivals.dense_factors import factor_loads, factorise_band, factorise_dense
from memsolve.cost._rivals.fits import Fit, adjoint, run_fits
from memsolve.cost._rivals.problem import (
    Inverse,
    Omission,
    Problem,
    Run,
    UnavailableError,
    with_shift,
)
from memsolve.cost._rivals.refinement import accelerated_refinement, can_arrive
from memsolve.cost._rivals.rounded_factors import factorise_rounded, scaled_single, to_half
from memsolve.cost._rivals.sparse_factors import factorise_sparse
from memsolve.cost._rivals.task import Task

_MOST_OPERATIONS = 2e11  # of a factorisation, beyond which it takes more than some seconds
#: Shares of the diagonal that are added to it, the second if columns depend on one another.
_RIDGES = (0.0, 1e-10)


def direct(task: Task) -> Iterator[Run | Omission]:
    problem, is_solved = task.sample, False
    for outcome in _normal_equations(problem):
        is_solved |= isinstance(outcome, Run) and outcome.converged
        yield outcome
    if not is_solved:
        yield _pivoted_qr(problem)


def _normal_equations(problem: Problem) -> Iterator[Run | Omission]:
    A, damp = problem.view.compact, problem.view.damp
    tall = A.conj().T if A.shape[0] < A.shape[1] else A
    lengths = (tall != 0).sum(axis=1) if problem.layout.is_compressed else tall.shape[1]
    operations = float(np.sum(np.broadcast_to(lengths * (lengths + 1.0) / 2, tall.shape[:1])))
    if operations > _MOST_OPERATIONS:
        yield Omission("normal equations", _too_large(operations))
        return
    gram = _with_damping(tall.conj().T @ tall, damp)
    power = problem.layout.growth
    layout = layout_of(gram)._replace(is_hermitian=True, growth=power)
    gram = compact(gram, layout)
    methods: list[tuple[str, int, Callable[[Matrix, Layout], Inverse]]] = [
        ("", 64, factorise_sparse if layout.is_sparse else factorise_dense),
        ("band ", 64, factorise_band),
    ]
    if not (layout.is_sparse or sp.issparse(tall)):
        methods += [(f"float{b} ", b, partial(factorise_rounded, bits=b)) for b in (32, 16)]
    for label, bits, factorise in methods:
        # Forming it reads A once, and writes one triangle.
        moved = problem.layout.product().traffic + layout.entries / 2 * entry_bytes(A.dtype, bits)
        growth = 2 * power - 1, power, power
        forming = Load(real_operations(operations, A.dtype), moved, moved, bits, True, growth)
        matrix = gram if bits == 64 else _rounded_gram(tall, damp, bits)
        outcome: Run | Omission
        for ridge in _RIDGES if bits == 64 else _RIDGES[:1]:
            try:
                inverse = factorise(with_shift(matrix, ridge * matrix.diagonal().real), layout)
            except UnavailableError as error:
                outcome = Omission(f"{label}normal equations", str(error))
                continue
            name = f"normal equations, {label}{inverse.name}"
            outcome = _refine(problem, name, inverse, bits < 64)._replace(setup=(forming,))
            if outcome.converged:
                break
        yield outcome


def _with_damping(gram: Matrix, damp: float) -> Matrix:
    """An empty column gets a 1 on the diagonal, which leaves its unknown at zero."""
    gram = sp.csr_array(gram) if sp.issparse(gram) else gram
    return with_shift(gram, np.where(gram.diagonal() == 0, damp**2 or 1, damp**2))


def _rounded_gram(tall: Array, damp: float, bits: int) -> Array:
    peaks = np.abs(tall).max(axis=0)
    peaks[peaks == 0] = 1
    single = scaled_single(tall, np.ones(len(tall)), 1 / peaks)
    single = to_half(single) if bits == 16 else single
    return _with_damping(single.conj().T @ single * peaks * peaks[:, None], damp)


def _refine(problem: Problem, name: str, inverse: Inverse, is_rounded: bool) -> Run:
    """Solve AᴴA x = Aᴴb, or for a wide A solve AAᴴ y = b and take x = Aᴴy."""
    A, damp = problem.view.compact, problem.view.damp
    is_wide = A.shape[0] < A.shape[1]

    def multiply(v: Array) -> Array:
        return (A @ adjoint(A, v) if is_wide else adjoint(A, A @ v)) + damp**2 * v

    def plain_refinement(b: Array) -> Iterator[Array]:
        y = np.zeros(min(A.shape), b.dtype)
        while True:
            residual = b - multiply(y) if is_wide else adjoint(A, b - A @ y) - damp**2 * y
            yield (y := y + problem.apply(inverse, residual))

    def solve(fit: Fit) -> tuple[Array, int]:
        history, iterates = [fit.miss(0 * fit.x0)], plain_refinement(fit.b)
        if is_rounded:
            start = fit.b if is_wide else adjoint(A, fit.b)
            iterates = accelerated_refinement(multiply, lambda v: problem.apply(inverse, v), start)
        while fit.tolerance < history[-1] < np.inf and can_arrive(history, fit.tolerance):
            y = next(iterates)
            history.append(fit.miss(adjoint(A, y) if is_wide else y))
        steps = len(history) - 1
        return np.array(history), steps and 2 * steps + (1 if is_rounded else -1)

    return run_fits(problem, name, solve, inverse, (9 if is_rounded else 1) * min(A.shape))


def _pivoted_qr(problem: Problem) -> Run | Omission:
    A, damp = problem.view.compact, problem.view.damp
    long, short = max(A.shape) + (min(A.shape) if damp else 0), min(A.shape)
    if (operations := long * short**2 - short**3 / 3) > _MOST_OPERATIONS:
        return Omission("dense QR", _too_large(operations))
    dense = A.toarray() if sp.issparse(A) else A
    if damp:
        dense = np.vstack([dense, damp * np.eye(A.shape[1])])

    def solve(fit: Fit) -> tuple[Array, int]:
        b = np.r_[fit.b, np.zeros(len(dense) - len(fit.b))]
        x = scipy.linalg.lstsq(dense, b, np.finfo(float).eps * long, lapack_driver="gelsy")[0]
        return np.array([fit.miss(0 * x), fit.miss(x)]), 0

    layout = Layout(long * short, long * short, A.dtype)
    factoring, solving = factor_loads(operations, layout.entries, 1, layout)
    # Each entry of the reflections takes two multiply-adds, and each of the triangle one.
    each = real_operations(2 * long * short - short**2 / 2, A.dtype)
    inverse = Inverse("QR", lambda v: v, factoring, solving._replace(operations=each), False)
    return run_fits(problem, "dense QR", solve, inverse, 0)


def _too_large(operations: float) -> str:
    return f"too large to try, at {operations:.0e} multiply-adds"
