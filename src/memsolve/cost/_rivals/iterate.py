"""SciPy's CG and GMRES, and iterative refinement, with work counted and answers checked."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from memsolve._checks import Array
from memsolve.cost._digital import Load, vector_load
from memsolve.cost._rivals.problem import QUICK_STEPS, QUICK_TRAFFIC, STOPPED, Inverse, Problem, Run
from memsolve.solvers.internal import safe_norms

_RESTART = 200  # SciPy's 20 stalls on many matrices, which would flatter the memory
_CHECKED_AT_ONCE = 16  # iterates of CG, which then share one pass over A


class Patience(Enum):
    """For how long a method runs that has not converged."""

    TO_THE_END = auto()
    WHILE_IT_MAY_CONVERGE = auto()
    WHILE_IT_MAY_WIN = auto()


class _EndedError(Exception):
    """Ends a SciPy loop that has overflowed, or has become hopeless."""


@dataclass(eq=False)
class Column:
    """One method on one right-hand side, scaled to norm 1."""

    problem: Problem
    b: Array
    tolerance: float
    inverse: Inverse | Array | None  # an array is the inverse of the diagonal
    patience: Patience
    residuals: list[float] = field(default_factory=lambda: [1.0])
    products: int = 0
    applications: int = 0  # of an `Inverse`
    operations: int = 0  # on whole vectors
    was_stopped: bool = False

    @property
    def converged(self) -> bool:
        return self.residuals[-1] <= self.tolerance

    @property
    def iterations_left(self) -> int:
        return self.problem.request.maxiter + 1 - len(self.residuals)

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

    def run_gmres(self) -> None:
        steps_in_cycle, restarts = 0, 0

        def record(relative_residual: float) -> None:
            nonlocal steps_in_cycle, restarts
            # Each restart shows as one product that belongs to no step.
            if self.products - len(self.residuals) > restarts:
                steps_in_cycle, restarts = 0, restarts + 1
            steps_in_cycle += 1
            self.operations += 2 * steps_in_cycle + 4  # Gram–Schmidt, and the step's share of x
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

    def _record(self, residual: float) -> None:
        if not np.isfinite(residual):
            raise _EndedError
        self.residuals.append(float(residual))
        if not self.converged and self._is_hopeless():
            self.was_stopped = True
            raise _EndedError

    def _is_hopeless(self) -> bool:
        if self.patience is Patience.TO_THE_END:
            return False
        if self.patience is Patience.WHILE_IT_MAY_CONVERGE:
            if len(self.residuals) <= _RESTART:
                return False
            # At thrice the pace of the last cycle, would the steps that are left be enough?
            pace = min(1, self.residuals[-1] / self.residuals[-1 - _RESTART])
            if self.residuals[-1] * pace ** (3 * self.iterations_left / _RESTART) <= self.tolerance:
                return False
        loads = _loads(self.problem, self.inverse, [self])
        traffic = sum(load.traffic for load in loads)
        is_slow = len(self.residuals) > QUICK_STEPS or traffic > QUICK_TRAFFIC
        # The other columns of a block may be easy, so this one must spoil the average alone.
        share = 1 / len(self.problem.request.b)
        return is_slow and self.problem.budget.is_spent([load.times(share) for load in loads])

    def _true_residuals(self, iterates: Array) -> Array:
        """The referee's products, for which the method is not charged."""
        return safe_norms(self.b - self.problem.exact.multiply(iterates))

    def _multiply(self, vector: Array) -> Array:
        self.products += 1
        return self.problem.exact.multiply(vector[None])[0]

    def _precondition(self, vector: Array) -> Array:
        if self.inverse is None:
            return vector
        if not isinstance(self.inverse, Inverse):
            self.operations += 1
            return vector * self.inverse
        self.applications += 1
        apply = self.inverse.apply
        if self.problem.halves == 1:
            return apply(vector)
        return apply(vector.real.copy()) + 1j * apply(vector.imag.copy())

    def _operator(self, apply: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((len(self.b),) * 2, apply, dtype=self.b.dtype)


def run_krylov(
    problem: Problem,
    prefix: str,
    inverse: Inverse | Array | None,
    *,
    cg_patience: Patience = Patience.WHILE_IT_MAY_WIN,
    gmres_patience: Patience = Patience.WHILE_IT_MAY_WIN,
) -> Iterator[Run]:
    """Run CG if matrix and preconditioner may be definite, and GMRES if not or if CG fails."""
    if problem.may_be_definite and (not isinstance(inverse, Inverse) or inverse.is_definite):
        yield (run := run_method(problem, f"{prefix}CG", Column.run_cg, inverse, cg_patience))
        if run.converged or run.note == STOPPED:
            return
    yield run_method(problem, f"{prefix}GMRES", Column.run_gmres, inverse, gmres_patience)


def run_method(
    problem: Problem,
    name: str,
    method: Callable[[Column], None],
    inverse: Inverse | Array | None,
    patience: Patience = Patience.WHILE_IT_MAY_WIN,
) -> Run:
    request, columns, histories, note = problem.request, [], [np.zeros(1)], ""
    for b, size, tolerance in zip(
        request.b, safe_norms(request.b), problem.engine.problem(request).tolerance, strict=True
    ):
        if size > 0:
            column = Column(problem, b / size, tolerance / size, inverse, patience)
            with suppress(_EndedError):
                method(column)
            columns.append(column)
            histories.append(size * np.array(column.residuals))
            if column.was_stopped:
                note = STOPPED
                break
    length = max(map(len, histories))
    return Run(
        name,
        all(column.converged for column in columns),
        np.max([np.pad(h, (0, length - len(h)), "edge") for h in histories], axis=0),
        problem.halves * sum(column.products for column in columns),
        _vector_operations(problem, columns),
        (*problem.conversion, *_setup(inverse)),
        _loads(problem, inverse, columns),
        note,
    )


def _setup(inverse: Inverse | Array | None) -> tuple[Load, ...]:
    if isinstance(inverse, Inverse):
        return inverse.setup
    return () if inverse is None else (vector_load(inverse.size, inverse.dtype),)


def _vector_operations(problem: Problem, columns: list[Column]) -> int:
    b = problem.request.b
    return b.size + b.shape[1] * sum(column.operations for column in columns)  # with ‖b‖


def _loads(
    problem: Problem, inverse: Inverse | Array | None, columns: list[Column]
) -> tuple[Load, ...]:
    application = inverse.application if isinstance(inverse, Inverse) else Load()
    return (
        problem.product.times(problem.halves * sum(column.products for column in columns)),
        application.times(problem.halves * sum(column.applications for column in columns)),
        vector_load(_vector_operations(problem, columns), problem.request.b.dtype),
    )
