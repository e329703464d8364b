"""Digital rivals: SciPy's CG and GMRES, with their work counted and their answers checked."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from memsolve._checks import Array
from memsolve.solvers.internal import ExactMatrix, Request, safe_norms

_RESTART = 200  # SciPy's 20 stalls on many matrices, which would flatter the memory


class DigitalRun(NamedTuple):
    """One method on all right-hand sides."""

    name: str
    converged: bool
    residuals: Array  # by iteration; of a block, the largest
    products: int
    vector_operations: int


class _OverflowedError(ArithmeticError):
    """Ends a SciPy loop, which would go on with NaN."""


@dataclass(eq=False)
class _Column:
    """One method on one right-hand side, scaled to norm 1."""

    exact: ExactMatrix
    b: Array
    tolerance: float
    maxiter: int
    inverse_diagonal: Array | None
    residuals: list[float] = field(default_factory=lambda: [1.0])
    products: int = 0
    operations: int = 0  # on whole vectors

    @property
    def converged(self) -> bool:
        return self.residuals[-1] <= self.tolerance

    @property
    def iterations_left(self) -> int:
        return self.maxiter + 1 - len(self.residuals)

    def run_cg(self) -> None:
        def record(x: Array) -> None:
            self.operations += 6  # a norm, two dot products and three updates
            self._record(self._true_residual(x))

        A, M = self._operator(self._multiply), self._operator(self._precondition)
        x, before = np.zeros_like(self.b), np.inf
        # SciPy trusts its recursive residual. Where that was wrong, a restart may get through.
        while not self.converged and self.iterations_left and self.residuals[-1] < before / 2:
            before, limit = self.residuals[-1], self.iterations_left
            x, _ = cg(
                A, self.b, x, rtol=0, atol=self.tolerance, maxiter=limit, M=M, callback=record
            )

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
            maxiter=self.maxiter,
            callback=record,
            callback_type="legacy",  # with which maxiter counts steps
        )
        self.operations += 5 * (restarts + 1)
        self.residuals[-1] = self._true_residual(self._precondition(y))

    def _record(self, residual: float) -> None:
        if not np.isfinite(residual):
            raise _OverflowedError
        self.residuals.append(float(residual))

    def _true_residual(self, x: Array) -> float:
        """The referee's product, for which the method is not charged."""
        return float(safe_norms(self.b - self.exact.multiply(x[None]))[0])

    def _multiply(self, vector: Array) -> Array:
        self.products += 1
        return self.exact.multiply(vector[None])[0]

    def _precondition(self, vector: Array) -> Array:
        if self.inverse_diagonal is None:
            return vector
        self.operations += 1
        return vector * self.inverse_diagonal

    def _operator(self, apply: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((len(self.b),) * 2, apply, dtype=self.b.dtype)


def run_baselines(exact: ExactMatrix, request: Request) -> list[DigitalRun]:
    """Run a plain and, if the diagonal is known, a Jacobi-preconditioned method.

    Each is CG for a matrix that may be Hermitian and definite, and GMRES if not or if CG fails.
    """
    diagonal = _diagonal(exact)
    preconditioners: dict[str, Array | None] = {"": None}
    runs = []
    with np.errstate(all="ignore"):
        if diagonal is not None:
            preconditioners["Jacobi "] = 1 / np.where(diagonal != 0, diagonal, 1)
        has_one_sign = diagonal is None or (diagonal.real > 0).all() or (diagonal.real < 0).all()
        methods = {"CG": _Column.run_cg} if has_one_sign and _is_hermitian(exact) else {}
        for prefix, inverse in preconditioners.items():
            for name, method in (methods | {"GMRES": _Column.run_gmres}).items():
                runs.append(_run(prefix + name, method, exact, request, inverse))
                if runs[-1].converged:
                    break
    return runs


def _run(
    name: str,
    method: Callable[[_Column], None],
    exact: ExactMatrix,
    request: Request,
    inverse_diagonal: Array | None,
) -> DigitalRun:
    columns, histories = [], [np.zeros(1)]
    for b, size, tolerance in zip(
        request.b, safe_norms(request.b), request.tolerances, strict=True
    ):
        if size > 0:
            column = _Column(exact, b / size, tolerance / size, request.maxiter, inverse_diagonal)
            with suppress(_OverflowedError):
                method(column)
            columns.append(column)
            histories.append(size * np.array(column.residuals))
    length = max(map(len, histories))
    # As in a mixed-precision solve, a real matrix takes a complex vector in two products.
    halves = 1 if request.b.dtype == exact.dtype else 2
    return DigitalRun(
        name,
        all(column.converged for column in columns),
        np.max([np.pad(h, (0, length - len(h)), "edge") for h in histories], axis=0),
        halves * sum(column.products for column in columns),
        request.b.size + exact.size * sum(column.operations for column in columns),  # with ‖b‖
    )


def _diagonal(exact: ExactMatrix) -> Array | None:
    A = exact.matrix
    if callable(getattr(A, "diagonal", None)):
        return np.asarray(A.diagonal())
    return np.asarray(A.band(0).diagonal()) if callable(getattr(A, "band", None)) else None


def _is_hermitian(exact: ExactMatrix) -> bool:
    """Test uᴴAv = (Au)ᴴv on two fixed vectors, which serves for operators too."""
    u, v = probes = np.random.default_rng(0).normal(size=(2, exact.size)).astype(exact.dtype)
    products = exact.multiply(probes)
    mismatch = abs(np.vdot(u, products[1]) - np.vdot(products[0], v))
    return bool(mismatch <= 1e-10 * safe_norms(products).max())
