"""SciPy's LSQR, with its columns scaled and without."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from memsolve._checks import Array
from memsolve.cost._rivals.fits import Fit, adjoint, run_fits
from memsolve.cost._rivals.problem import STOPPED, Problem, Run
from memsolve.cost._rivals.task import Task

_PRECISION = 0.04  # to which its steps are counted; what is uncertain goes in its favour


def both_lsqr(task: Task) -> Iterator[Run]:
    """Scaling mostly helps, but it spreads the cluster of singular values that damping makes."""
    problem = task.sample
    A, damp, most = problem.view.compact, problem.view.damp, problem.request.maxiter
    squares = abs(A).power(2) if sp.issparse(A) else np.abs(A) ** 2
    lengths = np.sqrt(squares.sum(axis=0) + damp**2)
    scaled = _run(problem, "scaled LSQR", 1 / np.where(lengths > 0, lengths, 1), most)
    yield scaled._replace(setup=(problem.view.layout.product(),))
    limit = min(most, len(scaled.residuals) + 2) if scaled.converged else most
    plain = _run(problem, "LSQR", None, limit)
    yield plain if plain.converged or limit == most else plain._replace(note=STOPPED)


def _run(problem: Problem, name: str, scales: Array | None, most: int) -> Run:
    A, damp = problem.view.compact, problem.view.damp
    rows, columns = A.shape
    # LSQR's own damping would act on the scaled unknowns, so it goes below A instead.
    extra = columns if damp else 0
    each_step = 3 * (rows + extra) + (5 if scales is None else 7) * columns + extra
    factors = np.ones(columns) if scales is None else scales
    operator = LinearOperator(
        (rows + extra, columns),
        lambda v: np.r_[A @ (factors * v), (damp * factors * v)[:extra]],
        lambda u: factors * (adjoint(A, u[:rows]) + (damp * u[rows:] if damp else 0)),
        dtype=problem.request.b.dtype,
    )

    def solve(fit: Fit) -> tuple[Array, int]:
        start = np.r_[fit.b - A @ fit.x0, -damp * fit.x0[:extra]]
        run = partial(lsqr, operator, start, atol=0, btol=0, conlim=0)
        history = _search(
            lambda steps: fit.miss(fit.x0 + factors * run(iter_lim=steps)[0]), fit.tolerance, most
        )
        return history, 2 * len(history) - 1 + int(fit.x0.any())

    return run_fits(problem, name, solve, None, each_step)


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
