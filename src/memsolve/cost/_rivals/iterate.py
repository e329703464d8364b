"""SciPy's CG and GMRES, and iterative refinement, with work counted and answers checked."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator, cg, gmres

from memsolve._checks import Array
from memsolve.cost._loads import Load, vector_work
from memsolve.cost._rivals.problem import (
    QUICK_STEPS,
    QUICK_TRAFFIC,
    STOPPED,
    Inverse,
    Problem,
    Run,
    worst_residuals,
)
from memsolve.cost._rivals.refinement import MOST_REFINEMENTS, accelerated_refinement, can_arrive

_RESTART = 200  # SciPy's 20 stalls on many matrices, which would flatter the memory
_CHECKED_AT_ONCE = 32  # iterates of CG, which then share one pass over A
_SINGLE_REACH = 1e-6  # the reduction at which a cycle on float32 products ends
_STALLED = "stopped, as it could no longer converge"


class _EndedError(Exception):
    """Ends a SciPy loop that has overflowed, or has become hopeless."""


@dataclass(eq=False)
class Column:
    """One method on one right-hand side, scaled to norm 1."""

    problem: Problem
    b: Array
    tolerance: float
    inverse: Inverse | Array | None  # an array is the inverse of the diagonal
    is_baseline: bool
    residuals: list[float] = field(default_factory=lambda: [1.0])
    products: int = 0
    single_products: int = 0  # with a float32 copy
    applications: int = 0  # of an `Inverse`
    operations: int = 0  # on whole vectors
    basis_operations: int = 0  # those of them that read a stored basis
    basis_vectors: int = 0
    note: str = ""

    @property
    def converged(self) -> bool:
        return self.residuals[-1] <= self.tolerance

    @property
    def iterations_left(self) -> int:
        return self.problem.request.maxiter + 1 - len(self.residuals)

    def finish(self, method: Callable[["Column"], None]) -> "Column":
        with suppress(_EndedError):
            method(self)
        return self

    def run_cg(self) -> None:
        unchecked: list[Array] = []

        def check() -> None:
            for residual in self._true_residuals(np.array(unchecked)) if unchecked else ():
                self._record(residual)
            unchecked.clear()

        def record(x: Array) -> None:
            self.operations += 6  # a norm, two dot products and three updates
            unchecked.append(x.copy())
            if len(unchecked) == _CHECKED_AT_ONCE or not np.isfinite(x).all():
                check()

        A, M = self._operator(self._multiply), self._operator(self._precondition)
        x, before = np.zeros_like(self.b), np.inf
        # SciPy trusts its recursive residual. Where that was wrong, a restart may get through.
        while not self.converged and self.iterations_left and self.residuals[-1] < before / 2:
            before, limit = self.residuals[-1], self.iterations_left
            x, _ = cg(
                A, self.b, x, rtol=0, atol=self.tolerance, maxiter=limit, M=M, callback=record
            )
            check()

    def run_single_cg(self, multiply: Callable[[Array], Array]) -> None:
        """Refine around CG on the float32 copy that `multiply` applies."""

        def counted(vector: Array) -> Array:
            self.single_products += 1
            self.operations += 6
            return multiply(vector)

        A, M = self._operator(counted), self._operator(self._precondition)
        x, residual, before = np.zeros_like(self.b), self.b, np.inf
        while not self.converged and self.residuals[-1] < before / 2:
            before, steps = self.residuals[-1], max(1, self.iterations_left - self.single_products)
            x = (
                x
                + cg(A, residual, rtol=_SINGLE_REACH, atol=self.tolerance / 2, maxiter=steps, M=M)[
                    0
                ]
            )
            residual = self.b - self._multiply(x)
            self.operations += 3
            self._record(float(np.linalg.norm(residual)))

    def run_gmres(self) -> None:
        steps_in_cycle, restarts, start = 0, 0, self.products
        # At the start of each cycle. Within one, a singular matrix can fool the estimate.
        true_residuals = [1.0]

        def record(relative_residual: float) -> None:
            nonlocal steps_in_cycle, restarts
            # Each restart shows as one product that belongs to no step.
            if self.products - start - len(self.residuals) > restarts:
                steps_in_cycle, restarts = 0, restarts + 1
                true_residuals.append(relative_residual)
                self._require_progress(true_residuals, len(self.residuals) / restarts)
            steps_in_cycle += 1
            self.operations += 4
            self._count_basis(2, steps_in_cycle)  # Gram–Schmidt
            self._record(relative_residual)

        if self.converged or not self.iterations_left:
            return
        # Preconditioned from the right, GMRES minimises the very residual that is judged.
        y, _ = gmres(
            self._operator(lambda vector: self._multiply(self._precondition(vector))),
            self.b,
            rtol=0,
            atol=self.tolerance,
            restart=_RESTART,
            maxiter=self.iterations_left,
            callback=record,
            callback_type="legacy",  # with which maxiter counts steps
        )
        self.operations += 5 * (restarts + 1)
        self.residuals[-1] = float(self._true_residuals(self._precondition(y)[None])[0])

    def run_direct(self) -> None:
        """Substitute, and refine the answer for as long as that is needed and helps."""
        x, before = np.zeros_like(self.b), np.inf
        while not self.converged and self.iterations_left and self.residuals[-1] < before / 2:
            is_first, before = before == np.inf, self.residuals[-1]
            self.operations += 0 if is_first else 2
            x = x + self._precondition(self.b if is_first else self.b - self._multiply(x))
            self._record(self._true_residuals(x[None])[0])

    def run_refinement(self, most: int = MOST_REFINEMENTS) -> None:
        """Refine with an inexact factorisation, at one product and one solve a step."""
        iterates = accelerated_refinement(self._multiply, self._precondition, self.b)
        while not self.converged and self.iterations_left:
            if not can_arrive(self.residuals, self.tolerance, most):
                return
            self.operations += 6
            self._count_basis(3, len(self.residuals) - 1)
            self._record(self._true_residuals(next(iterates)[None])[0])

    def _count_basis(self, sweeps: int, vectors: int) -> None:
        self.operations += sweeps * vectors
        self.basis_operations += sweeps * vectors
        self.basis_vectors = max(self.basis_vectors, vectors)

    def _record(self, residual: float) -> None:
        if not np.isfinite(residual):
            raise _EndedError
        self.residuals.append(float(residual))
        may_stop = not (self.is_baseline or self.converged)
        if not (may_stop and len(self.residuals) % 16 == 0 and self._is_slow()):
            return
        # The other columns of a block may be easy, so this one must spoil the average alone.
        if self.problem.budget.is_spent(_loads(self.problem, self.inverse, [self])):
            self._stop(STOPPED)

    def _require_progress(self, starts: list[float], cycle_length: float) -> None:
        """Stop if thrice the recent rate would not be enough in the cycles that are left."""
        recent = min(4, len(starts) - 1)
        factor = min(1, min(starts[-recent:]) / min(starts[:-recent])) ** (1 / recent)
        cycles_left = self.iterations_left / cycle_length
        if min(starts) * factor ** (3 * cycles_left) > self.tolerance and self._is_slow():
            self._stop(_STALLED)

    def _is_slow(self) -> bool:
        traffic = sum(load.traffic for load in _loads(self.problem, self.inverse, [self]))
        return len(self.residuals) > QUICK_STEPS or traffic > QUICK_TRAFFIC

    def _stop(self, note: str) -> None:
        self.note = note
        raise _EndedError

    def _true_residuals(self, iterates: Array) -> Array:
        """The referee's products, for which the method is not charged."""
        return np.linalg.norm(self.b - self.problem.multiply(iterates), axis=1)

    def _multiply(self, vector: Array) -> Array:
        self.products += 1
        return self.problem.multiply(vector[None])[0]

    def _precondition(self, vector: Array) -> Array:
        if self.inverse is None:
            return vector
        if not isinstance(self.inverse, Inverse):
            self.operations += 1
            return vector * self.inverse
        self.applications += 1
        return self.problem.apply(self.inverse, vector)

    def _operator(self, apply: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((len(self.b),) * 2, apply, dtype=self.b.dtype)


def run_krylov(
    problem: Problem, prefix: str, inverse: Inverse | Array | None, *, is_baseline: bool = False
) -> Iterator[Run]:
    """Run CG if matrix and preconditioner may be definite, and GMRES if not or if CG fails.

    A baseline's counts are the ones that papers quote, so they are worth having where it loses.
    """
    if problem.may_be_definite and (not isinstance(inverse, Inverse) or inverse.is_definite):
        yield (run := run_method(problem, f"{prefix}CG", Column.run_cg, inverse, is_baseline))
        if run.converged or run.note == STOPPED:
            return
    yield run_method(problem, f"{prefix}GMRES", Column.run_gmres, inverse, is_baseline)


def run_method(
    problem: Problem,
    name: str,
    method: Callable[[Column], None],
    inverse: Inverse | Array | None,
    is_baseline: bool = False,
) -> Run:
    request, columns, histories = problem.request, [], []
    for b, x0, tolerance in zip(request.b, request.x0, problem.tolerances, strict=True):
        # An exact factorisation has no use for a first guess.
        is_warm = bool(x0.any()) and method is not Column.run_direct
        start = b - problem.multiply(x0[None])[0] if is_warm else b
        size = norm(start, check_finite=False) or tolerance
        if size > 0:
            column = Column(problem, start / size, tolerance / size, inverse, is_baseline)
            column.products = column.operations = int(is_warm)
            columns.append(column.finish(method))
            histories.append(size * np.array(column.residuals) * bool(start.any()))
            if column.note:
                break
    return Run(
        name,
        all(column.converged for column in columns),
        worst_residuals(histories),
        problem.halves * sum(column.products for column in columns),
        _vector_operations(problem, columns),
        _loads(problem, inverse, columns),
        factoring=_factoring(inverse),
        note=columns[-1].note if columns else "",
    )


def _factoring(inverse: Inverse | Array | None) -> tuple[Load, ...]:
    if isinstance(inverse, Inverse):
        return inverse.factoring
    return () if inverse is None else (vector_work(inverse.size, inverse.dtype, inverse.size),)


def _vector_operations(problem: Problem, columns: list[Column]) -> int:
    b = problem.request.b
    return b.size + b.shape[1] * sum(column.operations for column in columns)  # with ‖b‖


def _loads(
    problem: Problem, inverse: Inverse | Array | None, columns: list[Column]
) -> tuple[Load, ...]:
    b = problem.request.b
    on_basis = b.shape[1] * sum(column.basis_operations for column in columns)
    basis = b.shape[1] * sum(column.basis_vectors for column in columns)
    loads = (
        problem.products([column.products for column in columns]),
        problem.products([column.single_products for column in columns], bits=32),
        vector_work(_vector_operations(problem, columns) - on_basis, b.dtype, b.size),
        vector_work(on_basis, b.dtype, b.size, basis),
    )
    if not isinstance(inverse, Inverse):
        return loads
    return (*loads, problem.applications(inverse, [column.applications for column in columns]))
