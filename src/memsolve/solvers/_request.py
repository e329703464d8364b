"""The right-hand sides of one solve and its stopping rule, checked once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.solvers._vectors import safe_norms


@dataclass(frozen=True, eq=False)
class Request:
    shape: tuple[int, ...]  # of the x that the caller gets
    b: Array  # a stack, with a row for each system
    x0: Array
    rtol: float
    atol: float
    maxiter: int
    callback: Callable[[Array], object] | None

    def shaped(self, stack: Array) -> Array:
        """Return a copy of a stack of vectors in the shape of the caller's x."""
        return stack.T.copy().reshape(self.shape)


def check_request(
    A: Any, b: Any, x0: Any, rtol: float, atol: float, maxiter: int | None, callback: Any
) -> Request:
    """`A` need only have a shape and a dtype, so that this can come before any work on it."""
    rows, columns = A.shape
    b = _checks.finite_array("b", b)
    if b.ndim not in (1, 2) or len(b) != rows:
        raise ValueError(
            f"b has shape {b.shape}, but A has shape {tuple(A.shape)}, which needs ({rows},) "
            f"or ({rows}, k)"
        )
    shape = (columns, *b.shape[1:])
    x0 = np.zeros(shape) if x0 is None else _checks.finite_array("x0", x0)
    if x0.shape != shape and not {x0.shape, shape} <= {(columns,), (columns, 1)}:
        raise ValueError(f"x0 has shape {x0.shape}, but A and b need {shape}")
    rtol, atol = _checks.number("rtol", rtol), _checks.number("atol", atol)
    if maxiter is None:
        maxiter = max(1000, 10 * min(rows, columns))
    maxiter = _checks.integer("maxiter", maxiter, 0)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {callback!r}")

    dtype = _checks.double_dtype(getattr(A, "dtype", None), b.dtype, x0.dtype)
    b, x0 = (np.array(each.T, dtype, order="C", ndmin=2) for each in (b, x0))
    with np.errstate(all="ignore"):
        if np.isinf(safe_norms(b)).any():
            raise ValueError("the norm of b overflows float64; scale the system down")
    return Request(shape, b, x0, rtol, atol, maxiter, callback)
