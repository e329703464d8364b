"""Inner solvers that the user supplies: a function, or an approximate inverse."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from memsolve import _checks
from memsolve._checks import Array
from memsolve.solvers._inner.base import InnerResult, InnerSolver, Stopping
from memsolve.solvers._systems.programmed import AnalogOperator
from memsolve.solvers._vectors import admit_uncounted_work

InnerFunction: TypeAlias = Callable[[LinearOperator, Array], Any]


def as_inner_solver(inner: Any) -> InnerSolver | None:
    if inner is None or isinstance(inner, InnerSolver):
        return inner
    if isinstance(inner, type) or not callable(inner):
        raise TypeError(
            "inner must be CG(steps), GMRES(steps) or a function (operator, residual) -> "
            f"correction, not {inner!r}"
        )
    return UserFunction(inner)


class OneProduct(InnerSolver):
    """For a memory that holds an approximate inverse."""

    def _run(self, A: AnalogOperator, r: Array, stopping: Stopping) -> InnerResult:
        result = InnerResult(r)
        result.corrections = A.multiply(r)
        return result


@dataclass(frozen=True)
class UserFunction(InnerSolver):
    """Calls a function on one residual at a time. No array is shared with it."""

    function: InnerFunction

    def _run(self, A: AnalogOperator, r: Array, stopping: Stopping) -> InnerResult:
        admit_uncounted_work()
        result, size = InnerResult(r), r.shape[1]

        def stack(block: Array) -> Array:
            name = "the vector that inner passed to its operator"
            return _checks.finite_array(name, block).T.reshape(-1, size)

        def multiply(block: Array) -> Array:
            return A.multiply(stack(block)).T

        def multiply_adjoint(block: Array) -> Array:
            return A.multiply_adjoint(stack(block)).T

        operator = LinearOperator(
            (size, size), multiply, multiply_adjoint, multiply, r.dtype, multiply_adjoint
        )
        for index, residual in enumerate(r):
            if residual.any():
                returned = self.function(operator, residual.copy())
                result.corrections[index] = _checked(returned, residual)
        return result


def _checked(returned: Any, residual: Array) -> Array:
    is_pair = isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[0])
    if is_pair and isinstance(returned[1], Integral):  # SciPy's (x, info)
        returned = returned[0]
    if returned is None:
        raise TypeError("inner must return the correction, but returned None")
    correction = _checks.finite_array("the correction that inner returned", returned)
    if correction.shape not in (residual.shape, (len(residual), 1)):
        raise ValueError(
            f"inner returned a correction of shape {correction.shape} for a residual of shape "
            f"{residual.shape}"
        )
    if correction.dtype.kind == "c" and residual.dtype.kind != "c":
        raise TypeError("inner returned a complex correction for a real system")
    return correction.ravel()
