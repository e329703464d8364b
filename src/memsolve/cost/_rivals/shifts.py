"""Rivals that serve a whole sequence of shifts with one factorisation."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg

from memsolve._checks import Array
from memsolve.cost._loads import Load, blocked_work, real_operations
from memsolve.cost._rivals.dense_factors import factor_loads
from memsolve.cost._rivals.direct import dense_matrix
from memsolve.cost._rivals.iterate import Column, run_method
from memsolve.cost._rivals.problem import Inverse, Problem, Run, UnavailableError
from memsolve.cost._rivals.rounded_factors import factorise_rounded
from memsolve.cost._rivals.sparse_factors import factorise_sparse
from memsolve.cost._rivals.task import Task, joined

_LARGEST_REDUCTION = 6000  # a larger one takes minutes


def scalar_shifts(task: Task) -> Array:
    """Return the sequence's own shifts, if they are all multiples of the identity."""
    shifts = [np.ravel(view.added_shift) for view, _ in task.systems]
    if any((shift != shift[0]).any() for shift in shifts):
        raise UnavailableError("the shifts are vectors")
    return np.array([shift[0] for shift in shifts])


def old_factorisation(task: Task) -> Iterator[Run]:
    """Refine with the last factorisation, and renew it once that costs as much as a new one."""
    runs: list[Run] = []
    inverse, dtype = None, None
    for problem in task.problems():
        wasted: tuple[Load, ...] = ()
        if inverse is not None and problem.layout.dtype == dtype:
            run = _refine(problem, inverse._replace(factoring=()), _steps_worth(problem, inverse))
            if run.converged:
                runs.append(run)
                continue
            wasted = run.solving
        inverse, dtype = _factorise(problem), problem.layout.dtype
        run = _refine(problem, inverse, None)
        runs.append(run._replace(solving=(*wasted, *run.solving)))
        if not run.converged:
            break
    runs[0] = runs[0]._replace(setup=runs[0].factoring, factoring=())
    yield joined(runs)


def _factorise(problem: Problem) -> Inverse:
    if problem.layout.is_sparse:
        return factorise_sparse(problem.matrix(), problem.layout)
    return factorise_rounded(dense_matrix(problem), problem.layout, 32)


def _refine(problem: Problem, inverse: Inverse, most: int | None) -> Run:
    method = Column.run_refinement if most is None else partial(Column.run_refinement, most=most)
    return run_method(problem, "old factorisation", method, inverse)


def _steps_worth(problem: Problem, inverse: Inverse) -> int:
    step = problem.budget.energy_of((problem.products([1]), inverse.application))
    return 2 + int(min(problem.budget.energy_of(inverse.factoring) / (step or 1), 200))


def reduction(task: Task) -> Iterator[Run]:
    """Reduce A once, by unitary transformations, to a form that any shift leaves easy to solve."""
    scalar_shifts(task)
    base = Problem(task.view, task.sample.request, task.budget)
    base.require_entries()
    if (size := task.view.shape[0]) > _LARGEST_REDUCTION:
        raise UnavailableError(f"too large to try, at {size:,} equations")
    A, layout = dense_matrix(base), base.layout
    if layout.is_hermitian:
        # Priced as the tridiagonal form. That is all that a solve needs, and the cheapest way.
        name, operations, entries, each = "eigendecomposition", 2 / 3, size**2 / 2, 2
        values, Q = scipy.linalg.eigh(A, driver="evd", check_finite=False)
        solve = partial(_solve_diagonal, values)
    else:
        name, operations, entries, each = "Hessenberg form", 5 / 3, size**2, 3
        H, Q = scipy.linalg.hessenberg(A, calc_q=True, check_finite=False)
        solve = partial(_solve_hessenberg, _as_band(H))
    # A solve applies the reflections twice, at two multiply-adds for each of their n²/2 entries.
    _, application = factor_loads(0, entries, 2, layout)
    application = application._replace(operations=real_operations(each * size**2, layout.dtype))

    def method(problem: Problem) -> Iterator[Run]:
        shift = np.ravel(problem.view.added_shift)[0]
        # Q stays real under a complex shift, and takes the two halves of a vector in one pass.
        halves = 1 if problem.layout.dtype == layout.dtype else 2

        def apply(vector: Array) -> Array:
            return _times(Q, solve(shift, _times(Q.T, vector.conj()).conj()))

        inverse = Inverse(name, apply, (), application.shared(halves, 1), is_definite=False)
        run = run_method(problem, name, Column.run_direct, inverse)
        yield run._replace(setup=(blocked_work(operations * size**3, layout.dtype, entries),))

    yield from task.run(method, in_full=True)


def _times(Q: Array, vector: Array) -> Array:
    if vector.dtype == Q.dtype:
        return Q @ vector
    return Q @ vector.real + 1j * (Q @ vector.imag)


def _solve_diagonal(values: Array, shift: complex, vector: Array) -> Array:
    return vector / (values + shift)


def _as_band(H: Array) -> Array:
    size = len(H)
    band = np.zeros((size + 1, size), H.dtype)
    for column in range(size):
        rows = min(column + 2, size)
        band[size - 1 - column : size - 1 - column + rows, column] = H[:rows, column]
    return band


def _solve_hessenberg(band: Array, shift: complex, vector: Array) -> Array:
    shifted = band.astype(np.result_type(band, shift))
    shifted[-2] += shift
    try:
        return scipy.linalg.solve_banded((1, len(vector) - 1), shifted, vector, check_finite=False)
    except np.linalg.LinAlgError:
        return vector * np.nan
