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
    shape: tuple[int, ...]  # of the caller's b
    b: Array  # a stack, (systems, n)
    x0: Array
    tolerances: Array
    maxiter: int
    callback: Callable[[Array], object] | None

    def shaped(self, stack: Array) -> Array:
        """Return a copy of a stack of vectors in the shape of the caller's `b`."""
        return stack.T.copy().reshape(self.shape)


def check_request(
    A: Any, b: Any, x0: Any, rtol: float, atol: float, maxiter: int | None, callback: Any
) -> Request:
    size = A.shape[0]
    b = _checks.finite_array("b", b)
    if b.ndim not in (1, 2) or len(b) != size:
        raise ValueError(
            f"b has shape {b.shape}, but A has shape {tuple(A.shape)}, which needs ({size},) "
            f"or ({size}, k)"
        )
    x0 = np.zeros(b.shape) if x0 is None else _checks.finite_array("x0", x0)
    if x0.shape != b.shape and not {x0.shape, b.shape} <= {(size,), (size, 1)}:
        raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}")
    rtol, atol = _checks.number("rtol", rtol), _checks.number("atol", atol)
    maxiter = max(1000, 10 * size) if maxiter is None else _checks.integer("maxiter", maxiter, 0)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {callback!r}")

    dtype = _checks.double_dtype(getattr(A, "dtype", None), b.dtype, x0.dtype)
    b_stack, x0_stack = (np.array(v.T, dtype, order="C", ndmin=2) for v in (b, x0))
    with np.errstate(all="ignore"):
        sizes = safe_norms(b_stack)
        tolerances = np.clip(rtol * sizes, atol, np.finfo(float).max)
    if np.isinf(sizes).any():
        raise ValueError("the norm of b overflows float64; scale the system down")
    return Request(b.shape, b_stack, x0_stack, tolerances, maxiter, callback)
