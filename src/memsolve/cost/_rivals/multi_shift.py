"""One Krylov space for all scalar shifts, since a shift leaves that space as it is.

For a Hermitian matrix this is multi-shift CG, in the form of Lanczos's method. For any other it is
the full orthogonalisation method, FOM, which is the same with Arnoldi's.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from memsolve._checks import Array
from memsolve.cost._loads import vector_work
from memsolve.cost._rivals.problem import Problem, Run, UnavailableError
from memsolve.cost._rivals.shifts import scalar_shifts
from memsolve.cost._rivals.task import Task

_MOST_BASIS_ENTRIES, _MOST_ARNOLDI_STEPS, _MOST_LANCZOS_STEPS = 2**27, 1000, 10_000
#: The running residuals aim this far below the tolerance, to leave room for rounding.
_MARGIN = 0.7


def multi_shift(task: Task) -> Iterator[Run]:
    shifts, problems = scalar_shifts(task), list(task.problems())
    b = np.array([problem.request.b[0] for problem in problems])
    tolerances = np.array([problem.tolerances[0] for problem in problems])
    start, weights = _common_direction(b)
    base = Problem(task.view, task.sample.request, task.budget)
    is_hermitian = base.layout.is_hermitian
    if base.layout.dtype.kind != "c" and not start.imag.any():
        start = start.real  # the space is then real, even for complex shifts

    goals = _MARGIN * tolerances / np.abs(weights)
    basis, columns, history = _build_space(base, start, shifts, goals)
    lengths = (history > goals).argmin(axis=0) + (len(basis) - 1) * (history > goals).all(axis=0)
    misses = []
    for problem, shift, length, weight in zip(problems, shifts, lengths, weights, strict=True):
        x = weight * _small_solution(columns[:length], shift, is_hermitian) @ basis[:length]
        misses.append(np.linalg.norm(problem.request.b[0] - problem.multiply(x[None])[0]))
    residuals = (np.maximum(np.minimum.accumulate(history), goals) * np.abs(weights)).max(axis=1)
    residuals[-1] = np.nan_to_num(np.max(misses), nan=np.inf)

    steps, size, dtype = len(columns), len(start), np.result_type(b, shifts)
    halves = 1 if start.dtype == task.view.layout.dtype else 2
    # CG updates a direction and an iterate for each shift. FOM combines its basis once for each.
    shared, own = (5 * steps, 2 * lengths.sum()) if is_hermitian else (steps**2, lengths.sum())
    held = size * (2 * len(shifts) if is_hermitian else steps)
    loads = (
        task.view.layout.product().shared(halves * steps, steps),
        vector_work(size * shared, start.dtype, size, 0 if is_hermitian else held),
        vector_work(size * own, dtype, size, held),
    )
    name = "multi-shift CG" if is_hermitian else "multi-shift FOM"
    converged = bool((np.array(misses) <= tolerances).all())
    yield Run(name, converged, residuals, halves * steps, int(size * (shared + own)), loads)


def _common_direction(b: Array) -> tuple[Array, Array]:
    """Return a unit vector, and the multiple of it that each right-hand side is."""
    sizes = np.array([scipy.linalg.norm(each) for each in b])
    if sizes.all():
        weights = b @ (start := b[0] / sizes[0]).conj()
        if np.abs(b / weights[:, None] - start).max() <= 1e-14:
            return start, weights
    raise UnavailableError("the right-hand sides differ")


def _build_space(
    problem: Problem, start: Array, shifts: Array, goals: Array
) -> tuple[Array, list[Array], Array]:
    """Return the basis, the columns of its Hessenberg matrix, and each shift's residual by step."""
    is_hermitian = problem.layout.is_hermitian
    most = _MOST_LANCZOS_STEPS if is_hermitian else min(len(start), _MOST_ARNOLDI_STEPS)
    most = min(most, problem.request.maxiter, max(1, _MOST_BASIS_ENTRIES // len(start)))
    basis = np.zeros((most + 1, len(start)), start.dtype)
    # Basis vector j is a polynomial in A times the first. At −shift, it is 1 over the residual.
    polynomials = np.ones((most + 1, len(shifts)), complex)
    basis[0], is_open = start, goals < 1
    columns: list[Array] = []
    while (step := len(columns)) < most and is_open.any():
        recent = slice(max(0, step - 1) if is_hermitian else 0, step + 1)
        vector, overlaps = problem.multiply(basis[step][None])[0], 0
        for _ in range(2):  # the second pass mends rounding, and is not charged
            found = (basis[recent] @ vector.conj()).conj()
            vector, overlaps = vector - found @ basis[recent], overlaps + found
        length = scipy.linalg.norm(vector, check_finite=False)
        columns.append(np.r_[overlaps, length])
        basis[step + 1] = vector / (length or 1)
        following = -shifts * polynomials[step] - overlaps @ polynomials[recent]
        polynomials[step + 1] = np.where(is_open, following / (length or 1e-300), polynomials[step])
        is_open &= np.abs(polynomials[step + 1]) * goals < 1
    used = slice(len(columns) + 1)
    return basis[used], columns, 1 / np.abs(polynomials[used])


def _small_solution(columns: list[Array], shift: complex, is_hermitian: bool) -> Array:
    """Solve (H + shift·I) y = e₁."""
    if not (size := len(columns)):
        return np.zeros(0)
    above = 1 if is_hermitian else size - 1
    band = np.zeros((above + 2, size), np.result_type(columns[0], shift))
    for index, column in enumerate(columns):
        band[-len(column) :, index] = column
    band[-2] += shift
    first = np.eye(1, size, dtype=band.dtype)[0]
    try:
        return scipy.linalg.solve_banded((1, above), band, first, check_finite=False)
    except np.linalg.LinAlgError:
        return np.zeros(size)
